"""The LP tracker."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt
from funnelflow.actors.messages import Command, Decision, Ending, PlanFile, Retry, Situation
from funnelflow.actors.tasks import PlanUser
from funnelflow.control import BadTask
from funnelflow.control.funnel.staged import StagedTask, scene_of
from funnelflow.control.paper.policies import PathPolicy, shared_policy
from funnelflow.control.plans.plan import PathPlan
from funnelflow.control.scenes.episode import Episode
from funnelflow.control.scenes.memory import Phase
from funnelflow.control.scenes.policy import Sight
from funnelflow.control.skills.adapter import Action, Observation, Settings
from funnelflow.control.skills.flip.tracker import Memory
from funnelflow.control.skills.flip.tuning import FlipTuning
from funnelflow.control.skills.selection import tracker_for
from funnelflow.control.tracking.policy import Name
from funnelflow.control.tracking.servo_law import Place
from funnelflow.runtime import Output, Refused, State, on


class Tracker(PlanUser):
    """The certified funnel's laws, and outside it Algorithm 1. It approaches first, and whenever contact is lost."""

    policy: Name = "funnel"
    aim: Literal["node", "polytope"] = "node"  # outside the funnel: LP (5) or LP (4)
    lead: Annotated[int, Ge(0)] = 7  # the most nodes that commands run ahead, since position servos lag
    squeeze: float = 0.0005  # how far commands reach into the object
    give: Annotated[float, Gt(0)] = 0.0025  # how much lower or narrower than the carrot's measured grip they may be
    blind_after: Annotated[float, Gt(0)] = 0.25  # hold still once the newest frame is this old
    regrasps: Annotated[int, Ge(0)] = 6  # fresh approaches, before it gives up
    patience: Annotated[float, Gt(0)] = 1.0  # raise it for a slow robot, so that it is not taken to be stuck
    certified: bool = True  # follow the plan's certified funnel. Turn it off for servos unlike the task's.
    tuning: FlipTuning = FlipTuning()  # if the task is a flip
    # If the task has a scene, plan strokes for that from where the object lies. `funnel` and `feedforward` then follow
    # those. The other policies are the paper's baselines, and always follow the plan's own trajectory.
    as_scene: bool = False

    memory = State(Memory())
    episode = State(Episode())  # of the scene

    decision = Output(Decision)
    command = Output(Command)
    ending = Output(Ending)

    @on
    async def plan(self, plan: PlanFile) -> None:
        if plan.data != self.plan_data:
            self.plan_data = plan.data
            self.memory.place = Place()  # that was in another funnel
        if isinstance(self.current_plan, PathPlan):
            self._policy()  # `mpc` takes seconds to make, which is too long for mid-motion

    @on
    async def situation(self, situation: Situation) -> None:
        if self.current_plan is None:
            return
        if self.as_scene and self.policy in ("funnel", "feedforward") and scene_of(self.current_plan.task):
            return await self._follow_scene(situation)
        action = self._step(situation)
        step = action.step
        if step.news:
            self.log.info("%s", step.news)
        await self.command.send(Command(action.grip, situation.estimate.seen, at_goal=step.branch == "goal"))
        if step.news or step.branch not in ("goal", "gave_up"):
            await self.decision.send(self._describe(action, situation))
        if step.news and step.branch == "gave_up":
            await self.ending.send(Ending(True, step.news))

    @on(optional=True)
    async def retry(self, retry: Retry) -> None:
        self.memory.lose(retry.reason)
        self.episode = Episode()

    async def _follow_scene(self, situation: Situation) -> None:
        now = situation.estimate
        path = self._policy()
        task = path.plan.task
        assert isinstance(task, StagedTask) and task.scene
        memory = self.episode.memory
        if memory.phase is Phase.GAVE_UP or not np.isfinite(now.x).all():
            return
        was_at_goal = memory.phase is Phase.AT_GOAL
        policy = self.episode.policy(task.scene, self.policy, Sight(stale_after=self.blind_after))
        step = policy.step(np.concatenate([task.pose(now.x), now.grip]), now.time - now.seen, doubt=now.doubt)
        assert step.u is not None
        if step.news:
            self.log.info("%s", step.news)
        await self.command.send(Command(step.u, now.seen, at_goal=step.branch == "goal"))
        if step.branch != "goal" or not was_at_goal:
            x = now.x - task.offset(now.x)
            certified = step.certified and self.certified
            await self.decision.send(Decision(step.branch, path.nearest(x), situation.mode, x, None, certified))
        if step.branch == "gave_up":
            await self.ending.send(Ending(True, step.news or ""))

    def _policy(self) -> PathPolicy:
        plan = self.current_plan
        if not isinstance(plan, PathPlan):
            raise Refused("the plan's task has a `loop`. Run it with funnelflow.actors.loop_tracker:LoopTracker.")
        return shared_policy(plan, self.policy, self.aim == "polytope")

    def _step(self, situation: Situation) -> Action:
        estimate = situation.estimate
        settings = Settings(self.lead, self.squeeze, self.blind_after, self.regrasps, self.patience, self.certified)
        try:
            tracker = tracker_for(self._policy(), settings, self.memory, estimate.fit, self.tuning, self.give)
        except BadTask as error:
            raise Refused(str(error)) from None
        age = estimate.time - estimate.seen
        return tracker.step(Observation(estimate.time, age, estimate.x, estimate.grip, situation.mode))

    def _describe(self, action: Action, situation: Situation) -> Decision:
        step = action.step
        decision = Decision(step.branch, step.index, situation.mode, action.x, step.u)
        law = shared_policy(self._policy().plan, "funnel", self.aim == "polytope").law
        if law is None or self.memory.phase != "track":
            return decision
        z, phase = law.describe(self.memory.place, situation.estimate.x, situation.estimate.grip)
        return replace(decision, certified=step.certified, z=z, phase=phase)
