"""The LP tracker."""

from dataclasses import replace
from typing import Annotated, Literal

from annotated_types import Ge, Gt
from funnelflow.actors.messages import Command, Decision, Ending, PlanFile, Retry, Situation
from funnelflow.actors.tasks import PlanUser
from funnelflow.control.paper.policies import Name, make_policy
from funnelflow.control.plans.plan import PathPlan
from funnelflow.control.tracking.controller import Controller, Memory, Settings
from funnelflow.control.tracking.servo_law import Place
from funnelflow.runtime import Output, State, on


class Tracker(PlanUser):
    """The certified funnel's laws, and outside it Algorithm 1. It approaches first, and whenever contact is lost."""

    policy: Name = "funnel"
    aim: Literal["node", "polytope"] = "node"  # outside the funnel: LP (5) or LP (4)
    lead: Annotated[int, Ge(0)] = 7  # the most nodes that commands run ahead, since position servos lag
    squeeze: float = 0.0005  # how far commands reach into the object
    give: Annotated[float, Gt(0)] = 0.0025  # how much lower or narrower than the carrot's measured grip they may be
    blind_after: Annotated[float, Gt(0)] = 0.25  # hold still once the newest frame is this old
    regrasps: Annotated[int, Ge(0)] = 6
    patience: Annotated[float, Gt(0)] = 1.0  # raise it for a slow robot, so that it is not taken to be stuck
    certified: bool = True  # follow the plan's certified funnel. Turn it off for servos unlike the task's.

    memory = State(Memory())

    decision = Output(Decision)
    command = Output(Command)
    ending = Output(Ending)

    @on
    async def plan(self, plan: PlanFile) -> None:
        if plan.data != self.plan_data:
            self.plan_data, self.memory.place = plan.data, Place()  # that was in another funnel
        if isinstance(opened := self.current_plan, PathPlan):
            make_policy(opened, self.policy, self.aim == "polytope")  # `mpc` takes seconds, so not in mid-motion

    @on
    async def situation(self, situation: Situation) -> None:
        if (plan := self.current_plan) is None:
            return
        if not isinstance(plan, PathPlan):
            raise TypeError(f"the task {plan.task.name} has a `loop`. Run it with LoopTracker.")
        settings = Settings(
            self.lead, self.squeeze, self.blind_after, self.regrasps, self.patience, self.give, self.certified
        )
        controller = Controller(make_policy(plan, self.policy, self.aim == "polytope"), settings, self.memory)
        now, mode = situation.estimate, situation.mode
        action = controller.step(now.time, now.time - now.seen, now.x, now.grip, mode, now.fit)
        if action.news:
            self.log.info("%s", action.news)
        await self.command.send(Command(action.grip, now.seen, at_goal=action.branch == "goal"))
        if action.news or action.branch not in ("goal", "gave_up"):
            decision = Decision(action.branch, self.memory.index, mode, action.x, action.u)
            if plan.tree and (servoed := plan.task.servoed) and self.memory.phase == "track":
                decision = replace(decision, certified=action.certified, z=servoed.reduce(now.x, now.grip))
            await self.decision.send(decision)
        if action.branch == "gave_up" and action.news:
            await self.ending.send(Ending(True, action.news))

    @on(optional=True)
    async def retry(self, retry: Retry) -> None:
        self.memory.lose(retry.reason)
