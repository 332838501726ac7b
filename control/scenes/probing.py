"""Nudging the object, where that will tell the most about its pose. `touches.py` learns from it."""

from copy import copy
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
import shapely

from ..contact.geometry import as_pairs, as_points, cross, position, rotation
from ..contact.model import coordinates
from ..contact.scene import GRAVITY
from .calibration import NOISE
from .doubt import Doubt, widest
from .rim import Rim, Touch, rims_of
from .routing import route, towards
from .workspace import Workspace

SPREAD = 2.7  # standard deviations that the finger keeps from the object, on its way round
DEPTH = 2.0  # standard deviations by which it presses on past where the object should be,
LEAST_DEPTH = 0.003  # and metres besides
MARGIN_SHARES = (1, 0.6, 0.3, 0)  # of that distance, where the whole of it leaves no way
CANDIDATES = 5  # the most telling touches, to which it looks for a way
SPACING = 0.004  # metres between the places on the outline that it may touch
NEAR_TRAVEL = 0.4  # metres of travel to a place, which halve its worth
LAST_RESORT = 0.02  # the share of its worth that a touch keeps, if the object may have no room to give way
REPEATED = 0.2  # and if it has just been made
LEVEL = 0.6  # An upright object is pressed only from the side: at least this share of the way is level.
SECONDS = 0.5  # that a press takes, as far as its speed allows
SLOWEST = 0.02  # m/s
FASTEST = {"top": 1.0, "side": 0.5}  # of the speed in contact
STRONGEST = 2.0  # weights of the object, at which the finger stops pressing
PAUSE = 0.15  # seconds, until the finger has caught up with its target
LONGEST_PAUSE = 0.7  # for which it holds an upright object, until the estimator has seen that


@dataclass
class Nudge:
    """The fingers go to `start`. One presses on towards `end`, pauses, and comes back."""

    start: np.ndarray
    end: np.ndarray
    speed: float
    is_pressing: bool = True
    paused: float = 0.0  # seconds

    def step(
        self, space: Workspace, x: np.ndarray, target: np.ndarray, doubt: Doubt, seconds: float
    ) -> np.ndarray | None:
        """Return the fingers' targets for the next `seconds`, or None once they are back."""
        if self.is_pressing:
            self.is_pressing = not (doubt.has_moved or self._is_blocked(space, x, target) or (target == self.end).all())
            return towards(target, self.end, self.speed * seconds) if self.is_pressing else target
        may_spring_back = space.scene.view == "side" and not doubt.is_settled
        if self.paused < (LONGEST_PAUSE if may_spring_back else PAUSE):
            self.paused += seconds
            return target
        self.paused = LONGEST_PAUSE
        return None if (target == self.start).all() else towards(target, self.start, 2.25 * space.speed * seconds)

    def _is_blocked(self, space: Workspace, x: np.ndarray, target: np.ndarray) -> bool:
        """Say whether the finger presses far harder than it should take to move the object."""
        scene = space.scene
        servo = scene.servo
        force = min(STRONGEST * scene.object.mass.high * GRAVITY, servo.force / 2)
        lagging = 1.5 * (servo.lag + 2 * servo.delay) * self.speed
        return bool(np.abs(target - x[3:]).max() > force / servo.stiffness + lagging + LEAST_DEPTH / 3)


def choose_nudge(
    space: Workspace, x: np.ndarray, covariance: np.ndarray, tried: list[np.ndarray]
) -> tuple[Nudge, np.ndarray] | None:
    """Return the most telling probe that can be made, and the waypoints to its start.

    `covariance` is that of the pose in `x`. `tried` has the starts of the last probes, which it avoids.
    """
    fingers = as_points(x[3:])
    finger = int(np.abs(fingers - position(x)).argmin())
    rim = rims_of(space)[finger]
    places = np.arange(0, rim.length, SPACING)
    touches = rim.touch(places).at(x[:3])

    # A touch measures the pose along these rows. Its worth is how much of the variance that explains.
    rows = np.column_stack([coordinates(touches.normal), cross(touches.point - position(x), touches.normal)])
    variances = np.sum(rows @ covariance * rows, axis=1)
    worth = np.sum((rows @ covariance * space.pose_scale) ** 2, axis=1) / (variances + NOISE**2)
    along = coordinates(1j * touches.normal)
    astray = np.sqrt(np.sum(along @ covariance[:2, :2] * along, axis=1))
    worth *= np.minimum((rim.room(places).min(axis=0) + NOISE) / (2 * astray), 1)  # It may miss a short face.
    worth /= 1 + np.abs(touches.centre - fingers[finger]) / NEAR_TRAVEL

    starts = touches.centre - (space.standoff + SPREAD * np.sqrt(variances)) * touches.normal
    depths = LEAST_DEPTH + DEPTH * np.sqrt(variances)
    worth *= _safety(space, x, touches, depths)
    for start in tried:
        worth[np.abs(starts - as_points(start)[finger]) < 3 * SPACING] *= REPEATED
    outside = shapely.distance(space.outlines(x[:3]), shapely.points(coordinates(starts))) - rim.radius
    is_possible = (worth > 0) & rim.can_stand_off(touches) & (outside > 0.8 * np.abs(starts - touches.centre))

    starts = _short_of_the_fixed(rim, touches.centre, starts)
    best = list(islice((k for k in np.argsort(-worth) if is_possible[k]), CANDIDATES))
    margin = SPREAD * widest(covariance)
    is_moving = np.arange(len(fingers)) == finger
    for share, k in product(MARGIN_SHARES, best):
        start = np.where(is_moving, starts[k], fingers)
        waypoints = route(_larger(space, share * margin), x, start)
        if waypoints is not None:
            end = np.where(is_moving, touches.centre[k] + depths[k] * touches.normal[k], fingers)
            speed = min(max(np.abs(end - start).max() / SECONDS, SLOWEST), FASTEST[space.scene.view] * space.speed)
            return Nudge(as_pairs(start), as_pairs(end), float(speed)), waypoints
    return None


def _safety(space: Workspace, x: np.ndarray, touches: Touch, depths: np.ndarray) -> np.ndarray:
    """Return a share for each touch, which is low if it may jam the object, and for an upright one if it is high."""
    moves = depths * touches.normal
    shares = np.ones(len(moves))
    if space.scene.view == "side":
        moves = np.real(moves) + 1j * space.standoff  # clear of the floor
        heights = np.imag(touches.point) - (position(x) + rotation(x[2]) * space.corners).imag.min()
        shares = (np.abs(np.real(touches.normal)) > LEVEL) / (1 + (2 * heights / space.size) ** 2)
    pushed = x[:3] + np.column_stack([coordinates(moves), np.zeros(len(moves))])
    return shares * np.where(space.overlaps(pushed), LAST_RESORT, 1)


def _short_of_the_fixed(rim: Rim, touching: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each start, brought nearer if a fixed body is in the way."""
    lines = touching + np.linspace(0, 1, 12)[:, None] * (starts - touching)
    clear = np.logical_and.accumulate(rim.is_clear(lines), axis=0).sum(axis=0)
    return lines[np.where(clear == len(lines), -1, np.maximum(clear - 2, 0)), np.arange(len(starts))]


def _larger(space: Workspace, margin: float) -> Workspace:
    """Return the same, with an object that is larger all round."""
    larger = copy(space)
    larger.corners = shapely.get_coordinates(space.outline.buffer(margin, quad_segs=2).exterior)[:-1] @ [1, 1j]
    return larger
