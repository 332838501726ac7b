"""The second quarter turn of a flip."""

from funnelflow.actors.messages import Command, Ending, Estimate, PlanFile, Retry
from funnelflow.actors.tasks import open_plan
from funnelflow.control.shapes.section import Section
from funnelflow.control.skills.flip.second_turn import SecondTurn
from funnelflow.control.tasks.flip import Flip
from funnelflow.runtime import Actor, Output, State, on


class Finisher(Actor):
    """Passes the tracker's commands on until the grasp. Then it turns the object over, and watches it."""

    turn = State[SecondTurn | None](None)
    latest = State[Estimate | None](None)
    retrying = State(False)
    section = State[Section | None](None)  # with no plan, the object is taken for a half-circle

    command = Output(Command)
    retry = Output(Retry)
    ending = Output(Ending)

    @on(optional=True)
    async def plan(self, plan: PlanFile) -> None:
        task = open_plan(plan.data).task
        self.section = task.section if isinstance(task, Flip) else None

    @on
    async def estimate(self, estimate: Estimate) -> None:
        self.latest = estimate

    @on
    async def tracking(self, command: Command) -> None:
        if not command.at_goal:
            self.turn, self.retrying = None, False
        if not command.at_goal or self.retrying or (now := self.latest) is None:
            await self.command.send(command)
            return
        if self.turn is None:
            self.turn = SecondTurn.begin(now.time, command.grip, now.fit, self.section)
            self.log.info("turning it over")
        before = self.turn.outcome
        await self.command.send(Command(self.turn.step(now.time, now.x[2], now.grip), now.seen, at_goal=True))
        if self.turn.outcome == "slipped":
            self.retrying = True
            await self.retry.send(Retry("the object slipped from the grasp"))
        elif self.turn.outcome == "flipped" != before:
            await self.ending.send(Ending(False, "the object lies flat side down"))
