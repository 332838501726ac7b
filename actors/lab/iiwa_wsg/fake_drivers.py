"""How Drake's two drivers behave, as read from their source. The stand-in puts them in front of MuJoCo."""

from math import inf, radians

import numpy as np
from funnelflow.actors.lab.iiwa_wsg.cell import STROKE
from funnelflow.actors.lab.iiwa_wsg.wire import ArmCommand, ArmStatus, GripperCommand, GripperStatus
from funnelflow.actors.lab.model import ArmModel

GUARD = 0.25  # seconds after its first status, in which a command aborts the arm's driver
CLOCK_SYNC = 1.0  # seconds in which its `utime` is −1
GRIPPER_PERIOD, TOP_SPEED, DEAD_BAND = 0.05, 0.42, 5.0
HOMING_TIME = 0.4  # each way
WEAKEST = 5.0  # newtons: the gripper raises a lower force limit to this


class ArmDriver:
    """No watchdog, no interpolation and no speed limit."""

    def __init__(self, model: ArmModel, joints: np.ndarray) -> None:
        self._model = model
        self.target = joints
        self.abort = ""  # why its process has ended
        self.ignores_commands = False  # as after its link to the arm has dropped out
        self._began = inf

    def hear(self, now: float, command: ArmCommand) -> None:
        if self.abort:
            return
        if now < self._began + GUARD:
            self.abort = "a command came within its start-up guard"
        elif not self.ignores_commands:
            lowest, highest = self._model.ranges
            self.target = np.clip(command.joint_position, lowest + radians(1), highest - radians(1))

    def status(
        self, now: float, joints: np.ndarray, speeds: np.ndarray, torques: np.ndarray, external: np.ndarray
    ) -> ArmStatus | None:
        if not self.abort and (np.abs(external) > self._model.torques).any():
            self.abort, self.target = f"the external torques are {external.round(1)} Nm", joints
        if self.abort:
            return None
        self._began = min(self._began, now)
        utime = -1 if now < self._began + CLOCK_SYNC else round(now * 1e6)
        return ArmStatus(utime, joints, speeds, self.target, joints, torques, torques, external)


class GripperDriver:
    """Openings are in metres, between the finger bases."""

    def __init__(self, now: float, opening: float) -> None:
        self.setpoint, self.force = opening, 40.0  # of the gripper's own servo
        self.is_dead = False  # the gripper is, while its driver carries on
        self.misreading = 0.0  # newtons that it reads on top of the true force
        self._began = self._stepped = self._due = now
        self._target = 0.0  # of the gripper
        self._passed_on = 0.0  # the last target that the driver gave it, which homing leaves unchanged
        self._command = GripperCommand(0, 0.0, 0.0)  # the driver acts on this until it hears one
        self._reading = (opening, 0.0, 0.0)

    def hear(self, command: GripperCommand) -> None:
        self._command = command

    def step(self, now: float, opening: float, force: float, speed: float) -> GripperStatus | None:
        largest, self._stepped = TOP_SPEED * (now - self._stepped), now
        if not self.is_dead:
            self.setpoint += min(max(self._target - self.setpoint, -largest), largest)
            self._reading = opening, abs(force) + self.misreading, speed
        if now < self._began + 2 * HOMING_TIME:
            self._target = 0.0 if now < self._began + HOMING_TIME else STROKE
            return None
        if now < self._due - 1e-6:
            return None
        self._due = now + GRIPPER_PERIOD
        opening, force, speed = self._reading
        wanted = min(max(self._command.target_position_mm / 1000, 0), STROKE)
        reverses = (wanted - opening) * (self._passed_on - opening) < 0
        if abs(self._command.force - force) > DEAD_BAND or reverses:
            self._target = self._passed_on = wanted
            self.force = max(self._command.force, WEAKEST)
        return GripperStatus(round(now * 1e6), 1000 * opening, force if speed > 0 else -force, 1000 * speed)
