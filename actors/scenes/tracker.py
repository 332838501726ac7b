"""The tracker of a scene."""

from dataclasses import astuple, replace
from math import isfinite
from typing import Annotated

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Command, Decision, Ending, PlanFile, Retry, Situation
from funnelflow.actors.scenes.messages import Goal, NoPlan, Wanted
from funnelflow.actors.tasks import PlanUser
from funnelflow.control.contact.scene import Scene
from funnelflow.control.scenes.following import Name
from funnelflow.control.scenes.memory import Memory, Phase
from funnelflow.control.scenes.plan import ScenePlan
from funnelflow.control.scenes.policy import ScenePolicy, Sight
from funnelflow.control.scenes.rests import goal_fault
from funnelflow.runtime import Output, State, on

Positive = Annotated[float, Gt(0)]
# The branches that end an episode, each with the reason that is given if the policy has no other.
ENDINGS = {"goal": "the object rests at its goal", "gave_up": "the fingers cannot get clear of the object"}


class SceneTracker(PlanUser):
    """Runs a scene's policy at each reading of the fingers, and asks the builder for a plan whenever it needs one."""

    policy: Name = "funnel"
    # Past this age an estimate gets no command, and a frame neither shows the object at rest nor certifies a step.
    stale_after: Positive = Sight.stale_after
    blind_after: Positive = Sight.blind_after  # for how long a stroke goes on by prediction alone

    memory = State(Memory())
    given_goal = State[Goal | None](None)  # which takes the place of the scene's
    has_asked = State(False)
    stepped_at = State(-1.0)
    branch = State("")

    decision = Output(Decision)
    command = Output(Command)
    ending = Output(Ending)
    wanted = Output(Wanted)
    current_goal = Output(Goal, retain=True)

    @on
    async def plan(self, plan: PlanFile) -> None:
        if self.memory.phase in (Phase.APPROACHING, Phase.FOLLOWING):
            return  # It answers a question that was asked before a retry, or for an earlier goal.
        self.plan_data = plan.data
        self.memory.has_strokes = True
        if self.has_asked and self._plan().scene.goal == self._scene().goal:
            self.has_asked = False
            self._policy().adopt(self._plan().strokes)

    @on(optional=True)
    async def no_plan(self, no_plan: NoPlan) -> None:
        if self.has_asked and no_plan.goal == self._scene().goal:
            self.has_asked = False
            self._policy().refuse(no_plan.reason)

    @on(optional=True)
    async def goal(self, goal: Goal) -> None:
        """Take the object to another goal. A stroke that is under way is finished first, so that nothing drops."""
        given = [value for value in astuple(goal) if value is not None]
        if not given or not all(map(isfinite, given)):
            self.log.error("ignoring %s: a goal needs one or more of x, y and theta, as finite numbers", goal)
        elif self.plan_data and (fault := goal_fault(replace(self._scene(), goal=goal))):
            self.log.error("ignoring %s: %s", goal, fault)
        elif not self.plan_data or goal != self._scene().goal:
            self.given_goal = goal
            self.has_asked = False
            self.memory.strokes_begun = 0
            self.log.info("a new goal: %s", goal)
            if self.memory.phase is not Phase.FOLLOWING:
                self.memory = Memory(target=self.memory.target)
            await self.current_goal.send(goal)

    @on(optional=True)
    async def retry(self, retry: Retry) -> None:
        """Look, and go on from there. It forgets its targets, since a robot that was stopped need not be at them."""
        self.memory = Memory(news=retry.reason)
        self.has_asked = False

    @on
    async def situation(self, situation: Situation) -> None:
        now = situation.estimate
        if not self.plan_data or now.time <= self.stepped_at:
            return
        if self.now() - now.time > self.stale_after or not np.isfinite(now.x).all():
            return  # With no command, the robot holds still and says so.
        self.stepped_at = now.time
        policy = self._policy()
        step = policy.step(now.x, now.time - now.seen, doubt=now.doubt)
        assert step.u is not None
        if step.news:
            self.log.info("%s", step.news)
        await self.command.send(Command(step.u, now.seen, at_goal=step.branch == "goal"))
        is_new = step.branch != self.branch
        self.branch = step.branch
        if is_new or step.branch not in ENDINGS:
            await self.decision.send(Decision(step.branch, step.index, situation.mode, now.x, step.u, step.certified))
        if is_new and step.branch in ENDINGS:
            await self.ending.send(Ending(step.branch == "gave_up", step.news or ENDINGS[step.branch]))
        if not self.has_asked and (x := policy.wanted) is not None:
            self.has_asked = True
            await self.wanted.send(Wanted(x, self._scene().goal, self.memory.futile))

    def _plan(self) -> ScenePlan:
        plan = self.current_plan
        if not isinstance(plan, ScenePlan):
            raise TypeError("this tracker needs the plan of a scene. Connect it to a SceneBuilder.")
        return plan

    def _scene(self) -> Scene:
        scene = self._plan().scene
        return replace(scene, goal=self.given_goal) if self.given_goal else scene

    def _policy(self) -> ScenePolicy:
        """Return the policy that the State stands for. Strokes to an earlier goal serve only to finish one."""
        plan = self._plan()
        scene = self._scene()
        strokes = plan.strokes if plan.scene.goal == scene.goal or self.memory.phase is Phase.FOLLOWING else []
        sight = Sight(self.stale_after, self.blind_after)
        return ScenePolicy(scene, strokes, self.policy, memory=self.memory, sight=sight)
