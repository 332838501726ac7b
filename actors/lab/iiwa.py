"""The robot's actor for the iiwa and the WSG."""

from math import pi
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Le
from funnelflow.actors.lab.bridge import Bridge
from funnelflow.actors.lab.dry_run import Findings
from funnelflow.actors.lab.iiwa_wsg.bridge import GripperBridge
from funnelflow.actors.lab.iiwa_wsg.cell import UNKNOWN_FLANGE, Cell, Four, GripLimits
from funnelflow.actors.lab.iiwa_wsg.driver import LcmDriver
from funnelflow.actors.lab.iiwa_wsg.flip_paths import rehearse_flip
from funnelflow.actors.lab.iiwa_wsg.gripper import Gripper
from funnelflow.actors.lab.iiwa_wsg.link import IN_PROCESS, Link, check_url
from funnelflow.actors.lab.iiwa_wsg.wire import ArmStatus, GripperStatus
from funnelflow.actors.lab.limits import Fault
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.lab.robot import BridgeActor, RobotState
from funnelflow.control import Plan
from funnelflow.runtime import Refused, every

__all__ = ["Iiwa", "RobotState"]


class Iiwa(BridgeActor):
    """It reaches both through Drake's drivers, over LCM."""

    url: Final[str]  # pyright: ignore[reportGeneralTypeIssues]
    cell: Final[Cell]  # pyright: ignore[reportGeneralTypeIssues]
    limits: Final[GripLimits] = GripLimits()
    home: Final[Four] = (-0.035, 0.09, pi / 2, 0.07)  # the grip at which the controller takes over
    force: Final[Annotated[float, Ge(7), Le(70)]] = 7.0  # newtons: just outside the driver's dead band

    _link: Link | None = None

    def validate(self) -> None:
        check_url(self.url)
        if self.arm_at_start and self.url != IN_PROCESS:
            raise ValueError(
                f"arm_at_start is for {IN_PROCESS} only, since a real robot may listen at {self.url}. "
                "Set it to false, and use `funnelflow arm`."
            )
        if not np.allclose(self.cell.confine(self.limits, np.array(self.home)), self.home):
            raise ValueError("home is outside the limits. Change one of them.")

    def open_bridge(self) -> Bridge:
        if self.cell.flange_length is None:
            self.log.warning(UNKNOWN_FLANGE)
        self._link = Link(self.url, ArmStatus, GripperStatus, clock=self.now)
        self._driver = LcmDriver(self._link.send, Gripper(self.force), self.limits.stale_after, self.cell.width_offset)
        try:
            return GripperBridge(self.cell, self.limits, self._driver, np.array(self.home))
        except Fault as fault:
            raise Refused(f"{fault}. Check `cell` and `home`.") from None

    def rehearse(self, plan: Plan) -> Findings:
        found = rehearse_flip(plan, self.cell, self.limits, np.array(self.home))
        if self.cell.flange_length is None:
            found.warnings.append(UNKNOWN_FLANGE)
        return found

    async def stop(self) -> None:
        if self._link:
            self._link.close()

    @every(PERIOD)
    async def tick(self) -> None:
        assert self._link
        for message in self._link.receive():
            self._driver.hear(self.now(), message)
        was_running = self._bridge.phase == "running"
        await super().tick()
        if self._bridge.phase == "running" and not was_running:
            self.log.info("the empty gripper reads %.1f N, which is taken off", self._driver.gripper.tare)
