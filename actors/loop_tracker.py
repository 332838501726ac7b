"""The tracker for a task that has a `loop`."""

from funnelflow.actors.messages import Command, Decision, Estimate, PlanFile
from funnelflow.actors.tasks import PlanUser
from funnelflow.control.funnel.tree import GOAL
from funnelflow.control.plans.plan import TreePlan
from funnelflow.control.tracking.policy import Name
from funnelflow.control.tracking.tree_policies import Memory, TreePolicy
from funnelflow.runtime import Output, Refused, State, on

LATE = 0.1  # the share of a step by which an estimate may miss its time, and still be certified


class LoopTracker(PlanUser):
    """Answers each estimate with the task's commands. Estimates must come once every step of the task's horizon."""

    policy: Name = "funnel"

    memory = State(Memory())
    stepped_at = State[float | None](None)

    decision = Output(Decision)
    command = Output(Command)

    @on
    async def plan(self, plan: PlanFile) -> None:
        if plan.data != self.plan_data:
            self.plan_data = plan.data
            self.memory = Memory()  # what it remembered was of another tree

    @on
    async def estimate(self, estimate: Estimate) -> None:
        plan = self.current_plan
        if plan is None:
            return
        if not isinstance(plan, TreePlan):
            raise Refused(f"the plan of {plan.task.name} has no tree. Give the task a `loop`, and plan again.")
        _, dt = plan.task.horizon
        is_in_time = self.stepped_at is None or abs(estimate.time - self.stepped_at - dt) < LATE * dt
        self.stepped_at = estimate.time
        step = TreePolicy(plan.task, plan.tree, self.policy, self.memory).step(estimate.x)
        if not is_in_time:
            self.memory.node = GOAL  # so the next step must earn its certificate afresh
        assert step.u is not None
        await self.command.send(Command(step.u, estimate.seen))
        certified = step.certified and is_in_time
        await self.decision.send(Decision(step.branch, step.index, 0, estimate.x, step.u, certified))
