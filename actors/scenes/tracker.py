"""The tracker of a scene."""

from dataclasses import astuple, replace
from math import isfinite
from typing import Annotated

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Command, Decision, Ending, Estimate, PlanFile, Retry, Situation
from funnelflow.actors.scenes.messages import Goal, NoPlan, Wanted
from funnelflow.actors.tasks import PlanUser
from funnelflow.control.contact.scene import Scene
from funnelflow.control.scenes.plan import ScenePlan
from funnelflow.control.scenes.policy import Memory, Name, Phase, ScenePolicy
from funnelflow.control.scenes.rests import goal_fault
from funnelflow.control.scenes.uncovering import Uncovering
from funnelflow.control.tracking.policy import Step
from funnelflow.runtime import Output, State, on

Positive = Annotated[float, Gt(0)]
# The branches that end an episode, each with the reason that is given if the policy has no other.
ENDINGS = {"goal": "the object rests at its goal", "gave_up": "the fingers cannot get clear of the object"}


class SceneTracker(PlanUser):
    """Runs a scene's policy at each reading of the fingers, and asks the builder for a plan whenever it needs one."""

    policy: Name = "funnel"
    # Past this age an estimate gets no command, and a frame neither shows the object at rest nor certifies a step.
    stale_after: Positive = 0.25
    blind_after: Positive = 1.5  # for how long a stroke goes on by prediction alone

    memory = State(Memory())
    given_goal = State[Goal | None](None)  # which takes the place of the scene's
    has_strokes = State(True)  # False once the policy has put the plan's strokes aside
    has_asked = State(False)
    uncovering = State[Uncovering | None](None)
    stepped_at = State(-1.0)
    stroke_began = State(0.0)
    branch = State("")

    decision = Output(Decision)
    command = Output(Command)
    ending = Output(Ending)
    wanted = Output(Wanted)
    current_goal = Output(Goal, retain=True)

    _built: tuple[object, ScenePolicy] | None = None

    @on
    async def plan(self, plan: PlanFile) -> None:
        if self.memory.phase in (Phase.APPROACHING, Phase.FOLLOWING):
            return  # It answers a question that was asked before a retry, or for an earlier goal.
        self.plan_data = plan.data
        self.has_strokes = self._plan().scene.goal == self._scene().goal
        if self.has_strokes and self.has_asked:
            self.has_asked = False
            policy = self._policy()
            policy.adopt(self._plan().strokes)
            self.has_strokes = bool(policy.strokes)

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
            self.has_strokes = False
            self.has_asked = False
            self.memory.strokes_begun = 0
            self.log.info("a new goal: %s", goal)
            if self.memory.phase is not Phase.FOLLOWING:
                self._let_go()
            await self.current_goal.send(goal)

    @on(optional=True)
    async def retry(self, retry: Retry) -> None:
        """Look, and go on from there. It forgets its targets, since a robot that was stopped need not be at them."""
        self.memory = Memory(news=retry.reason)
        self.uncovering = None
        self.has_asked = False

    @on
    async def situation(self, situation: Situation) -> None:
        now = situation.estimate
        if not self.plan_data or now.time <= self.stepped_at:
            return
        if self.now() - now.time > self.stale_after or not np.isfinite(now.x).all():
            return  # With no command, the robot holds still and says so.
        self.stepped_at = now.time
        step = self._step(now)
        assert step.u is not None
        if step.news:
            self.log.info("%s", step.news)
        await self.command.send(Command(step.u, now.seen, at_goal=step.branch == "goal"))
        is_new = step.branch != self.branch
        self.branch = step.branch
        if is_new or step.branch not in ENDINGS:
            certified = step.certified and now.time - now.seen < self.stale_after
            await self.decision.send(Decision(step.branch, step.index, situation.mode, now.x, step.u, certified))
        if is_new and step.branch in ENDINGS:
            await self.ending.send(Ending(step.branch == "gave_up", step.news or ENDINGS[step.branch]))
        if not self.has_asked and (x := self._policy().wanted) is not None:
            self.has_asked = True
            await self.wanted.send(Wanted(x, self._scene().goal, self.memory.futile))

    def _step(self, now: Estimate) -> Step:
        """Let the policy answer, unless it would go by a frame that is too old."""
        phase = self.memory.phase
        if phase is not Phase.FOLLOWING:
            self.stroke_began = now.time
        if now.time - max(now.seen, self.stroke_began) > self.blind_after:
            self._let_go(f"the tag has been out of sight for {self.blind_after:g} s")
        if phase is Phase.LOOKING and now.time - now.seen > self.stale_after:
            return self._uncover(now.x)
        if self.uncovering:
            self._let_go("the tag is in sight again")
        policy = self._policy()
        step = policy.step(now.x)
        self.has_strokes &= bool(policy.strokes)
        return step

    def _uncover(self, x: np.ndarray) -> Step:
        """Move the fingers about the object, in case it is they or their arm that hides the tag."""
        memory = self.memory
        assert memory.target is not None
        space = self._policy().space
        self.uncovering = self.uncovering or Uncovering.begin(space, x)
        target = self.uncovering.step(space, x, memory.target)
        if target is None:
            self.uncovering = None
            memory.phase = Phase.GAVE_UP
            return Step("gave_up", 0, memory.target, news="the camera cannot see the tag, wherever the fingers are")
        memory.target = target
        return Step("uncover", self.uncovering.places_tried, target)

    def _let_go(self, reason: str | None = None) -> None:
        self.memory = Memory(target=self.memory.target, strokes_begun=self.memory.strokes_begun, news=reason)
        self.uncovering = None

    def _plan(self) -> ScenePlan:
        plan = self.current_plan
        if not isinstance(plan, ScenePlan):
            raise TypeError("this tracker needs the plan of a scene. Connect it to a SceneBuilder.")
        return plan

    def _scene(self) -> Scene:
        scene = self._plan().scene
        return replace(scene, goal=self.given_goal) if self.given_goal else scene

    def _policy(self) -> ScenePolicy:
        """Return the policy that the State and the parameters stand for. Making one takes too long for every step."""
        made_for = self._plan(), self.given_goal, self.policy
        if self._built is None or self._built[0] != made_for:
            self._built = made_for, ScenePolicy(self._scene(), [], self.policy)
        policy = self._built[1]
        policy.strokes = self._plan().strokes if self.has_strokes or self.memory.phase is Phase.FOLLOWING else []
        policy.memory = self.memory
        return policy
