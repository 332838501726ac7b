"""The drivers' four LCM messages. Their fields keep Drake's names and units."""

import struct
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np

JOINTS = 7


@dataclass(frozen=True)
class Message:
    """On the wire, big-endian: the fingerprint, `utime`, then the other fields as doubles."""

    channel: ClassVar[str]
    fingerprint: ClassVar[str]
    layout: ClassVar[struct.Struct]

    utime: int  # microseconds

    def encode(self) -> bytes:
        return bytes.fromhex(self.fingerprint) + self.layout.pack(self.utime, *self._flatten())

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if data[:8].hex() != cls.fingerprint or len(data) != 8 + cls.layout.size:
            raise ValueError(
                f"a message on {cls.channel} has the fingerprint {data[:8].hex()} and {len(data)} bytes, not "
                f"{cls.fingerprint} and {8 + cls.layout.size}. Use Drake's driver, with one robot"
            )
        return cls._build(*cls.layout.unpack_from(data, 8))

    def _flatten(self) -> list:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    @classmethod
    def _build(cls, utime: int, *numbers: float) -> Self:
        return cls(utime, *numbers)


@dataclass(frozen=True)
class ArmCommand(Message):
    """For position mode, so with no torques."""

    channel, fingerprint, layout = "IIWA_COMMAND", "ddc7c7738c815334", struct.Struct(f">qi{JOINTS}di")

    joint_position: np.ndarray

    def _flatten(self) -> list:
        return [JOINTS, *self.joint_position.tolist(), 0]

    @classmethod
    def _build(cls, utime: int, *numbers: float) -> Self:
        return cls(utime, np.array(numbers[1:-1]))


@dataclass(frozen=True)
class ArmStatus(Message):
    channel, fingerprint, layout = "IIWA_STATUS", "f16fb804284abca3", struct.Struct(f">qi{7 * JOINTS}d")

    joint_position_measured: np.ndarray
    joint_velocity_estimated: np.ndarray
    joint_position_commanded: np.ndarray
    joint_position_ipo: np.ndarray  # NaN outside command mode
    joint_torque_measured: np.ndarray
    joint_torque_commanded: np.ndarray
    joint_torque_external: np.ndarray

    def _flatten(self) -> list:
        return [JOINTS, *np.concatenate(super()._flatten()).tolist()]

    @classmethod
    def _build(cls, utime: int, *numbers: float) -> Self:
        return cls(utime, *np.array(numbers[1:]).reshape(-1, JOINTS))


@dataclass(frozen=True)
class GripperCommand(Message):
    channel, fingerprint, layout = "SCHUNK_WSG_COMMAND", "4553bc1bff499216", struct.Struct(">q2d")

    target_position_mm: float
    force: float


@dataclass(frozen=True)
class GripperStatus(Message):
    channel, fingerprint, layout = "SCHUNK_WSG_STATUS", "ec6aee3fc5ae4612", struct.Struct(">q3d")

    actual_position_mm: float
    actual_force: float  # its sign means nothing
    actual_speed_mm_per_s: float
