"""Judging the drivers by their status. They report no faults, so each is inferred."""

from collections import deque
from math import degrees, inf, radians

import numpy as np

from .gripper import HOLDING
from .kinematics import ABORT_TORQUES
from .limits import Fault, Limits
from .wire import ArmStatus, GripperStatus, Message

SETTLE = 0.5  # seconds of sound status before a first command: twice the driver's start-up guard
QUIET = 0.0125  # seconds: two missed statuses
ARM_LAG = 50  # commands by which the arm may trail, a quarter of a second
GRIPPER_LAG = 0.6  # seconds in which a gripper that is off its target must move
OFF_TARGET_MM, MOVED_MM = 2.0, 0.2


class Astray(Fault):
    """The driver still listens, but the arm is not where it is told to be, or presses on something."""


class Watch:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.arm: ArmStatus | None = None
        self.gripper: GripperStatus | None = None
        self._arm_heard = self._gripper_heard = -inf
        self._sound_since = inf  # of the arm's status, without a break
        self._trouble = ""  # the last thing that was wrong with a message
        self._commands: deque[np.ndarray] = deque(maxlen=ARM_LAG)
        self._gripper_moved = (0.0, inf)  # when it last moved or had no need to, and where it was

    def hear(self, now: float, message: Message | ValueError) -> None:
        trouble = ""
        if isinstance(message, ValueError):
            trouble = str(message)
        elif not _is_finite(message):
            trouble = f"a status on {message.channel} holds a NaN"
        elif isinstance(message, ArmStatus):
            if message.utime < 0 or (self.arm and message.utime < self.arm.utime):
                trouble = "the arm's driver has just started or restarted"
            elif np.isnan(message.joint_position_ipo).any():
                trouble = "the arm is not in command mode. Start the driver's application on the pendant"
            self.arm, self._arm_heard = message, now
            self._sound_since = min(self._sound_since, now)
        elif isinstance(message, GripperStatus):
            self.gripper, self._gripper_heard = message, now
        if trouble:
            self._trouble, self._sound_since = trouble, inf

    def check_status(self, now: float) -> tuple[ArmStatus, GripperStatus]:
        """Raises Fault unless both drivers are fit to be commanded."""
        arm, gripper, stale_after = self.arm, self.gripper, self._limits.stale_after
        if arm is None or now - self._arm_heard > stale_after:
            # Whichever driver speaks next may be a new one, with its guard up.
            trouble, self._sound_since = self._trouble if arm is None else "", inf
            if arm is None:
                raise Fault(trouble or f"nothing is heard on {ArmStatus.channel}. Check the driver and `url`")
            self._trouble = "the arm's status has only just returned"
            raise Fault(f"the arm's status is stale: none for {stale_after:g} s")
        if now < self._sound_since + SETTLE:
            raise Fault(self._trouble or "waiting out the driver's start-up guard")
        if gripper is None:
            raise Fault(f"nothing is heard on {GripperStatus.channel}. Check the driver and `url`")
        if now - self._gripper_heard > 3 * stale_after:
            raise Fault(f"the gripper's status is stale: none for {3 * stale_after:g} s")
        allowed = self._limits.torque * ABORT_TORQUES
        if (over := np.abs(arm.joint_torque_external) > allowed).any():
            k = int(over.argmax())
            raise Astray(f"the external torque on joint {k + 1} is above {allowed[k]:.3g} Nm")
        return arm, gripper

    def is_listening(self, now: float) -> bool:
        """Commands pause long before silence counts as stale: a driver that restarts must hear none."""
        return now - self._arm_heard < QUIET

    def begin(self) -> None:
        self._commands.clear()
        self._gripper_moved = (0.0, inf)

    def check_following(self, now: float, joints: np.ndarray, target_mm: float, pinch: float) -> None:
        """Call it with each command, before it is sent. `pinch` is the gripper's force, less its tare."""
        assert self.arm and self.gripper
        if self._arm_heard == now:  # silence is for `check_status` to judge
            self._commands.append(joints)
            recent, measured = np.array(self._commands), self.arm.joint_position_measured
            miss = np.maximum(recent.min(axis=0) - measured, measured - recent.max(axis=0))
            if miss.max() > radians(self._limits.follow_degrees):
                k = int(miss.argmax())
                raise Astray(
                    f"the arm does not follow: joint {k + 1} is {degrees(miss[k]):.1f}° off. "
                    "If its link dropped out, restart the driver"
                )
        # The driver stamps a dead gripper's last reading as new, so only movement shows that it lives.
        position, (moved_at, moved_to) = self.gripper.actual_position_mm, self._gripper_moved
        is_holding = target_mm < position and pinch > HOLDING
        if is_holding or abs(target_mm - position) < OFF_TARGET_MM or abs(position - moved_to) > MOVED_MM:
            self._gripper_moved = now, position
        elif self._gripper_heard > moved_at + GRIPPER_LAG:
            raise Fault(f"the gripper does not follow: it stays at {position:.0f} mm, not {target_mm:.0f}")


def _is_finite(message: Message) -> bool:
    if isinstance(message, ArmStatus):
        used = (message.joint_position_measured, message.joint_velocity_estimated, message.joint_torque_external)
    else:
        used = tuple(vars(message).values())
    return bool(np.isfinite(used).all())
