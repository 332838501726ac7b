"""What the actor of any arm does: run its bridge, take commands, and answer requests to be armed."""

from dataclasses import dataclass
from typing import Annotated, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.lab.bridge import Bridge
from funnelflow.actors.lab.dry_run import Findings
from funnelflow.actors.lab.limits import Fault
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.messages import Command, Grip
from funnelflow.control import Plan
from funnelflow.runtime import Actor, Output, State, deadline, every, on

GRIP_EVERY = 2  # periods, which is the controller's own step
REPORT_EVERY = 50  # periods, if nothing changes


@dataclass(frozen=True)
class RobotState:
    phase: str  # waiting, ready, approaching, running or stopped
    reason: str  # why it waits, or has stopped
    request: int  # the last `arm_request` that was answered
    refusal: str  # why that one did not arm it
    grip: np.ndarray | None  # as measured, for checking the measurements before anything moves


class BridgeActor(Actor):
    """A subclass makes the bridge. Being armed is no part of the State, so a swap or a restart leaves it disarmed."""

    owns_device = True

    hold_after: Annotated[float, Gt(0)] = 0.1  # seconds without a command
    arm_request: int = 0  # each change while it runs asks once to be armed. `funnelflow arm` changes it.
    arm_at_start: Final[bool] = False  # for a stand-in only

    has_armed_itself = State(False)

    grip = Output(Grip)
    state = Output(RobotState, retain=True)

    def open_bridge(self) -> Bridge:
        raise NotImplementedError

    def rehearse(self, plan: Plan) -> Findings:
        """Take the plan through the IK and the limits, for `run --dry-run`. It opens no device."""
        raise NotImplementedError

    def may_arm_itself(self) -> bool:
        """Whether nobody need ask. That is never so for a real arm."""
        return self.arm_at_start and not self.has_armed_itself

    async def start(self) -> None:
        self._bridge = self.open_bridge()
        self._answered = self.arm_request
        self._refusal = ""
        self._announced = ("", "")
        self._has_complained = False
        self._ticks = 0

    @on
    async def command(self, command: Command) -> None:
        if command.grip.shape == self._bridge.home.shape and np.isfinite(command.grip).all():
            self._bridge.aim(command.grip, command.at_goal)
            self._has_complained = False
        elif not self._has_complained:
            self.log.warning("holding: the command %s is no grip", command.grip)
            self._bridge.motion.halt()
            self._has_complained = True

    @deadline("command", "hold_after")
    async def hold(self) -> None:
        self._bridge.motion.halt()

    def _flow_suspend(self) -> None:
        self._bridge.disarm(self.now(), "the graph was paused")

    @every(PERIOD)
    async def tick(self) -> None:
        bridge = self._bridge
        now = self.now()
        bridge.step(now)
        is_asked = self.arm_request != self._answered
        if bridge.phase == "ready" and self.may_arm_itself():
            self.has_armed_itself = True
            is_asked = True
        if is_asked:
            self._arm(now)
        self._ticks += 1
        # The controller steps on each grip, so it rests while the robot is not its to move.
        if bridge.phase == "running" and self._ticks % GRIP_EVERY == 1:
            grip = bridge.grip()
            assert grip is not None
            await self.grip.send(Grip(now, grip))
        if self._announce() or is_asked or self._ticks % REPORT_EVERY == 0:
            grip = None if bridge.phase == "waiting" else bridge.grip()
            await self.state.send(RobotState(bridge.phase, bridge.reason, self._answered, self._refusal, grip))

    def _arm(self, now: float) -> None:
        self._answered = self.arm_request
        self._refusal = ""
        try:
            self._bridge.arm(now)
        except Fault as fault:
            self._refusal = str(fault)
            self.log.warning("not armed: %s", fault)

    def _announce(self) -> bool:
        """Log the phase and return True, if there is news."""
        bridge = self._bridge
        if (bridge.phase, bridge.reason) == self._announced:
            return False
        self._announced = (bridge.phase, bridge.reason)
        if bridge.phase == "stopped":
            self.log.warning("stopped: %s. It stays so until `funnelflow arm`.", bridge.reason)
        elif bridge.phase == "ready" and not self.may_arm_itself():
            self.log.info("ready. Nothing moves until `funnelflow arm`.")
        else:
            self.log.info("%s", f"{bridge.phase}: {bridge.reason}" if bridge.reason else bridge.phase)
        return True
