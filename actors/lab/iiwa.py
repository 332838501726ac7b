"""The robot bridge for the iiwa and the WSG."""

from dataclasses import dataclass
from math import pi
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Gt, Le

from ...runtime import Actor, Output, State, deadline, every, on
from ...runtime.problems import Refused
from ..messages import Command, Grip
from .bridge import Bridge
from .cell import UNKNOWN_FLANGE, Cell
from .limits import Fault, Four, Limits
from .link import IN_PROCESS, Link, check_url
from .motion import PERIOD
from .wire import ArmStatus, GripperStatus

REPORT_EVERY = 50  # periods, if nothing changes


@dataclass(frozen=True)
class RobotState:
    phase: str  # waiting, ready, approaching, running or stopped
    reason: str  # why it waits, or has stopped
    request: int  # the last `arm_request` that was answered
    refusal: str  # why that one did not arm it
    grip: np.ndarray | None  # as measured, for checking `cell` before anything moves


class Iiwa(Actor):
    """Being armed is no part of its State, so a swap or a restart leaves it disarmed."""

    owns_device = True

    url: Final[str]  # pyright: ignore[reportGeneralTypeIssues]
    cell: Final[Cell]  # pyright: ignore[reportGeneralTypeIssues]
    limits: Final[Limits] = Limits()
    home: Final[Four] = (-0.035, 0.09, pi / 2, 0.07)  # the grip at which the controller takes over
    force: Final[Annotated[float, Ge(7), Le(70)]] = 7.0  # newtons: just outside the driver's dead band
    hold_after: Annotated[float, Gt(0)] = 0.1  # seconds without a command
    arm_request: int = 0  # each change while it runs asks once to be armed. `funnelflow arm` changes it.
    arm_at_start: Final[bool] = False  # for a stand-in in the same process only

    has_armed_itself = State(False)

    grip = Output(Grip)
    state = Output(RobotState, retain=True)

    _link: Link | None = None
    _has_complained = False

    def validate(self) -> None:
        check_url(self.url)
        if self.arm_at_start and self.url != IN_PROCESS:
            raise ValueError(
                f"arm_at_start is for {IN_PROCESS} only, since a real robot may listen at {self.url}. "
                "Set it to false, and use `funnelflow arm`."
            )
        if not np.allclose(self.limits.confine(self.cell, np.array(self.home)), self.home):
            raise ValueError("home is outside the limits. Change one of them.")

    async def start(self) -> None:
        if self.cell.flange_length is None:
            self.log.warning(UNKNOWN_FLANGE)
        self._link = Link(self.url, ArmStatus, GripperStatus, clock=self.now)
        try:
            self._bridge = Bridge(self.cell, self.limits, np.array(self.home), self.force, self._link.send)
        except Fault as fault:
            raise Refused(f"{fault}. Check `cell` and `home`.") from None
        self._answered, self._refusal = self.arm_request, ""
        self._said, self._ticks = ("", ""), 0

    async def stop(self) -> None:
        if self._link:
            self._link.close()

    @on
    async def command(self, command: Command) -> None:
        if command.grip.shape == (4,) and np.isfinite(command.grip).all():
            self._bridge.aim(command.grip, command.at_goal)
            self._has_complained = False
        elif not self._has_complained:
            self.log.warning("holding: the command %s is no grip", command.grip)
            self._bridge.halt()
            self._has_complained = True

    @deadline("command", "hold_after")
    async def hold(self) -> None:
        self._bridge.halt()

    def _flow_suspend(self) -> None:
        self._bridge.disarm(self.now(), "the graph was paused")

    @every(PERIOD)
    async def tick(self) -> None:
        assert self._link
        bridge, now = self._bridge, self.now()
        bridge.step(now, self._link.receive())
        is_asked = self.arm_request != self._answered
        if self.arm_at_start and bridge.phase == "ready" and not self.has_armed_itself:
            is_asked = self.has_armed_itself = True
        if is_asked:
            self._arm(now)
        self._ticks += 1
        # The controller steps on each grip, so it rests while the robot is not its to move.
        if bridge.phase == "running" and self._ticks % 2 == 0:
            await self.grip.send(Grip(now, bridge.grip(now)))
        if self._announce() or is_asked or self._ticks % REPORT_EVERY == 0:
            grip = None if bridge.phase == "waiting" else bridge.grip(now)
            await self.state.send(RobotState(bridge.phase, bridge.reason, self._answered, self._refusal, grip))

    def _arm(self, now: float) -> None:
        self._answered, self._refusal = self.arm_request, ""
        try:
            self._bridge.arm(now)
        except Fault as fault:
            self._refusal = str(fault)
            self.log.warning("not armed: %s", fault)

    def _announce(self) -> bool:
        phase, reason = news = self._bridge.phase, self._bridge.reason
        if news == self._said:
            return False
        self._said = news
        if phase == "stopped":
            self.log.warning("stopped: %s. It stays so until `funnelflow arm`.", reason)
        elif phase == "ready" and not self.arm_at_start:
            self.log.info("ready. Nothing moves until `funnelflow arm`.")
        elif phase == "running":
            self.log.info("running. The empty gripper reads %.1f N, which is taken off.", self._bridge.gripper.tare)
        else:
            self.log.info("%s", f"{phase}: {reason}" if reason else phase)
        return True
