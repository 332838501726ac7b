"""The mode detector."""

from funnelflow.actors.messages import Estimate, Situation
from funnelflow.actors.tasks import PlanUser
from funnelflow.control.tracking.modes import next_mode
from funnelflow.runtime import Output, State, on


class Modes(PlanUser):
    """Which contacts are open, from relative poses alone: there is no force sensor."""

    touches_below: float = 0.0015  # metres of gap
    parts_above: float = 0.003

    mode = State(0)

    situation = Output(Situation)

    def validate(self) -> None:
        if self.touches_below > self.parts_above:
            raise ValueError("touches_below must not be larger than parts_above")

    @on
    async def estimate(self, estimate: Estimate) -> None:
        if plan := self.current_plan:
            gaps = plan.task.gaps(estimate.x, estimate.grip)
            self.mode = next_mode(self.mode, gaps, self.touches_below, self.parts_above)
            await self.situation.send(Situation(estimate, self.mode, gaps))
