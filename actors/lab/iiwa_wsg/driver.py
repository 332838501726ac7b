"""The iiwa and the WSG as the bridge's driver: four LCM messages, and what Drake's drivers leave unsaid in them."""

from collections.abc import Callable
from math import inf

import numpy as np
from funnelflow.actors.lab.iiwa_wsg.gripper import Gripper
from funnelflow.actors.lab.iiwa_wsg.wire import ArmCommand, ArmStatus, GripperStatus, Message
from funnelflow.actors.lab.limits import Fault
from funnelflow.actors.lab.watch import Reading

SETTLE = 0.5  # seconds of sound status before a first command, which is twice the driver's start-up guard


class LcmDriver:
    """The slower gripper may be silent for three times `stale_after`. `width_offset` is that of the cell."""

    quiet_after = 0.0125  # two missed statuses. A driver that restarts must hear no command.

    def __init__(
        self, send: Callable[[Message], None], gripper: Gripper, stale_after: float, width_offset: float
    ) -> None:
        self.gripper = gripper
        self._send = send
        self._stale_after = stale_after
        self._width_offset = width_offset
        self._status: ArmStatus | None = None
        self._heard = -inf
        self._sound_since = inf  # of the arm's status, without a break
        self._trouble = ""  # the last thing that was wrong with a message

    def hear(self, now: float, message: Message | ValueError) -> None:
        if isinstance(message, ValueError):
            self._distrust(str(message))
        elif not _is_finite(message):
            self._distrust(f"a status on {message.channel} holds a NaN")
        elif isinstance(message, GripperStatus):
            self.gripper.hear(now, message)
        elif isinstance(message, ArmStatus):
            self._hear_arm(now, message)

    def read(self, now: float) -> Reading:
        if self._status is None:
            raise Fault(self._trouble or f"nothing is heard on {ArmStatus.channel}. Check the driver and `url`")
        if now < self._sound_since + SETTLE:
            raise Fault(self._trouble or "waiting out the driver's start-up guard")
        if self.gripper.status is None:
            raise Fault(f"nothing is heard on {GripperStatus.channel}. Check the driver and `url`")
        if now - self.gripper.heard > 3 * self._stale_after:
            raise Fault(f"the gripper's status is stale: none for {3 * self._stale_after:g} s")
        opening = self.gripper.opening_mm(now) / 1000 - self._width_offset
        return Reading(self._heard, self._status.joint_position_measured, self._status.joint_torque_external, opening)

    def command(self, now: float, joints: np.ndarray) -> None:
        self.send(ArmCommand(round(now * 1e6), joints))

    def send(self, message: Message) -> None:
        try:
            self._send(message)
        except OSError as error:
            raise Fault(f"LCM cannot send: {error}") from None

    def _hear_arm(self, now: float, status: ArmStatus) -> None:
        if self._status and now - self._heard > self._stale_after:  # this may be a new driver, with its guard up
            self._distrust("the arm's status has only just returned")
        if status.utime < 0 or (self._status and status.utime < self._status.utime):
            self._distrust("the arm's driver has just started or restarted")
        elif np.isnan(status.joint_position_ipo).any():
            self._distrust("the arm is not in command mode. Start the driver's application on the pendant")
        else:
            self._sound_since = min(self._sound_since, now)
        self._status = status
        self._heard = now

    def _distrust(self, trouble: str) -> None:
        self._trouble = trouble
        self._sound_since = inf


def _is_finite(message: Message) -> bool:
    if isinstance(message, ArmStatus):
        used = (message.joint_position_measured, message.joint_velocity_estimated, message.joint_torque_external)
    else:
        used = tuple(vars(message).values())
    return bool(np.isfinite(used).all())
