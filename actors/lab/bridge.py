"""The bridge to the drivers: waiting → ready → approaching → running, and from a fault to stopped."""

from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from .approach import plan_approach
from .cell import Cell
from .gripper import Gripper, is_moving
from .limits import Fault, Limits
from .motion import PERIOD, Motion, start_posture
from .pushes import PushDetector
from .watch import Astray, Watch
from .wire import ArmCommand, GripperStatus, Message

Phase = Literal["waiting", "ready", "approaching", "running", "stopped"]
GRIPPER_EVERY = 4  # periods. Its driver takes the newest command, at about 20 Hz.
MOVING = 0.05  # rad/s


class Bridge:
    """Unless armed it moves nothing. The drivers repeat their last command, so silence holds the robot."""

    def __init__(
        self, cell: Cell, limits: Limits, home: np.ndarray, force: float, send: Callable[[Message], None]
    ) -> None:
        self._cell, self._limits, self._home, self._send = cell, limits, home, send
        self._start = start_posture(cell, home)
        self._watch, self.gripper = Watch(limits), Gripper(force)
        self._way: deque[np.ndarray] = deque()
        self._motion = Motion(cell, limits, self._start, home)
        self._width, self._periods, self._is_grasping = 0.0, 0, False
        self._tare = np.zeros(2)  # what the arm feels with nothing touching it
        self._pushes = PushDetector(limits.let_go)
        self.phase: Phase = "waiting"
        self.reason = ""

    def arm(self, now: float) -> None:
        """Raises Fault if it cannot be armed now. A refused request is not kept for later."""
        if self.phase in ("approaching", "running"):
            return
        arm, gripper = self._watch.check_status(now)
        if np.abs(arm.joint_velocity_estimated).max() > MOVING:
            raise Fault("the arm is moving. Is another program commanding it?")
        if is_moving(gripper):
            raise Fault("the fingers are moving. Wait for them, and see that they have not closed on something")
        self._width = self._true_width(gripper)
        joints = arm.joint_position_measured
        widest = max(self._width, self._home[3])
        self._way = deque(plan_approach(self._cell, self._limits, joints, widest, self._start))
        self._motion = Motion(self._cell, self._limits, self._start, self._home)
        self._watch.begin()
        self.gripper.begin()
        self._pushes = PushDetector(self._limits.let_go)
        self.phase, self.reason, self._periods = "approaching", "", 0

    def aim(self, grip: np.ndarray, is_grasping: bool) -> None:
        if self.phase == "running":
            self._motion.aim(grip)
            self._is_grasping = is_grasping

    def halt(self) -> None:
        self._motion.halt()

    def disarm(self, now: float, reason: str) -> None:
        """Stop, until someone arms it again."""
        if self.phase in ("approaching", "running"):
            self._stop(now, Fault(reason))

    def grip(self, now: float) -> np.ndarray:
        """As measured."""
        assert self._watch.arm
        flange = self._cell.arm.posture(self._watch.arm.joint_position_measured).flange
        return self._cell.grip(flange, self.gripper.opening_mm(now) / 1000 - self._cell.width_offset)

    def step(self, now: float, received: list[Message | ValueError]) -> None:
        """One period."""
        for message in received:
            self._watch.hear(now, message)
            if message is self._watch.gripper and isinstance(message, GripperStatus):
                self.gripper.hear(now, message)
        is_armed = self.phase in ("approaching", "running")
        try:
            if not is_armed and (hold := self.gripper.hold_open(now)):
                self._transmit(hold)
            _, gripper = self._watch.check_status(now)
            if is_armed and self._watch.is_listening(now):
                self._command(now, self._next_joints(gripper), gripper)
            elif self.phase == "waiting":
                self.phase, self.reason = "ready", ""
        except Fault as fault:
            if is_armed:
                self._stop(now, fault)
            elif self.phase != "stopped":
                self.phase, self.reason = "waiting", str(fault)

    def _next_joints(self, gripper: GripperStatus) -> np.ndarray:
        if self.phase == "running":
            self._follow(gripper)
        elif self._way:
            return self._way.popleft()
        else:  # only now, clear of the table and the object, do the fingers move
            largest = self._limits.speeds[3] * PERIOD
            self._width += np.clip(self._home[3] - self._width, -largest, largest)
            is_there = abs(self._width - self._home[3]) < 1e-9 and abs(self._true_width(gripper) - self._width) < 0.002
            if is_there and self.gripper.take_tare():
                self.phase, self._tare = "running", self._felt()
        return self._motion.posture.joints

    def _follow(self, gripper: GripperStatus) -> None:
        """Until the grasp the fingers only guide the object, so any real force means that it is held or jammed."""
        x, y = self._felt() - self._tare
        if self._pushes.feels_push(x, y) and not self._is_grasping and not self._motion.is_retreating:
            self._pushes.raise_threshold()
            self._motion.let_go(self._true_width(gripper), x)
            self._periods = 0  # the gripper is told at once
        self._motion.step((x, y))
        self._width = self._motion.grip[3]

    def _command(self, now: float, joints: np.ndarray, gripper: GripperStatus) -> None:
        target_mm = 1000 * float(self._width + self._cell.width_offset)
        if not np.isfinite([*joints, target_mm]).all():
            raise Fault("a command holds a NaN")
        self._watch.check_following(now, joints, target_mm, self.gripper.pinch)
        self._transmit(ArmCommand(round(now * 1e6), joints))
        if self._periods % GRIPPER_EVERY == 0:
            self._transmit(self.gripper.command(now, target_mm, gripper))
        self._periods += 1

    def _transmit(self, message: Message) -> None:
        try:
            self._send(message)
        except OSError as error:
            raise Fault(f"LCM cannot send: {error}") from None

    def _stop(self, now: float, fault: Fault) -> None:
        self.phase, self.reason = "stopped", str(fault)
        # The last command would go on pressing, or make the arm jump once it follows again. After any
        # other fault the driver may be a new one, which a command would abort.
        if isinstance(fault, Astray) and self._watch.arm:
            self._send(ArmCommand(round(now * 1e6), self._watch.arm.joint_position_measured))

    def _felt(self) -> np.ndarray:
        """The force on the hand, in the task's plane."""
        assert self._watch.arm
        return self._motion.posture.force(self._watch.arm.joint_torque_external) @ self._cell.axes[:, :2]

    def _true_width(self, gripper: GripperStatus) -> float:
        return gripper.actual_position_mm / 1000 - self._cell.width_offset
