"""From a pose and a finger to the finger's next target: choose a push, go round to it, touch, push, and look again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import pi, remainder, sqrt
from typing import Literal

import numpy as np

from ...limits import Array
from .funnel import STEPS
from .observer import Observer, has_moved
from .plan import PushPlan
from .search import Choice
from .tracking import lqr_gains, steer

Policy = Literal["funnel", "feedforward", "tvlqr"]
Phase = Literal["look", "route", "approach", "push", "goal", "gave_up"]
STILL_FOR, BLIND_AFTER = 0.07, 0.3  # seconds
MOVED = 3.0  # a pose has changed if it differs by this many times its stated error
KEPT_WITHIN = 1.3  # tolerances. Noise alone should not set the finger going again.
LQR_EFFORT = 0.3


@dataclass
class Memory:
    phase: Phase = "look"
    time: float = 0.0
    stopped: float = 0.0  # when the last push ended
    target: np.ndarray | None = None  # where the finger should be
    speed: float = 0.0
    route: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # the points that are still ahead
    push: int = -1
    length: float = 0.0  # of the push, within its funnel
    start: np.ndarray = field(default_factory=lambda: np.zeros(3))  # the pose where its arc begins
    done: float = 0.0  # how far along the arc the object has come
    travelled: float = 0.0  # and the finger
    node: int = 0
    error: np.ndarray = field(default_factory=lambda: np.zeros(3))
    certified: bool = False


@dataclass(frozen=True)
class Action:
    target: complex
    velocity: complex
    choice: Choice | None = None  # if pushes were chosen in this step
    news: str = ""


@dataclass
class Controller:
    """`out_of_view` says by how much a centre of friction is outside the camera's view."""

    plan: PushPlan
    goal: np.ndarray
    policy: Policy
    observer: Observer
    memory: Memory
    out_of_view: Callable[[Array], Array] | None = None

    def see(self, time: float, pose: np.ndarray) -> None:
        if time > self.observer.seen:
            self.observer.see(self.plan.slider, time, pose, self._noise)

    def step(self, time: float, finger: complex) -> Action:
        memory, self._choice, self._news = self.memory, None, ""
        self.observer.read(self.plan.slider, time, finger)
        seconds, memory.time = min(time - memory.time, self.plan.setup.period), time
        self._finger, self._target = finger, finger if memory.target is None else complex(*memory.target)
        if memory.phase in ("route", "approach", "push") and (trouble := self._trouble()):
            self._stop(trouble)
            self._target = finger
        if memory.phase in ("look", "goal", "gave_up") and self._is_still():
            self._choose()
        moves = {"route": self._follow, "goal": self._follow, "approach": self._approach, "push": self._push}
        velocity = moves[memory.phase](seconds) if memory.phase in moves and seconds > 0 else 0j
        target = self._target + velocity * seconds
        memory.target, memory.speed = np.array([target.real, target.imag]), abs(velocity)
        return Action(target, velocity, self._choice, self._news)

    @property
    def _noise(self) -> tuple[float, float]:
        return MOVED * self.plan.setup.errors.position, MOVED * self.plan.setup.errors.angle

    def _contact(self) -> tuple[float, float]:
        """How far the finger is along the outline from the push's place, and its gap."""
        slider = self.plan.slider
        place, gap = slider.locate(slider.to_body(self.observer.pose, self._finger))
        return remainder(place - self.plan.pushes[self.memory.push].place, slider.perimeter), gap

    def _trouble(self) -> str | None:
        memory, clearance = self.memory, self.plan.setup.clearance
        if memory.time - self.observer.seen > BLIND_AFTER:
            return "the object is out of sight"
        if abs(self._target - self._finger) > 2 * clearance:
            return "the finger is held back"
        if memory.phase == "push":
            return "the finger has lost contact" if self._contact()[1] > clearance / 2 else None
        return (
            "the object has moved"
            if has_moved(self.plan.slider, memory.start, self.observer.pose, self._noise)
            else None
        )

    def _stop(self, news: str = "") -> complex:
        self.memory.phase, self.memory.stopped, self.memory.certified, self._news = (
            "look",
            self.memory.time,
            False,
            news,
        )
        return 0j

    def _is_still(self) -> bool:
        seen = self.observer.seen
        since = max(self.observer.still_since, self.memory.stopped - STILL_FOR / 2)
        return seen >= since + STILL_FOR and self.memory.time - seen < BLIND_AFTER

    def _choose(self) -> None:
        memory, plan, pose = self.memory, self.plan, self.observer.pose
        slider, search = plan.slider, plan.search
        miss = search.miss(pose, self.goal) * search.costs.tolerance[0] / plan.setup.tolerance[0]
        is_as_left = not has_moved(slider, memory.start, pose, self._noise)
        if memory.phase == "goal" and miss < (KEPT_WITHIN if is_as_left else 1):
            return
        if memory.phase == "gave_up" and is_as_left:
            return
        memory.start = pose
        if miss < 1:
            clear = slider.to_world(pose, search.router.way_out(slider.to_body(pose, self._finger)))
            memory.phase, memory.route, self._news = "goal", np.array([[clear.real, clear.imag]]), "at the goal"
            return
        if plan.setup.table.excess(slider.body(pose)[0]) > 0:
            memory.phase, self._news = "gave_up", "the object is off the table"
            return
        touching = memory.push if memory.push >= 0 and self._contact()[1] < plan.setup.clearance / 2 else None
        choice = self._choice = search.choose(pose, self.goal, self._finger, touching, self.out_of_view)
        if choice is None:
            memory.phase, self._news = "gave_up", "the finger can reach no push that leads to the goal"
            return
        memory.push, length = choice.steps[0]
        memory.length = min(length, plan.reaches[memory.push])
        memory.phase, memory.route = "route", np.c_[np.real(choice.route), np.imag(choice.route)]
        if memory.push == touching and abs(self._contact()[0]) < plan.setup.errors.placement:
            memory.phase = "approach"

    def _follow(self, seconds: float) -> complex:
        """Along the route, as fast as still lets it slow down for the end."""
        memory, setup = self.memory, self.plan.setup
        points = np.r_[self._target, memory.route @ [1, 1j]]
        distances = np.r_[0, np.cumsum(abs(np.diff(points)))]
        braking = sqrt(setup.push_speed**2 / 4 + setup.acceleration * distances[-1])
        ahead = seconds * min(setup.travel_speed, memory.speed + setup.acceleration * seconds, braking)
        memory.route = memory.route[distances[1:] > ahead]
        if memory.phase == "route" and not len(memory.route):
            memory.phase = "approach"
        return complex(np.interp(ahead, distances, points) - self._target) / seconds

    def _approach(self, seconds: float) -> complex:
        memory, plan, pose = self.memory, self.plan, self.observer.pose
        way = plan.slider.to_world(pose, plan.pushes[memory.push].finger) - self._target
        (slip, gap), errors = self._contact(), plan.setup.errors
        if gap > errors.position and abs(way) > errors.position / 2:
            return way * min(plan.setup.push_speed / abs(way), 1 / seconds)
        memory.phase, memory.start, memory.error = "push", pose, np.array([0, 0, slip])
        memory.done, memory.travelled, memory.node = 0.0, 0.0, 0
        funnel, doubt = plan.funnels[memory.push], plan.tracks[memory.push].error_bound(errors.position, errors.angle)
        memory.certified = self.policy == "funnel" and len(funnel.widths) > 1 and funnel.holds(0, memory.error, doubt)
        return self._push(seconds)

    def _push(self, seconds: float) -> complex:
        memory, plan, pose, setup = self.memory, self.plan, self.observer.pose, self.plan.setup
        track, funnel = plan.tracks[memory.push], plan.funnels[memory.push]
        on_arc = plan.slider.after(memory.start, track.push, memory.done)
        further, *across = track.project(
            plan.slider.to_body(on_arc, plan.slider.body(pose)[0]), remainder(pose[2] - on_arc[2], 2 * pi)
        )
        memory.done, memory.error = memory.done + float(further), np.array([*across, self._contact()[0]])

        node = int(memory.travelled / (STEPS * setup.step) + 0.01)
        if memory.node < node < len(funnel.widths):
            memory.node = node
            if not funnel.agrees(node, memory.error, track.error_bound(setup.errors.position, setup.errors.angle)):
                return self._stop("the push has left its funnel")
        left = min(memory.length - memory.done, plan.reaches[memory.push] - memory.travelled)
        if left < setup.errors.position / 4 and memory.travelled:
            return self._stop()
        # It slows down for the goal's sake, and not for the end of a funnel.
        step = min(
            seconds
            * min(setup.push_speed, setup.push_speed / 5 + max(memory.length - memory.done, 0) / (2 * setup.period)),
            max(left, setup.errors.position / 4),
        )
        memory.travelled += step
        velocity = track.velocity(memory.error[2], steer(self._gain(left), memory.error), step)
        return complex(velocity * np.exp(1j * pose[2])) * step / seconds

    def _gain(self, left: float) -> np.ndarray:
        plan, push = self.plan, self.memory.push
        if self.policy == "tvlqr":
            steps = max(round(left / plan.setup.step), 1)
            return lqr_gains(plan.tracks[push], plan.setup.step, steps, LQR_EFFORT, plan.setup.errors.friction[1])[-1]
        return plan.funnels[push].gain * (self.policy == "funnel")
