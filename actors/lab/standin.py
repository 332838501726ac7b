"""A stand-in for the drivers, the robot and the table, to rehearse on."""

from dataclasses import dataclass
from typing import Annotated, Final, Literal

import numpy as np
from annotated_types import Ge
from funnelflow.actors.lab.iiwa_wsg.cell import Cell
from funnelflow.actors.lab.iiwa_wsg.fake_drivers import ArmDriver, GripperDriver
from funnelflow.actors.lab.iiwa_wsg.link import Link, check_url
from funnelflow.actors.lab.iiwa_wsg.physics import FINGER_LENGTH, ArmPhysics
from funnelflow.actors.lab.iiwa_wsg.wire import ArmCommand, GripperCommand
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.sim.carrot import CarrotWorld
from funnelflow.actors.sim.physics import Physics
from funnelflow.runtime import every

Seven = tuple[float, float, float, float, float, float, float]


@dataclass(frozen=True)
class Failure:
    """It lasts from `at` for `seconds`. Then the driver that it struck is started again."""

    kind: Literal["arm_driver_dies", "arm_link_drops", "gripper_driver_dies", "gripper_dies"]
    at: Annotated[float, Ge(0)]
    seconds: Annotated[float, Ge(0)] = 1.0


class StandIn(CarrotWorld):
    """The carrot's world, with a robot that is reached over LCM alone."""

    owns_device = True

    url: Final[str]  # pyright: ignore[reportGeneralTypeIssues]
    cell: Final[Cell]  # pyright: ignore[reportGeneralTypeIssues]
    joints_degrees: Final[Seven] = (0, 35, 0, -80, 0, 65, 0)  # where the arm was left
    failures: list[Failure] = []
    force_offset: float = 0.0  # newtons that the gripper reads with nothing in it

    target = None  # pyright: ignore[reportAssignmentType]

    _link: Link | None = None

    def validate(self) -> None:
        check_url(self.url)
        if self.cell.tool_length <= FINGER_LENGTH:
            raise ValueError(f"the tool must be longer than its fingers, which are {FINGER_LENGTH} m")

    def build(self, placement: float) -> Physics:
        self._robot = ArmPhysics(self.carrot(placement), self.cell, np.radians(self.joints_degrees))
        return self._robot

    async def start(self) -> None:
        await super().start()
        if self.saved is not None:
            self._robot.restore(self.saved)
        self._link = Link(self.url, ArmCommand, GripperCommand, clock=self.now)
        self._arm = ArmDriver(self.cell.arm.model, self._robot.sense_arm()[0])
        self._gripper = GripperDriver(self.now(), self._robot.sense_gripper()[0])
        self._failing: set[str] = set()

    async def stop(self) -> None:
        if self._link:
            self._link.close()

    @every(PERIOD)
    async def tick(self) -> None:
        assert self._link
        robot, now = self._robot, self.now()
        self._fail(now)
        arm, gripper, was_aborted = self._arm, self._gripper, bool(self._arm.abort)
        for message in self._link.receive():
            if isinstance(message, ArmCommand):
                arm.hear(now, message)
            elif isinstance(message, GripperCommand) and "gripper_driver_dies" not in self._failing:
                gripper.hear(message)
        gripper.misreading = self.force_offset
        robot.joints, robot.opening, robot.force = arm.target, gripper.setpoint, gripper.force
        await super().tick()
        if status := arm.status(now, *robot.sense_arm()):
            self._link.send(status)
        if (status := gripper.step(now, *robot.sense_gripper())) and "gripper_driver_dies" not in self._failing:
            self._link.send(status)
        if arm.abort and not was_aborted:
            self.log.warning("the arm's driver aborts: %s", arm.abort)

    def _fail(self, now: float) -> None:
        failing = {failure.kind for failure in self.failures if 0 <= now - failure.at < failure.seconds}
        for kind in self._failing - failing:
            if kind.startswith("arm"):
                self._arm = ArmDriver(self.cell.arm.model, self._robot.sense_arm()[0])
            else:
                self._gripper = GripperDriver(now, self._robot.sense_gripper()[0])
        self._failing = failing
        if "arm_driver_dies" in failing:
            self._arm.abort = "it was killed"
        self._arm.ignores_commands = "arm_link_drops" in failing
        self._gripper.is_dead = "gripper_dies" in failing
