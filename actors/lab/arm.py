"""The robot's actor for any arm that pushes with a rod. Its driver is another actor."""

from math import inf
from typing import Final

import numpy as np
from funnelflow.actors.lab.bridge import Bridge
from funnelflow.actors.lab.dry_run import Findings, rehearse
from funnelflow.actors.lab.limits import Fault, Limits
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.lab.mounted import Mounted
from funnelflow.actors.lab.robot import BridgeActor
from funnelflow.actors.lab.watch import Reading
from funnelflow.actors.messages import Joints, PlanFile
from funnelflow.actors.tasks import open_plan
from funnelflow.control import Plan
from funnelflow.runtime import Output, Refused, State, every, on

ADVICE = "Check `origin` and `tool_length`, or move the scene."
PATH_ADVICE = "Move `origin`, or give an `area` that leaves this place out."
STROKES = "a place on the finger's planned path"
NO_TORQUES = (
    "this arm reports no external torques, so it lacks two guards: it cannot give way to a force (limits.give_way), "
    "and it cannot stop on a torque (limits.torque). A collision shows only once a joint falls behind its commands."
)


class PortDriver:
    """The bridge's side of a driver that is another actor. Joints are matched by name, and others are ignored."""

    def __init__(self, names: list[str], stale_after: float) -> None:
        self.quiet_after = stale_after / 2
        self.is_simulated = False
        self.target: Joints | None = None  # the newest command, until it has been sent
        self._names = names
        self._times = np.full(len(names), -inf)
        self._positions = np.zeros(len(names))
        self._torques: np.ndarray | None = None
        self._heard_names: list[str] = []
        self._trouble = ""

    def hear(self, now: float, joints: Joints) -> None:
        self._heard_names = joints.names
        arrays = [joints.positions] if joints.torques is None else [joints.positions, joints.torques]
        if any(np.shape(array) != (len(joints.names),) for array in arrays):
            self._trouble = f"a reading does not have one number for each of its {len(joints.names)} names"
            return
        ours = [k for k, name in enumerate(self._names) if name in joints.names]
        if not ours:
            return
        theirs = [joints.names.index(self._names[k]) for k in ours]
        self._trouble = ""
        self.is_simulated = joints.is_simulated
        self._times[ours] = np.minimum(joints.time, now)
        self._positions[ours] = np.take(joints.positions, theirs)
        if joints.torques is not None:
            self._torques = np.zeros(len(self._names)) if self._torques is None else self._torques
            self._torques[ours] = np.take(joints.torques, theirs)

    def read(self, now: float) -> Reading:
        if self._trouble:
            raise Fault(self._trouble)
        if not self._heard_names:
            raise Fault("nothing is heard from the arm's driver")
        if missing := [name for name, time in zip(self._names, self._times, strict=True) if time == -inf]:
            raise Fault(f"the driver reads the joints {self._heard_names}, and the model's {missing} are not there")
        torques = None if self._torques is None else self._torques.copy()
        return Reading(float(self._times.min()), self._positions.copy(), torques)

    def command(self, now: float, joints: np.ndarray) -> None:
        self.target = Joints(now, self._names, joints)


class Arm(BridgeActor, Mounted):
    """A grip is the x and y of the scene's one finger. `check` refuses a scene that the arm cannot reach."""

    limits: Final[Limits] = Limits()

    has_checked_plan = State(False)

    target = Output(Joints)

    def validate(self) -> None:
        cell = self.workcell()
        try:
            cell.start  # noqa: B018, since finding it is the check
        except Fault as fault:
            raise ValueError(f"{fault}. {ADVICE}") from None
        if not np.array_equal(cell.rod.confine(cell.fill_in(self.limits), cell.home), cell.home):
            raise ValueError("the finger's start is outside limits.lowest and limits.highest")

    async def setup(self) -> None:
        for side in self.workcell().unreachable_sides():
            self.log.warning("%s. The arm stops if it has to push from there.", side)

    def open_bridge(self) -> Bridge:
        cell = self.workcell()
        self._driver = PortDriver(cell.rod.arm.model.names, self.limits.stale_after)
        self._has_heard = False
        return Bridge(cell.rod, cell.fill_in(self.limits), self._driver, cell.home, cell.start)

    def rehearse(self, plan: Plan) -> Findings:
        cell = self.workcell()
        points = plan.x[:, 3:]
        try:
            cell.check_path(STROKES, points)
        except Fault as fault:
            return Findings([f"{fault}. {PATH_ADVICE}"])
        path = [(STROKES, point) for point in points]
        found = rehearse(cell.rod, cell.fill_in(self.limits), cell.start, cell.home, [path])
        found.warnings = cell.unreachable_sides()
        return found

    def may_arm_itself(self) -> bool:
        return super().may_arm_itself() and self._driver.is_simulated

    @on(optional=True)
    async def plan(self, plan: PlanFile) -> None:
        """End the run if the first plan leads where the arm cannot go. Later ones meet the guards as they are run."""
        if not self.has_checked_plan and not self._bridge.is_armed:
            try:
                self.workcell().check_path(STROKES, open_plan(plan.data).x[:, 3:])
            except Fault as fault:
                raise Refused(f"{fault}. {PATH_ADVICE}") from None
        self.has_checked_plan = True

    @on
    async def joints(self, joints: Joints) -> None:
        self._driver.hear(self.now(), joints)
        if joints.torques is None and not self._has_heard:
            self.log.warning(NO_TORQUES)
        self._has_heard = True

    @every(PERIOD)
    async def tick(self) -> None:
        await super().tick()
        if target := self._driver.target:
            self._driver.target = None
            await self.target.send(target)
