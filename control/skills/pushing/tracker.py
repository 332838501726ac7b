"""From a pose and a finger to the finger's next target: choose a push, go round to it, touch, push, and look again.

Points and velocities on the table are complex numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import pi, remainder, sqrt
from typing import Literal, NamedTuple

import numpy as np

from ...limits import Array
from ...tracking.tracker import Stage, Tracker
from .funnel import STEPS
from .observer import Observer, has_moved
from .plan import PushPlan
from .search import Choice
from .track import lqr_gain, steer

PolicyName = Literal["funnel", "feedforward", "tvlqr"]
Phase = Literal["look", "route", "approach", "push", "goal", "gave_up"]

ROUND_OFF = 0.01  # in nodes. A finger that is this near to a node has reached it.
CRAWL = 5  # a push ends so many times slower than its top speed


@dataclass
class Memory:
    phase: Phase = "look"
    time: float = 0.0
    stopped: float = 0.0  # when the last push ended
    target: np.ndarray | None = None  # where the finger should be
    speed: float = 0.0
    route: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # the points that are still ahead
    push: int = -1  # the one that was chosen last
    length: float = 0.0  # of the push, within its funnel
    start: np.ndarray = field(default_factory=lambda: np.zeros(3))  # the pose where its arc begins
    done: float = 0.0  # how far along the arc the object has come,
    travelled: float = 0.0  # and the finger
    node: int = 0  # of the push's funnel
    error: np.ndarray = field(default_factory=lambda: np.zeros(3))  # as `Track` defines it
    certified: bool = False


class Observation(NamedTuple):
    seconds: float  # for which this step's command is held
    finger: complex


@dataclass(frozen=True)
class Action:
    target: complex
    velocity: complex
    choice: Choice | None = None  # if pushes were chosen in this step
    news: str = ""


@dataclass
class PushingTracker(Tracker[Observation, complex]):
    """Each stage returns the velocity of the finger's target."""

    STAGES = {"look": Stage.LOOK, "route": Stage.APPROACH, "approach": Stage.APPROACH, "push": Stage.FOLLOW}

    plan: PushPlan
    goal: np.ndarray
    policy: PolicyName
    observer: Observer
    memory: Memory = field(default_factory=Memory)
    out_of_view: Callable[[Array], Array] | None = None  # by how much a centre of friction is outside the camera's view

    def __post_init__(self) -> None:
        self.setup = self.plan.setup
        self.slider = self.plan.slider
        self._noise = (self.setup.moved * self.setup.errors.position, self.setup.moved * self.setup.errors.angle)
        self._target = 0j  # as it was before this step
        self._choice: Choice | None = None

    def see(self, time: float, pose: np.ndarray) -> None:
        """Take the pose from a frame that was captured at `time`."""
        if time > self.observer.seen:
            self.observer.see(self.slider, time, pose, self._noise)

    def step(self, time: float, finger: complex) -> Action:
        memory = self.memory
        self.observer.read(self.slider, time, finger)
        seconds = min(time - memory.time, self.setup.period)
        memory.time = time
        self._target = finger if memory.target is None else complex(*memory.target)
        self._choice = None

        velocity = self.cycle(Observation(seconds, finger))
        target = self._target + velocity * seconds
        memory.target = np.array([target.real, target.imag])
        memory.speed = abs(velocity)
        return Action(target, velocity, self._choice, self.news)

    def look(self, now: Observation) -> None:
        if self.stage in (Stage.APPROACH, Stage.FOLLOW) and (trouble := self._trouble(now)):
            self._stop(trouble)
            self._target = now.finger

    def choose(self, now: Observation) -> None:
        if not self._is_still():
            return
        memory = self.memory
        search = self.plan.search
        pose = self.observer.pose
        miss = search.miss(pose, self.goal) * search.costs.tolerance[0] / self.setup.tolerance[0]  # in tolerances
        is_as_left = not self._has_moved()
        if memory.phase == "goal" and miss < (self.setup.kept_within if is_as_left else 1):
            return
        if memory.phase == "gave_up" and is_as_left:
            return

        memory.start = pose
        centre, _ = self.slider.body(pose)
        if miss < 1:
            clear = self.slider.to_world(pose, search.router.way_out(self.slider.to_body(pose, now.finger)))
            memory.route = np.array([[clear.real, clear.imag]])
            self.reach_goal("at the goal")
        elif self.setup.table.excess(centre) > 0:
            self.give_up("the object is off the table")
        else:
            self._choose_push(now)

    def must_wait(self, now: Observation) -> bool:
        return now.seconds <= 0

    def wait(self, now: Observation) -> complex:
        return 0j

    def approach(self, now: Observation) -> complex:
        """Go round the object, and then straight in to the push's place."""
        memory = self.memory
        if memory.phase == "route":
            velocity = self._travel(now)
            if not len(memory.route):
                memory.phase = "approach"
            return velocity
        errors = self.setup.errors
        way = self.slider.to_world(self.observer.pose, self.plan.pushes[memory.push].finger) - self._target
        slip, gap = self._contact(now)
        if gap > errors.position and abs(way) > errors.position / 2:
            return way * min(self.setup.push_speed / abs(way), 1 / now.seconds)
        self._begin_push(slip)
        return self.follow(now)

    def follow(self, now: Observation) -> complex:
        memory = self.memory
        setup = self.setup
        self._measure_error(now)
        if self._has_left_funnel():
            self._stop("the push has left its funnel")
            return 0j
        shortest = setup.errors.position / 4
        to_goal = memory.length - memory.done
        left = min(to_goal, self.plan.reaches[memory.push] - memory.travelled)
        if left < shortest and memory.travelled:
            self._stop()
            return 0j

        # It slows down for the goal's sake, and not for the end of a funnel.
        speed = min(setup.push_speed, setup.push_speed / CRAWL + max(to_goal, 0) / (2 * setup.period))
        length = min(now.seconds * speed, max(left, shortest))
        memory.travelled += length
        _, _, slip = memory.error
        _, _, theta = self.observer.pose
        direction = self.plan.tracks[memory.push].velocity(slip, steer(self._gain(left), memory.error), length)
        return complex(direction * np.exp(1j * theta)) * length / now.seconds

    def finish(self, now: Observation) -> complex:
        """At the goal, draw the finger clear."""
        return self._travel(now) if self.memory.phase == "goal" and not self.must_wait(now) else 0j

    def _trouble(self, now: Observation) -> str | None:
        setup = self.setup
        if self.memory.time - self.observer.seen > setup.blind_after:
            return "the object is out of sight"
        if abs(self._target - now.finger) > 2 * setup.clearance:
            return "the finger is held back"
        if self.stage is Stage.APPROACH:
            return "the object has moved" if self._has_moved() else None
        _, gap = self._contact(now)
        return "the finger has lost contact" if gap > setup.clearance / 2 else None

    def _stop(self, news: str = "") -> None:
        self.memory.phase = "look"
        self.memory.stopped = self.memory.time
        self.memory.certified = False
        self.news = news

    def _is_still(self) -> bool:
        setup = self.setup
        seen = self.observer.seen
        since = max(self.observer.still_since, self.memory.stopped - setup.still_for / 2)
        return seen >= since + setup.still_for and self.memory.time - seen < setup.blind_after

    def _has_moved(self) -> bool:
        """Return whether the object has moved since the last choice."""
        return has_moved(self.slider, self.memory.start, self.observer.pose, self._noise)

    def _contact(self, now: Observation) -> tuple[float, float]:
        """Return how far the finger is along the outline from the push's place, and its gap."""
        place, gap = self.slider.locate(self.slider.to_body(self.observer.pose, now.finger))
        return remainder(place - self.plan.pushes[self.memory.push].place, self.slider.perimeter), gap

    def _choose_push(self, now: Observation) -> None:
        memory = self.memory
        slip, gap = self._contact(now)
        touching = memory.push if memory.push >= 0 and gap < self.setup.clearance / 2 else None
        choice = self.plan.search.choose(self.observer.pose, self.goal, now.finger, touching, self.out_of_view)
        if choice is None:
            self.give_up("the finger can reach no push that leads to the goal")
            return
        self._choice = choice
        memory.push, length = choice.steps[0]
        memory.length = min(length, self.plan.reaches[memory.push])
        memory.route = np.column_stack([np.real(choice.route), np.imag(choice.route)])
        is_in_place = memory.push == touching and abs(slip) < self.setup.errors.placement
        memory.phase = "approach" if is_in_place else "route"

    def _travel(self, now: Observation) -> complex:
        """Go along the route, as fast as still lets the finger slow down for its end."""
        memory = self.memory
        setup = self.setup
        points = np.append(self._target, memory.route @ [1, 1j])
        distances = np.append(0, np.cumsum(abs(np.diff(points))))
        braking = sqrt(setup.push_speed**2 / 4 + setup.acceleration * distances[-1])
        speed = min(setup.travel_speed, memory.speed + setup.acceleration * now.seconds, braking)
        ahead = now.seconds * speed
        memory.route = memory.route[distances[1:] > ahead]
        return complex(np.interp(ahead, distances, points) - self._target) / now.seconds

    def _begin_push(self, slip: float) -> None:
        memory = self.memory
        memory.phase = "push"
        memory.start = self.observer.pose
        memory.error = np.array([0, 0, slip])
        memory.done = 0.0
        memory.travelled = 0.0
        memory.node = 0
        funnel = self.plan.funnels[memory.push]
        is_inside = funnel.steps > 0 and funnel.holds(0, memory.error, self._error_bound())
        memory.certified = self.policy == "funnel" and is_inside

    def _measure_error(self, now: Observation) -> None:
        memory = self.memory
        track = self.plan.tracks[memory.push]
        centre, theta = self.slider.body(self.observer.pose)
        on_arc = self.slider.after(memory.start, track.push, memory.done)
        _, _, arc_theta = on_arc
        turn = remainder(theta - arc_theta, 2 * pi)
        further, sideways, heading = track.project(self.slider.to_body(on_arc, centre), turn)
        slip, _ = self._contact(now)
        memory.done += float(further)
        memory.error = np.array([sideways, heading, slip])

    def _has_left_funnel(self) -> bool:
        """Check the error against each polytope, as the finger comes to it."""
        memory = self.memory
        funnel = self.plan.funnels[memory.push]
        node = int(memory.travelled / (STEPS * self.setup.step) + ROUND_OFF)
        if not memory.node < node <= funnel.steps:
            return False
        memory.node = node
        return not funnel.may_hold(node, memory.error, self._error_bound())

    def _error_bound(self) -> np.ndarray:
        return self.setup.errors.of_measurement(self.plan.tracks[self.memory.push])

    def _gain(self, left: float) -> np.ndarray:
        """Return the policy's gain, with the length `left` still to push."""
        setup = self.setup
        if self.policy == "funnel":
            return self.plan.funnels[self.memory.push].gain
        if self.policy == "feedforward":
            return np.zeros(3)
        steps = max(round(left / setup.step), 1)
        _, most_friction = setup.errors.friction
        return lqr_gain(self.plan.tracks[self.memory.push], setup.step, steps, setup.lqr_effort, most_friction)
