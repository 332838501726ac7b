"""What a parallel gripper adds to the bridge: its fingers move last, and they let go of what someone holds."""

from math import cos, sin

import numpy as np
from funnelflow.actors.lab.bridge import Bridge
from funnelflow.actors.lab.iiwa_wsg.cell import Cell, GripLimits
from funnelflow.actors.lab.iiwa_wsg.driver import LcmDriver
from funnelflow.actors.lab.iiwa_wsg.pushes import PushDetector
from funnelflow.actors.lab.limits import Fault
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.lab.watch import Reading

GRIPPER_EVERY = 4  # periods. Its driver takes the newest command, at about 20 Hz.
LET_GO = 0.03  # metres by which the fingers open
NEAR_HOME = 0.002  # metres between the fingers' opening and that of `home`, at which the controller takes over


class GripperBridge(Bridge):
    """A grip is the left fingertip's x and y, the fingers' angle φ and their opening."""

    def __init__(self, cell: Cell, limits: GripLimits, driver: LcmDriver, home: np.ndarray) -> None:
        super().__init__(cell, limits, driver, home, cell.start_posture(home))
        self._cell = cell
        self._lcm = driver
        self._gripper = driver.gripper
        self._let_go_from = limits.let_go
        self._pushes = PushDetector(limits.let_go)
        self._width = 0.0  # as commanded
        self._periods = 0  # since the gripper's commands began
        self._is_grasping = False

    def aim(self, grip: np.ndarray, at_goal: bool) -> None:
        super().aim(grip, at_goal)
        if self.phase == "running":
            self._is_grasping = at_goal

    def step(self, now: float) -> None:
        hold = None if self.is_armed else self._gripper.hold_open(now)
        try:
            if hold:
                self._lcm.send(hold)
        except Fault as fault:
            self.reason = str(fault)
        else:
            super().step(now)

    def _prepare(self) -> np.ndarray:
        if self._gripper.is_moving:
            raise Fault("the fingers are moving. Wait for them, and see that they have not closed on something")
        self._gripper.begin()
        self._pushes = PushDetector(self._let_go_from)
        self._width = self._reported_width()
        self._periods = 0
        return np.append(self.home[:3], max(self._width, self.home[3]))

    def _is_ready_to_run(self) -> bool:
        """Only now, clear of the table and the object, do the fingers move."""
        largest = self.limits.speeds[3] * PERIOD
        self._width += np.clip(self.home[3] - self._width, -largest, largest)
        is_there = abs(self._width - self.home[3]) < 1e-9 and abs(self._reported_width() - self._width) < NEAR_HOME
        return is_there and self._gripper.take_tare()

    def _follow(self, force: tuple[float, float]) -> None:
        """Until the grasp the fingers only guide the object, so any real force means that it is held or jammed."""
        if self._pushes.feels_push(*force) and not self._is_grasping and not self.motion.is_retreating:
            self._pushes.raise_threshold()
            self._let_go(push=force[0])
            self._periods = 0  # the gripper is told at once
        super()._follow(force)
        self._width = self.motion.grip[3]

    def _let_go(self, push: float) -> None:
        """Open about the hand's centre, and retreat from a `push` along x.

        An object that someone holds wedges between the fingers faster than a stiff arm can back away, and then
        climbs one and is flung. The fingers are several times quicker, and opening takes both of them off it.
        """
        grip = self.motion.grip
        phi, width = grip[2:]
        about_centre = np.array([-sin(phi) / 2, cos(phi) / 2, 0, 1])
        for more in np.linspace(max(self._reported_width() - width, 0) + LET_GO, 0, 16):
            opened = grip + more * about_centre
            if np.allclose(self._cell.confine(self.limits, opened), opened):  # the table and the stroke allow it
                grip = opened
                break
        # Opening has taken the left fingertip near the object's edge. Further left, it could come back under it.
        self.motion.retreat(grip, np.array([1, 0.5, 0, 0] if push > 0 else [0, 1, 0, 0]))

    def _command(self, now: float, reading: Reading, joints: np.ndarray) -> None:
        target_mm = 1000 * float(self._width + self._cell.width_offset)
        if not np.isfinite(target_mm):
            raise Fault("a command holds a NaN")
        self._gripper.check_following(now, target_mm)
        super()._command(now, reading, joints)
        if self._periods % GRIPPER_EVERY == 0:
            self._lcm.send(self._gripper.command(now, target_mm))
        self._periods += 1

    def _reported_width(self) -> float:
        return self._gripper.position_mm / 1000 - self._cell.width_offset
