"""From a measured state to the fingers' targets: look, choose a stroke, go round to it, follow it, and look again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from ..contact.geometry import as_pairs, as_points
from ..contact.scene import PERIOD, Scene
from ..contact.step import gaps
from ..errors import Infeasible
from ..tracking.policy import Policy, Step, check_name
from ..tracking.tracker import Stage, Tracker
from . import looking
from .doubt import Doubt
from .following import STRIKES, Following, Name
from .memory import Memory, Phase
from .probing import Nudge, choose_nudge
from .routing import room_at, route, towards, ways_out
from .stroke import Stroke, is_in_entry, near
from .uncovering import Uncovering
from .workspace import workspace_of

Replan = Callable[[np.ndarray, list[np.ndarray]], list[Stroke]]  # from `wanted` and `Memory.futile`

ROUTE_SPEED = 0.9  # of the servo's top speed
AT_WAYPOINT = 0.002  # metres
CUTTING = 1.5  # A finger may lag by so many times its room at a waypoint, and then cuts the corner by half of that.
AT_START = 0.0004  # metres from a stroke's first state, within which the fingers have arrived
SETTLED = 50  # commands after which AT_WAYPOINT will do for that, as on a servo with some play
STALLED = 150  # commands for which a finger may be held up
LONGEST_LETTING_GO = 600  # commands
MOST_STROKES = 25  # for one goal
MOST_REFUSALS = 2  # plans in a row that are not found
USUAL_PROBES = 4  # in a row, after which it settles for knowing less
MOST_PROBES = 10
AS_NEAR_AS_CAN_BE = 0.35  # the share of the goal's tolerance within which no stroke would do better


@dataclass(frozen=True)
class Sight:
    """For how many seconds the newest frame will do."""

    stale_after: float = 0.25  # Past this, it neither shows the object at rest nor certifies a step.
    blind_after: float = 1.5  # For so long a stroke goes on by prediction alone.


class ScenePolicy(Policy, Tracker[np.ndarray, Step]):
    """Call `step` every 10 ms.

    With `replan`, a step that needs a new plan makes it, while the fingers stay where they were last sent. Without,
    the branch is `plan` until `adopt` or `refuse` gives the answer for the state `wanted`.
    """

    STAGES = {
        Phase.LETTING_GO: Stage.LOOK,
        Phase.LOOKING: Stage.LOOK,
        Phase.PLANNING: Stage.LOOK,
        Phase.APPROACHING: Stage.APPROACH,
        Phase.FOLLOWING: Stage.FOLLOW,
        Phase.PROBING: Stage.FOLLOW,
    }

    def __init__(
        self,
        scene: Scene,
        strokes: list[Stroke],
        name: str = "funnel",
        replan: Replan | None = None,
        memory: Memory | None = None,
        sight: Sight | None = None,
    ) -> None:
        check_name(name, get_args(Name))
        self.strokes = strokes
        self.memory: Memory = memory or Memory()
        self.space = workspace_of(scene)
        self._sight = sight or Sight()
        self._ticks = 1
        self._age = 0.0
        self._doubt: Doubt | None = None
        self._name = name
        self._replan = replan

    @property
    def wanted(self) -> np.ndarray | None:
        """The state from which a plan is needed, if one is."""
        memory = self.memory
        if memory.phase is not Phase.PLANNING:
            return None
        return self.space.own(np.r_[memory.pose, memory.target])

    def adopt(self, strokes: list[Stroke]) -> None:
        """Take the plan that was wanted."""
        self.strokes = strokes
        self.memory.has_strokes = True
        self.memory.refusals = 0
        if self.memory.phase is Phase.PLANNING and strokes:
            self._begin_approach(0)

    def refuse(self, reason: str) -> None:
        """Take the news that no plan was found. The object may not have been still, so it first looks again."""
        self.memory.refusals += 1
        self._enter(Phase.LOOKING if self.memory.refusals < MOST_REFUSALS else Phase.GAVE_UP, reason)

    def step(self, x: Any, age: float = 0.0, ticks: int = 1, doubt: Doubt | None = None) -> Step:
        """Answer the object's x, y and θ, and then each finger's x and y, with each finger's target.

        `age` is that of the newest frame behind `x`, in seconds. A robot that takes a target only every few periods
        gives their number as `ticks`. With the estimator's `doubt`, it nudges the object until it knows where that is.
        """
        memory = self.memory
        sight = self._sight
        arm = np.tile(doubt.arm if doubt else np.zeros(2), len(self.space.scene.fingers))
        x = self.space.centred(self._checked(x)) + np.r_[arm[:2], 0, arm]
        if memory.target is None:
            memory.target = x[3:].copy()
        self._ticks = ticks
        self._age = age
        self._doubt = doubt
        memory.ticks += ticks

        is_stale = age > sight.stale_after
        if memory.phase is Phase.FOLLOWING and min(age, memory.ticks * PERIOD) > sight.blind_after:
            self._enter(Phase.LETTING_GO, f"the tag has been out of sight for {sight.blind_after:g} s")
        if memory.uncovering and not is_stale:
            self._enter(Phase.LETTING_GO, "the tag is in sight again")
        step = self._uncover(x) if memory.phase is Phase.LOOKING and is_stale else self.cycle(x)
        memory.news = None
        if is_stale or (doubt and not looking.is_within_error(self.space, doubt)):
            memory.following.is_certified = False
        assert step.u is not None
        return replace(step, u=step.u - arm, certified=step.certified and memory.following.is_certified)

    def look(self, now: np.ndarray) -> None:
        if self.memory.phase is Phase.LETTING_GO:
            self._let_go(now)
        elif self.memory.phase is Phase.AT_GOAL:
            self._watch(now)

    def must_wait(self, now: np.ndarray) -> bool:
        """A phase that has only just begun takes its first step with the next measurement."""
        return self.memory.ticks == 0

    def wait(self, now: np.ndarray) -> Step:
        memory = self.memory
        return Step(memory.phase.value, 0, np.array(memory.target), news=memory.news)

    def finish(self, now: np.ndarray) -> Step:
        return self.wait(now)

    def _checked(self, x: Any) -> np.ndarray:
        state = np.asarray(x, float)
        size = 3 + 2 * len(self.space.scene.fingers)
        if state.shape != (size,) or not np.isfinite(state).all():
            raise ValueError(
                f"a state is {size} finite numbers: the object's x, y and θ, then each finger's x and y. Got {x!r}"
            )
        return state

    def _enter(self, phase: Phase, news: str | None = None) -> None:
        memory = self.memory
        memory.phase = phase
        memory.ticks = 0
        memory.strikes = 0
        memory.poses = []
        memory.uncovering = None
        memory.news = news or memory.news

    def _uncover(self, x: np.ndarray) -> Step:
        """Move the fingers about the object, in case it is they or their arm that hides the tag."""
        memory = self.memory
        assert memory.target is not None
        uncovering = memory.uncovering = memory.uncovering or Uncovering.begin(x)
        target = uncovering.step(self.space, x, memory.target, self._ticks * PERIOD)
        if target is None:
            self._enter(Phase.GAVE_UP, "the camera cannot see the tag, wherever the fingers are")
            return self.wait(x)
        memory.target = target
        return Step("uncover", len(uncovering.tried), target)

    def _let_go(self, x: np.ndarray) -> None:
        """Take each finger slowly away from the object. If the object leans on one, that lowers it."""
        space = self.space
        servo = space.scene.servo
        ways = ways_out(space, x) if self.memory.ticks < LONGEST_LETTING_GO else np.zeros(len(space.scene.fingers))
        aims = x[3:] + as_pairs(ways) * space.speed * (self._ticks * PERIOD + servo.lag)
        if self._move_towards(aims, servo.speed) and not ways.any():
            self._enter(Phase.LOOKING)

    def choose(self, now: np.ndarray) -> None:
        space = self.space
        memory = self.memory
        if memory.phase is not Phase.LOOKING or self.must_wait(now):
            return
        doubt = self._doubt
        if doubt and not doubt.is_settled and memory.ticks < looking.LONGEST_LOOK:
            memory.poses = []
            return
        pose = looking.still_pose(space, memory, now[:3], self._ticks)
        if pose is None or self._age > memory.ticks * PERIOD:  # Some frame must have been taken during this look.
            return
        memory.pose = pose
        self._note_if_futile(pose)
        strokes = self.strokes if memory.has_strokes else []
        fitting = [index for index, stroke in enumerate(strokes) if is_in_entry(space, stroke, pose)]
        is_in_goal = looking.is_in_goal(space, pose, doubt)
        if doubt and not is_in_goal and self._must_probe(pose, doubt):
            self._begin_probe(pose, doubt)
        elif gaps(space.model, np.r_[pose, now[3:]]).min() < space.standoff / 4:
            memory.strokes_begun += 1
            self._enter(Phase.LETTING_GO if memory.strokes_begun < MOST_STROKES else Phase.GAVE_UP)
        elif is_in_goal:
            memory.strokes_begun = 0
            self._enter(Phase.AT_GOAL)
        elif memory.strokes_begun >= MOST_STROKES:
            self._enter(Phase.GAVE_UP, f"{MOST_STROKES} strokes have not brought the object to the goal")
        elif fitting:
            self._begin_approach(fitting[-1])
        else:
            self._plan_again()

    def _must_probe(self, pose: np.ndarray, doubt: Doubt) -> bool:
        """Say whether it is only doubt that stands in the way of a stroke, or of the goal."""
        enough = looking.WELL_KNOWN * (1 + max(len(self.memory.probed) - USUAL_PROBES, 0) / USUAL_PROBES / 2)
        is_well_known = looking.outline_deviation(self.space, pose, doubt) <= enough
        return not is_well_known or bool(self.space.goal_share(pose) < AS_NEAR_AS_CAN_BE)

    def _begin_probe(self, pose: np.ndarray, doubt: Doubt) -> None:
        space = self.space
        memory = self.memory
        covariance = looking.about_centre(space, pose, doubt)
        chosen = None
        if len(memory.probed) < MOST_PROBES:
            chosen = choose_nudge(space, np.r_[pose, memory.target], covariance, memory.probed)
        if chosen is None:
            millimetres = 1000 * looking.outline_deviation(space, pose, doubt)
            known = f"{millimetres:.1f} mm and {np.sqrt(covariance[2, 2]):.3f} rad"
            self._enter(Phase.GAVE_UP, f"after {len(memory.probed)} touches, the pose is known only to {known}")
            return
        memory.probe, waypoints = chosen
        memory.probed = [*memory.probed, memory.probe.start]
        memory.waypoints = list(as_pairs(waypoints))
        self._enter(Phase.APPROACHING)

    def _note_if_futile(self, pose: np.ndarray) -> None:
        """The model may be wrong about a stroke, so one that came to nothing is not simply tried again."""
        memory = self.memory
        start, memory.last_start = memory.last_start, None
        if start is not None and self.space.distance(near(pose, start), start[:3]) < self.space.standoff / 2:
            memory.futile = [*memory.futile, start]
            memory.has_strokes = False

    def _watch(self, x: np.ndarray) -> None:
        if self._has_moved(x):
            self._enter(Phase.LETTING_GO, "the object has been moved")
        elif self.memory.pose is not None and self.space.goal_share(self.memory.pose) > 1:  # The goal is a new one.
            self._enter(Phase.LOOKING)

    def _has_moved(self, x: np.ndarray) -> bool:
        assert self.memory.pose is not None
        pose = near(x[:3], self.memory.pose)
        is_out_of_place = self.space.distance(pose, self.memory.pose) > self.space.standoff
        self.memory.strikes = self.memory.strikes + self._ticks if is_out_of_place else 0
        return self.memory.strikes >= STRIKES

    def _plan_again(self) -> None:
        self._enter(Phase.PLANNING)
        wanted = self.wanted
        if self._replan and wanted is not None:
            try:
                self.adopt(self._replan(wanted, self.memory.futile))
            except Infeasible as error:
                self.refuse(str(error))

    def _begin_approach(self, index: int) -> None:
        memory = self.memory
        assert memory.pose is not None and memory.target is not None
        start = self.strokes[index].z[0, -len(memory.target) :]
        waypoints = route(self.space, np.r_[memory.pose, memory.target], as_points(start))
        memory.strokes_begun += 1
        if waypoints is None:
            memory.has_strokes = False
            self._enter(Phase.LOOKING, "the fingers have no way round to the stroke")
            return
        memory.stroke = index
        memory.probe = None
        memory.probed = []
        memory.waypoints = list(as_pairs(waypoints))
        memory.following = Following(is_certified=is_in_entry(self.space, self.strokes[index], memory.pose))
        self._enter(Phase.APPROACHING)

    def approach(self, now: np.ndarray) -> Step:
        memory = self.memory
        waypoint = memory.waypoints[0]
        scene = self.space.scene
        is_sent = self._move_towards(waypoint, min(ROUTE_SPEED * scene.servo.speed, scene.pace.travel_speed))
        is_last = len(memory.waypoints) == 1
        miss = np.abs(now[3:] - waypoint).max()
        if self._has_moved(now):
            self._enter(Phase.LETTING_GO, "the object has been moved")
        elif not is_sent:
            memory.ticks = 0
        elif miss < self._near_enough(now, waypoint, is_last):
            memory.waypoints = memory.waypoints[1:]
            arrived = Phase.PROBING if memory.probe else Phase.FOLLOWING
            self._enter(arrived if is_last else Phase.APPROACHING)
        elif memory.ticks > STALLED:
            self._enter(Phase.LETTING_GO, "something holds a finger up")
        return self.wait(now)

    def _near_enough(self, x: np.ndarray, waypoint: np.ndarray, is_last: bool) -> float:
        """Return how near the fingers must come to a waypoint, before they go on."""
        if is_last and not self.memory.probe:
            return AT_START if self.memory.ticks <= SETTLED else AT_WAYPOINT
        return max(AT_WAYPOINT, CUTTING * room_at(self.space, np.r_[x[:3], waypoint]))

    def _move_towards(self, aim: np.ndarray, speed: float) -> bool:
        """Move the targets in a straight line. Say whether they have arrived."""
        memory = self.memory
        assert memory.target is not None
        memory.target = towards(memory.target, aim, speed * PERIOD * self._ticks)
        return memory.target is aim

    def follow(self, now: np.ndarray) -> Step:
        memory = self.memory
        assert memory.target is not None
        if memory.probe:
            return self._nudge(memory.probe, now)
        stroke = self.strokes[memory.stroke]
        memory.last_start = stroke.z[0]
        step = memory.following.step(self.space, stroke, self._name, now, memory.target, self._ticks)
        if step.u is None:
            self._enter(Phase.LETTING_GO, step.news)
            return self.wait(now)
        memory.target = step.u.copy()
        return step

    def _nudge(self, probe: Nudge, x: np.ndarray) -> Step:
        memory = self.memory
        assert memory.target is not None
        target = self._doubt and probe.step(self.space, x, memory.target, self._doubt, self._ticks * PERIOD)
        if target is None:
            self._enter(Phase.LOOKING)
        else:
            memory.target = target
        return self.wait(x)
