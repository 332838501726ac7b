"""Judging an arm by its readings. Drivers seldom report a fault, so each is inferred."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from funnelflow.actors.lab.limits import Fault, Limits
from funnelflow.actors.lab.model import ArmModel

TRAIL = 50  # commands by which the arm may trail, which is a quarter of a second
STILL_FOR = 40  # periods over which it must have been still to be armed, if it has been heard for so long
STILL_WITHIN = 0.5  # degrees


class Astray(Fault):
    """The driver still listens, but the arm is not where it is told to be, or presses on something."""


@dataclass(frozen=True)
class Reading:
    time: float  # on the run's clock
    joints: np.ndarray  # in the model's order
    torques: np.ndarray | None = None  # the external ones, from an arm that senses them
    opening: float = 0.0  # of a gripper


class Watch:
    def __init__(self, model: ArmModel, limits: Limits) -> None:
        self._model = model
        self._limits = limits
        self._readings: deque[np.ndarray] = deque(maxlen=STILL_FOR)
        self._commands: deque[np.ndarray] = deque(maxlen=TRAIL)
        self._compared: float | None = None  # the time of the last reading that was compared with the commands

    def check_reading(self, now: float, reading: Reading) -> None:
        """Call it in each period. Raises Fault unless the arm is fit to be commanded."""
        if not now - reading.time <= self._limits.stale_after:
            raise Fault(f"the arm's status is stale: none for {self._limits.stale_after:g} s")
        torques = np.zeros(len(reading.joints)) if reading.torques is None else reading.torques
        if not (np.isfinite(reading.joints).all() and np.isfinite(torques).all()):
            raise Fault("a reading of the joints holds a NaN")
        self._readings.append(reading.joints)
        allowed = self._limits.torque * self._model.torques
        is_over = np.abs(torques) > allowed
        if is_over.any():
            k = int(is_over.argmax())
            raise Astray(f"the external torque on joint {self._model.names[k]} is above {allowed[k]:.3g} Nm")

    @property
    def has_seen_enough(self) -> bool:
        """Whether it can tell yet that the arm is still."""
        return len(self._readings) >= STILL_FOR // 4

    def check_still(self) -> None:
        if (np.ptp(self._readings, axis=0) > STILL_WITHIN * self._model.degree).any():
            raise Fault("the arm is moving. Is another program commanding it?")

    def begin(self) -> None:
        self._commands.clear()

    def check_following(self, reading: Reading, command: np.ndarray) -> None:
        """Call it with each command, before that is sent."""
        self._commands.append(command)
        if reading.time == self._compared:
            return  # silence is for `check_reading` to judge
        self._compared = reading.time
        recent = np.array(self._commands)
        miss = np.maximum(recent.min(axis=0) - reading.joints, reading.joints - recent.max(axis=0))
        k = int((miss / self._model.degree).argmax())
        if miss[k] > self._limits.follow_degrees * self._model.degree[k]:
            raise Astray(
                f"the arm does not follow: joint {self._model.names[k]} is {self._model.show(k, miss[k])} off. "
                "See that nothing blocks it, and that its driver or controller is active"
            )
