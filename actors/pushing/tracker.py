"""The tracker that pushes a shape."""

from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Gt
from funnelflow.actors.messages import CameraInfo, Command, Decision, Ending, Grip, Pose, Pushes, PushPlanFile
from funnelflow.actors.pushing.places import misplaced
from funnelflow.actors.pushing.telling import ENDINGS, PolicyName, decision_of, describe
from funnelflow.actors.scenes.view import View
from funnelflow.control.contact.scene import PERIOD, Scene, placed
from funnelflow.control.scenes.calibration import Accuracy
from funnelflow.control.scenes.episode import Episode
from funnelflow.control.scenes.estimating import SceneEstimator, SceneMemory
from funnelflow.control.skills.pushing.plan import PushPlan
from funnelflow.control.tracking.estimator import PoseEstimator
from funnelflow.control.tracking.kalman import Belief, PoseFilter
from funnelflow.runtime import Actor, Output, State, on

SHORTEST_STEP = 0.009  # seconds. Readings that come sooner are passed over.
LONGEST_STEP = 0.04  # of motion that one command may ask for, however late its reading is
FIRST_FRAME_WITHIN = 10.0  # seconds, which leaves a real camera time to start
POSES = PoseFilter(noise=np.array([1e-4, 1e-4, 0.003]), speed=np.array([0.05, 0.05, 1.0]), memory=0.15)

open_plan = lru_cache(maxsize=2)(PushPlan.from_bytes)


@dataclass
class Observed:
    """The memory of the `PoseEstimator`, and of the `SceneEstimator` round it."""

    belief: Belief | None = None
    doubted: bool = False
    readings: deque[Grip] = field(default_factory=deque)
    grip_then: np.ndarray | None = None
    of_scene: SceneMemory = field(default_factory=SceneMemory)


class PushTracker(Actor):
    """Runs the scene of an outline on a table. A `pose` is the object's centroid, with the axes of its outline."""

    goal: tuple[float, float, float]  # of the outline's own frame
    policy: PolicyName = "funnel"
    lead: Annotated[float, Ge(0)] = 0.025  # seconds by which commands run ahead, since position servos lag
    tag_height: float = 0.02  # these two say where the camera loses sight of the tag
    tag_size: Annotated[float, Gt(0)] = 0.045
    accuracy: Final[Accuracy | None] = None  # of the lab's measurements. With one, it finds their errors by touch.

    plan_data = State(b"")
    camera = State[CameraInfo | None](None)
    observed = State(Observed())
    episode = State(Episode())
    checked = State[tuple[float, float, float] | None](None)  # the goal that `is_refused` speaks of
    is_refused = State(False)
    waiting_since = State(inf)  # for the first frame
    branch = State("")

    decision = Output(Decision)
    pushes = Output(Pushes)
    command = Output(Command)
    ending = Output(Ending)

    _made: tuple[object, Scene] | None = None

    @on
    async def plan(self, plan: PushPlanFile) -> None:
        from funnelflow.control.scenes.planner import warm_up  # only now, since it loads JAX

        if plan.data != self.plan_data:
            self.plan_data = plan.data
            self.observed = Observed()
            self.episode = Episode()
            self.checked = None
            warm_up(self._scene())

    @on(optional=True)
    async def info(self, info: CameraInfo) -> None:
        self.camera = info
        self.checked = None
        self._made = None

    @on
    async def pose(self, pose: Pose) -> None:
        if self.plan_data:
            x, y = placed(-open_plan(self.plan_data).centroid, (pose.x, pose.y, pose.theta))
            seen = np.array([x, y, pose.theta])
            estimator = self._estimator()
            if estimator.see(pose.time, seen):
                self.log.info("%s", estimator.findings(seen))

    @on
    async def grip(self, grip: Grip) -> None:
        observed = self.observed
        since = grip.time - observed.readings[-1].time if observed.readings else PERIOD
        if not self.plan_data or since < SHORTEST_STEP or not np.isfinite(grip.position).all():
            return
        PoseEstimator(POSES, observed).read(grip)
        estimator = self._estimator()
        estimator.read(grip.time, grip.position)
        if not await self._goal_is_sound():
            return
        if not observed.belief:
            return await self._wait_for_a_frame(grip.time)

        scene = self._scene()
        pose, doubt = estimator.estimate()
        x = np.concatenate([pose, grip.position])
        plan_data = self.episode.plan_data
        policy = self.episode.policy(scene, self.policy)
        before = grip.position if policy.memory.target is None else policy.memory.target
        ticks = round(min(since, LONGEST_STEP) / PERIOD)
        step = policy.step(x, grip.time - observed.belief.time, ticks, doubt)
        assert step.u is not None
        await self.command.send(Command(step.u, observed.belief.time, step.branch == "goal"))
        if self.episode.plan_data != plan_data:
            await self.pushes.send(describe(policy, grip.time))
        if step.news:
            self.log.info("%s", step.news)

        is_new = step.branch != self.branch
        self.branch = step.branch
        if is_new or step.branch not in ENDINGS:
            await self.decision.send(decision_of(step, policy, x, (step.u - before) / (ticks * PERIOD)))
        if is_new and step.branch == "gave_up":
            await self.ending.send(Ending(True, step.news or ENDINGS["gave_up"]))

    async def _wait_for_a_frame(self, now: float) -> None:
        """With no idea where the object is, the finger cannot safely go and uncover it."""
        self.waiting_since = min(self.waiting_since, now)
        if now > self.waiting_since + FIRST_FRAME_WITHIN and self.branch != "gave_up":
            self.branch = "gave_up"
            await self.ending.send(Ending(True, f"the camera has not seen the tag in {FIRST_FRAME_WITHIN:g} s"))

    async def _goal_is_sound(self) -> bool:
        """`check` cannot know a real camera's view, nor a goal that is set during the run."""
        if self.checked != self.goal:
            plan = open_plan(self.plan_data)
            cause = misplaced("goal", self.goal, plan.outline, plan.setup.table, self._view())
            self.checked = self.goal
            self.is_refused = cause is not None
            self.episode.start_afresh()
            if cause:
                self.log.error("%s", cause)
                await self.ending.send(Ending(True, cause))
        return not self.is_refused

    def _estimator(self) -> SceneEstimator:
        poses = PoseEstimator(POSES, self.observed)
        return SceneEstimator(self._scene(), self.accuracy, poses, self.observed.of_scene)

    def _view(self) -> View | None:
        return self.camera and View.of(self.camera, self.tag_height, self.tag_size)

    def _scene(self) -> Scene:
        """Making one takes too long for every step."""
        made_for = self.plan_data, self.goal, self.lead, self.tag_height, self.tag_size
        if self._made is None or self._made[0] != made_for:
            view = self._view()
            self._made = made_for, open_plan(self.plan_data).scene(self.goal, self.lead, view.outline if view else ())
        return self._made[1]
