"""From a measured state to the fingers' targets: look, choose a stroke, go round to it, follow it, and look again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from math import pi
from typing import Any, Literal, get_args

import numpy as np
import shapely

from ..contact.geometry import as_pairs, as_points, rotation
from ..contact.model import coordinates
from ..contact.scene import Scene
from ..errors import Infeasible
from ..funnel.steering import steer
from ..tracking.policy import Policy, Step, check_name
from .routing import route
from .stroke import FEEDBACK_SHARE, Stroke, entry, is_astray, is_in_entry, near, pose_error, target_velocity
from .workspace import NODE, PERIOD, Workspace

Name = Literal["funnel", "lqr", "feedforward"]
Replan = Callable[[np.ndarray], list[Stroke]]

TICKS = round(NODE / PERIOD)  # commands in one step of a stroke
LOOK = 30  # measurements over which the object must be still, and whose mean is its pose
LONGEST_LOOK = 400  # after which an object that only rocks counts as still
ROUTE_SPEED = 0.9  # of the servo's top speed
FASTEST_ROUTE = 0.3  # m/s
AT_WAYPOINT = 0.002  # metres
AT_START = 0.0004  # metres from a stroke's first state, within which the fingers have arrived
STRIKES = 4  # measurements in a row that must show the object out of place, since one alone may be wild
STALLED = 150  # commands for which a finger may be held up, or fail to get clear of the object
STEERING_STEPS = 6  # over which the LP looks ahead
STEERING_SHARE = 0.15  # of the speed in contact: the most that the LP adds to the law
MOST_STROKES = 25  # for one goal
MOST_REFUSALS = 3  # plans in a row that are not found


class Phase(Enum):
    LOOKING = "look"
    PLANNING = "plan"
    APPROACHING = "approach"
    FOLLOWING = "follow"
    LETTING_GO = "let_go"
    AT_GOAL = "goal"
    GAVE_UP = "gave_up"


@dataclass
class Memory:
    """All that changes in an episode, but for the strokes. A new one means: let go, look, and go on from there."""

    phase: Phase = Phase.LETTING_GO
    ticks: int = 0  # in this phase
    target: np.ndarray | None = None
    poses: list[np.ndarray] = field(default_factory=list)  # the last that were measured, while it looks
    pose: np.ndarray | None = None  # in which the object was found at rest
    stroke: int = 0  # the one that is being approached or followed
    waypoints: list[np.ndarray] = field(default_factory=list)
    is_inside: bool = True  # whether the state was in its polytope at the last node
    is_certified: bool = False  # whether the stroke began in its entry, and has stayed in its funnel
    steering: np.ndarray | None = None  # what the LP adds to the law in this step
    trim: float = 0.0
    at_last_node: np.ndarray | None = None  # the measured state of the stroke
    strikes: int = 0
    strokes_begun: int = 0
    refusals: int = 0
    news: str | None = None


class ScenePolicy(Policy):
    """Call `step` every 10 ms.

    With `replan`, a step that needs a new plan makes it, while the fingers stay where they were last sent. Without,
    the branch is `plan` until `adopt` or `refuse` gives the answer for the state `wanted`.
    """

    def __init__(
        self,
        scene: Scene,
        strokes: list[Stroke],
        name: str = "funnel",
        replan: Replan | None = None,
        memory: Memory | None = None,
    ) -> None:
        check_name(name, get_args(Name))
        self.strokes = strokes
        self.memory = memory or Memory()
        self.space = Workspace(scene)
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
        self.memory.refusals = 0
        if self.memory.phase is Phase.PLANNING and strokes:
            self._approach(0)

    def refuse(self, reason: str) -> None:
        """Take the news that no plan was found. The object may not have been still, so it looks again a few times."""
        self.memory.refusals += 1
        self._enter(Phase.LOOKING if self.memory.refusals < MOST_REFUSALS else Phase.GAVE_UP, reason)

    def step(self, x: Any) -> Step:
        """Answer the object's x, y and θ, and then each finger's x and y, with each finger's target."""
        memory = self.memory
        x = self.space.centred(self._checked(x))
        if memory.target is None:
            memory.target = x[3:].copy()
        memory.ticks += 1
        followed = None
        match memory.phase:
            case Phase.LETTING_GO:
                self._let_go(x)
            case Phase.LOOKING:
                self._look(x)
            case Phase.APPROACHING:
                self._go_round(x)
            case Phase.FOLLOWING:
                followed = self._follow(x)
            case Phase.AT_GOAL:
                self._watch(x)
        branch, index, certified = followed or (memory.phase.value, 0, False)
        news, memory.news = memory.news, None
        return Step(branch, index, memory.target.copy(), certified=certified, news=news)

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
        memory.news = news or memory.news

    def _let_go(self, x: np.ndarray) -> None:
        """Take each finger slowly away from the object. If the object leans on one, that lowers it."""
        space = self.space
        memory = self.memory
        fingers = as_points(x[3:])
        reach = space.speed * (PERIOD + space.scene.servo.lag)
        ahead = fingers[:, None] + space.standoff * np.r_[0, rotation(np.arange(16) * pi / 8)]
        points = shapely.points(coordinates(ahead))
        radii = space.model.radii[:, None]
        gaps = shapely.distance(space.outlines(x[:3]), points) - radii
        is_free = gaps[:, 0] > space.standoff / 2
        aims = fingers
        if not is_free.all() and memory.ticks < 4 * STALLED:
            walls = np.nan_to_num(shapely.distance(space.fixed, points), nan=np.inf) - radii
            best = np.where(walls >= np.minimum(walls[:, :1], space.standoff / 4) - 1e-6, gaps, -np.inf).argmax(axis=1)
            ways = ahead[np.arange(len(fingers)), best] - fingers
            aims = fingers + ~is_free * ways * reach / space.standoff
        if self._move_towards(as_pairs(aims), space.scene.servo.speed) and aims is fingers:
            self._enter(Phase.LOOKING)

    def _look(self, x: np.ndarray) -> None:
        space = self.space
        memory = self.memory
        pose = self._still_pose(x)
        if pose is None:
            return
        memory.pose = pose
        gaps = shapely.distance(space.outlines(pose), shapely.points(x[3:].reshape(-1, 2))) - space.model.radii
        fitting = [index for index, stroke in enumerate(self.strokes) if is_in_entry(self.space, stroke, pose)]
        if gaps.min() < space.standoff / 4:
            memory.strokes_begun += 1
            self._enter(Phase.LETTING_GO if memory.strokes_begun < MOST_STROKES else Phase.GAVE_UP)
        elif self._is_in_goal(pose):
            memory.strokes_begun = 0
            self._enter(Phase.AT_GOAL)
        elif memory.strokes_begun >= MOST_STROKES:
            self._enter(Phase.GAVE_UP, f"{MOST_STROKES} strokes have not brought the object to the goal")
        elif fitting:
            self._approach(fitting[-1])
        else:
            self._plan_again()

    def _still_pose(self, x: np.ndarray) -> np.ndarray | None:
        """Return the mean of the last measurements, if they agree within their error."""
        memory = self.memory
        memory.poses = [*memory.poses[1 - LOOK :], x[:3]]
        if len(memory.poses) < LOOK:
            return None
        poses = np.array(memory.poses)
        poses[:, 2] = np.unwrap(poses[:, 2])
        thirds = poses.reshape(3, -1, 3).mean(axis=1)
        allowed = np.maximum(pose_error(self.space), entry(self.space) / 4) * (1 + (memory.ticks > LONGEST_LOOK) * 10)
        return poses.mean(axis=0) if (np.ptp(thirds, axis=0) <= allowed).all() else None

    def _is_in_goal(self, pose: np.ndarray) -> bool:
        """Say whether the true pose is, whatever the error. An error of over half the tolerance counts as half."""
        scene = self.space.scene
        miss = self.space.goal_miss(pose)
        distance = max(scene.tolerance.position - scene.error.position, scene.tolerance.position / 2)
        angle = max(scene.tolerance.angle - scene.error.angle, scene.tolerance.angle / 2)
        return bool(np.hypot(*miss[:2]) <= distance and abs(miss[2]) <= angle)

    def _watch(self, x: np.ndarray) -> None:
        if self._has_moved(x):
            self._enter(Phase.LETTING_GO, "the object has been moved")
        elif self.memory.pose is not None and not self._is_in_goal(self.memory.pose):  # The goal is a new one.
            self._enter(Phase.LOOKING)

    def _has_moved(self, x: np.ndarray) -> bool:
        assert self.memory.pose is not None
        pose = near(x[:3], self.memory.pose)
        return self._is_confirmed(self.space.distance(pose, self.memory.pose) > self.space.standoff)

    def _is_confirmed(self, is_out_of_place: np.ndarray) -> bool:
        self.memory.strikes = self.memory.strikes + 1 if is_out_of_place else 0
        return self.memory.strikes >= STRIKES

    def _plan_again(self) -> None:
        self._enter(Phase.PLANNING)
        wanted = self.wanted
        if self._replan and wanted is not None:
            try:
                self.adopt(self._replan(wanted))
            except Infeasible as error:
                self.refuse(str(error))

    def _approach(self, index: int) -> None:
        memory = self.memory
        assert memory.pose is not None and memory.target is not None
        start = self.strokes[index].z[0, -len(memory.target) :]
        waypoints = route(self.space, np.r_[memory.pose, memory.target], as_points(start))
        memory.strokes_begun += 1
        if waypoints is None:
            self.strokes = []
            self._enter(Phase.LOOKING, "the fingers have no way round to the stroke")
            return
        memory.stroke = index
        memory.waypoints = list(as_pairs(waypoints))
        memory.is_certified = is_in_entry(self.space, self.strokes[index], memory.pose)
        self._enter(Phase.APPROACHING)

    def _go_round(self, x: np.ndarray) -> None:
        memory = self.memory
        waypoint = memory.waypoints[0]
        is_sent = self._move_towards(waypoint, min(ROUTE_SPEED * self.space.scene.servo.speed, FASTEST_ROUTE))
        is_last = len(memory.waypoints) == 1
        is_there = np.abs(x[3:] - waypoint).max() < (AT_START if is_last else AT_WAYPOINT)
        if self._has_moved(x):
            self._enter(Phase.LETTING_GO, "the object has been moved")
        elif not is_sent:
            memory.ticks = 0
        elif is_there or (memory.ticks > STALLED / 3 and np.abs(x[3:] - waypoint).max() < AT_WAYPOINT):
            memory.waypoints = memory.waypoints[1:]
            self._enter(Phase.FOLLOWING if is_last else Phase.APPROACHING)
        elif memory.ticks > STALLED:
            self._enter(Phase.LETTING_GO, "something holds a finger up")

    def _move_towards(self, aim: np.ndarray, speed: float) -> bool:
        """Move the targets in a straight line. Say whether they have arrived."""
        memory = self.memory
        assert memory.target is not None
        ticks = np.abs(aim - memory.target).max() / (speed * PERIOD)
        memory.target = memory.target + (aim - memory.target) / max(ticks, 1)
        return bool(ticks <= 1)

    def _follow(self, x: np.ndarray) -> tuple[str, int, bool] | None:
        """Return the branch, the step of the stroke, and whether the certificate holds."""
        space = self.space
        memory = self.memory
        servo = space.scene.servo
        stroke = self.strokes[memory.stroke]
        tree = stroke.tree
        index, tick = divmod(memory.ticks - 1, TICKS)
        if index == stroke.steps:
            self._enter(Phase.LETTING_GO)
            return None

        node = stroke.node(index)
        planned = tree.z[node] + tick / TICKS * (tree.z[node - 1] - tree.z[node])
        z = np.r_[near(x[:3], planned), x[3:], memory.target]
        lead = np.abs(as_points(z[len(x) :] - x[3:])).max()
        is_held = index < stroke.lets_go
        if lead > servo.force / servo.stiffness + (servo.lag + servo.delay) * space.speed:
            self._enter(Phase.LETTING_GO, f"a finger would press with more than {servo.force:g} N")
            return None
        if is_held and self._is_confirmed(is_astray(space, z[:3], planned[:3]) & (not memory.is_inside)):
            self._enter(Phase.LETTING_GO, "the object has left the stroke")
            return None

        if tick == 0:
            memory.is_inside = tree.may_hold(node, z)
            memory.is_certified &= memory.is_inside and index < stroke.certified
            self._update_trim(stroke, index, z)
            may_steer = self._name == "funnel" and is_held and not memory.is_inside
            trimmed = z - memory.trim * stroke.trim.sideways[index]
            memory.steering = self._steering(stroke, node, trimmed) if may_steer else None
        deviation = z - planned - memory.trim * stroke.trim.sideways[index]
        feedback = tree.K[node] @ deviation * (self._name != "feedforward")
        if memory.steering is not None:
            feedback = feedback + memory.steering
        memory.target = z[len(x) :] + PERIOD * target_velocity(
            tree.u[node], feedback, FEEDBACK_SHARE * space.speed, servo.speed
        )
        if self._name != "funnel":
            return self._name, index, False
        branch = "funnel" if memory.steering is None else "lp"
        return branch if is_held else "let_go", index, memory.is_certified

    def _update_trim(self, stroke: Stroke, index: int, z: np.ndarray) -> None:
        memory = self.memory
        if index == 0:
            memory.trim = 0.0
        else:
            planned = stroke.z[index - 1 : index + 1]
            measured = np.array([memory.at_last_node, z])
            memory.trim = float(stroke.trim.updated(self.space, np.array(memory.trim), index, planned, measured))
        memory.at_last_node = z

    def _steering(self, stroke: Stroke, node: int, z: np.ndarray) -> np.ndarray | None:
        """Return what the LP adds to the law, to bring the state back into a later polytope."""
        tree = stroke.tree
        steps = min(STEERING_STEPS, node - stroke.node(stroke.lets_go))
        u = steer(tree, node, z, steps, tree.bounds)
        if u is None:
            return None
        change = u - tree.law(node, z)
        most = STEERING_SHARE * self.space.speed
        return change * most / max(np.linalg.norm(change), most)
