"""The tracker that pushes a shape."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt
from funnelflow.actors.messages import CameraInfo, Command, Decision, Ending, Grip, Pose, Pushes, PushPlanFile
from funnelflow.actors.pushing.places import View, misplaced
from funnelflow.control.skills.pushing.observer import Observer
from funnelflow.control.skills.pushing.plan import PushPlan
from funnelflow.control.skills.pushing.search import Choice
from funnelflow.control.skills.pushing.tracker import Memory, PolicyName, PushingTracker
from funnelflow.runtime import Actor, Output, State, on

SHORTEST_STEP = 0.009  # seconds. Readings that come sooner are passed over.
DRAWN = np.linspace(0, 1, 13)  # along each chosen push

open_plan = lru_cache(maxsize=2)(PushPlan.from_bytes)


class PushTracker(Actor):
    """Chooses pushes and tracks them. A `pose` is the object's centroid, with the axes of its outline."""

    goal: tuple[float, float, float]  # of the outline's own frame
    policy: PolicyName = "funnel"
    lead: Annotated[float, Ge(0)] = 0.025  # seconds by which commands run ahead, since position servos lag
    tag_height: float = 0.02  # these two say where the camera loses sight of the tag
    tag_size: Annotated[float, Gt(0)] = 0.045

    plan_data = State(b"")
    camera = State[CameraInfo | None](None)
    observer = State(Observer())
    memory = State(Memory())
    checked = State[tuple[float, float, float] | None](None)  # the goal that `is_refused` speaks of
    is_refused = State(False)

    decision = Output(Decision)
    pushes = Output(Pushes)
    command = Output(Command)
    ending = Output(Ending)

    @on
    async def plan(self, plan: PushPlanFile) -> None:
        if plan.data != self.plan_data:
            self.plan_data = plan.data
            self.memory = Memory()
            self.observer = Observer()
            self.checked = None
            open_plan(plan.data).search  # noqa: B018, which takes too long to leave to the first step

    @on(optional=True)
    async def info(self, info: CameraInfo) -> None:
        self.camera = info
        self.checked = None

    @on
    async def pose(self, pose: Pose) -> None:
        if self.plan_data and np.isfinite([pose.time, pose.x, pose.y, pose.theta]).all():
            tracker = self._tracker()
            tracker.see(pose.time, tracker.plan.slider.pose(complex(pose.x, pose.y), pose.theta))

    @on
    async def grip(self, grip: Grip) -> None:
        memory = self.memory
        if not self.plan_data or grip.time < memory.time + SHORTEST_STEP or not np.isfinite(grip.position).all():
            return
        if not await self._goal_is_sound():
            return
        tracker = self._tracker()
        action = tracker.step(grip.time, complex(*grip.position))
        target = action.target + self.lead * action.velocity
        seen = max(self.observer.seen, 0.0)
        await self.command.send(Command(np.array([target.real, target.imag]), seen, memory.phase == "goal"))
        if action.choice:
            await self.pushes.send(describe(tracker, action.choice))
        if action.news:
            self.log.info("%s", action.news)
        if action.news or memory.phase not in ("goal", "gave_up"):
            branch = "funnel" if memory.certified else memory.phase
            mode = int(memory.phase != "push")
            x = np.r_[self.observer.pose, memory.error]
            u = np.array([action.velocity.real, action.velocity.imag])
            await self.decision.send(Decision(branch, memory.node, mode, x, u, memory.certified))
        if action.news and memory.phase == "gave_up":
            await self.ending.send(Ending(True, action.news))

    async def _goal_is_sound(self) -> bool:
        """`check` cannot know a real camera's view, nor a goal that is set during the run."""
        if self.checked != self.goal:
            plan = open_plan(self.plan_data)
            cause = misplaced("goal", self.goal, plan.outline, plan.setup.table, self._current_view())
            self.checked = self.goal
            self.is_refused = cause is not None
            self.memory.phase = "look"
            self.memory.certified = False
            if cause:
                self.log.error("%s", cause)
                await self.ending.send(Ending(True, cause))
        return not self.is_refused

    def _current_view(self) -> View | None:
        return self.camera and View.of(self.camera, self.tag_height, self.tag_size)

    def _tracker(self) -> PushingTracker:
        def out_of_view(points: np.ndarray) -> np.ndarray:
            return view.excess(points) if (view := self._current_view()) else np.zeros(np.shape(points))

        plan = open_plan(self.plan_data)
        goal = np.array(self.goal)
        return PushingTracker(plan, goal, self.policy, self.observer, self.memory, out_of_view)


def describe(tracker: PushingTracker, choice: Choice) -> Pushes:
    plan = tracker.plan
    pose = tracker.observer.pose
    paths = []
    fingers = []
    for index, length in choice.steps:
        paths.append([plan.slider.after(pose, plan.pushes[index], share * length) for share in DRAWN])
        fingers.append([plan.slider.to_world(each, plan.pushes[index].finger) for each in paths[-1]])
        pose = paths[-1][-1]
    route, fingers = (np.stack([np.real(points), np.imag(points)], axis=-1) for points in (choice.route, fingers))
    lengths = np.array([length for _, length in choice.steps])
    return Pushes(tracker.memory.time, tracker.goal, route, np.array(paths), fingers, lengths, tracker.memory.length)
