"""All that the controller is told of a scene. Units are SI and radians."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import Literal

import numpy as np

GRAVITY = 9.81
PERIOD = 0.01  # seconds between two commands
NODE = 0.1  # seconds between two nodes of a funnel
TOUCHING = 1e-4  # People round their numbers, so bodies this near to each other, or this far inside, are touching.

Point = tuple[float, float]
Pose = tuple[float, float, float]


@dataclass(frozen=True)
class Range:
    """A number of which only the bounds are known."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Object:
    """The one body that moves freely. Its outline runs anticlockwise, in its own frame."""

    outline: tuple[Point, ...]
    mass: Range
    friction: Range = Range(0.0, 0.0)  # on the table of a `top` scene
    centre_of_mass: Point | None = None  # The default is the centroid.
    centre_within: float = 0.0  # how far from there it may be
    # The radius of its limit surface: the table's greatest torque on it, over the table's greatest force.
    table_radius: float | None = None  # By default it comes from the outline.
    table_radius_shares: Range = Range(0.75, 1.25)  # of that radius, between which the true one lies


@dataclass(frozen=True)
class Fixed:
    """A floor, a wall or an obstacle. Its outline runs anticlockwise, in the scene's frame."""

    name: str
    outline: tuple[Point, ...]
    friction: Range


@dataclass(frozen=True)
class Finger:
    """A round finger that does not turn, on an x and a y servo."""

    name: str
    radius: float
    at: Point
    friction: Range


@dataclass(frozen=True)
class Gripper:
    """It makes a scene's two fingers the right and the left jaw of a parallel gripper.

    Each is then a flat plate, as thick as the finger's diameter, and `at` is its tip.
    """

    length: float  # of a jaw
    turning_stiffness: float  # N·m/rad
    turning_speed: float  # the most at which the target of the angle may move,
    closing_speed: float  # and that of the opening


@dataclass(frozen=True)
class Servo:
    """Each axis of a finger is a spring to its target, and a damper to the ground."""

    stiffness: float  # N/m
    lag: float  # the time constant of a free finger, which is its damping over its stiffness
    delay: float  # from a command to its effect
    speed: float  # the most at which a target may move along each axis
    force: float = 20.0  # the most that a plan may press with


@dataclass(frozen=True)
class Pace:
    """How briskly the fingers move, as far as their servos allow."""

    contact_speed: float = 0.08  # m/s. Up to this, a hand-sized object's inertia is small beside its friction.
    travel_speed: float = 0.3  # m/s, on the way to a stroke
    clearance: float = 0.006  # metres that they keep from everything on that way, where there is room


@dataclass(frozen=True)
class Bound:
    """The most by which a pose may be off."""

    position: float
    angle: float


@dataclass(frozen=True)
class Goal:
    """Where the object's own frame must come to rest. A coordinate that is None is free."""

    x: float | None = None
    y: float | None = None
    theta: float | None = None

    def miss(self, poses: np.ndarray) -> np.ndarray:
        """Return each pose less the nearest pose that meets the goal."""
        wanted = np.array([self.x, self.y, self.theta], float)
        miss = np.nan_to_num(poses - wanted)
        miss[..., 2] = wrap(miss[..., 2])
        return miss


@dataclass(frozen=True)
class Scene:
    """In a `side` view gravity is along −y. In a `top` view the object lies on a table, and is seen from above.

    A state is the object's x, y and θ, and then each finger's x and y. A command is each finger's target.
    With a gripper, the fingers' four numbers are the left fingertip's x and y, the jaws' angle and their opening.
    """

    view: Literal["side", "top"]
    object: Object
    fixed: tuple[Fixed, ...]
    fingers: tuple[Finger, ...]
    servo: Servo
    error: Bound  # of a measured pose
    start: Pose
    goal: Goal
    tolerance: Bound  # of the goal
    pace: Pace = Pace()
    area: tuple[Point, ...] = ()  # a convex outline, anticlockwise, that a pushed object's centre should stay in
    reach: tuple[Point, ...] = ()  # an outline that the fingers' centres must stay in
    gripper: Gripper | None = None

    @cached_property
    def first_state(self) -> np.ndarray:
        if self.gripper:
            right, left = (complex(*finger.at) for finger in self.fingers)
            return np.r_[self.start, left.real, left.imag, np.angle(1j * (right - left)), abs(right - left)]
        return np.concatenate([self.start, *(finger.at for finger in self.fingers)])

    @property
    def top_speeds(self) -> np.ndarray:
        """The most at which each number of a command may change."""
        speed = self.servo.speed
        if self.gripper:
            return np.array([speed, speed, self.gripper.turning_speed, self.gripper.closing_speed])
        return np.full(2 * len(self.fingers), speed)

    def goal_share(self, poses: np.ndarray) -> np.ndarray:
        """Return how much of the tolerance each pose uses up. It meets the goal if that is at most 1."""
        miss = self.goal.miss(np.asarray(poses, float))
        distance = np.hypot(miss[..., 0], miss[..., 1])
        return np.maximum(distance / self.tolerance.position, np.abs(miss[..., 2]) / self.tolerance.angle)


def box(width: float, height: float, centre: Point = (0.0, 0.0)) -> tuple[Point, ...]:
    """Return the outline of a rectangle."""
    x, y = centre
    corners = (-1, -1), (1, -1), (1, 1), (-1, 1)
    return tuple((x + across * width / 2, y + up * height / 2) for across, up in corners)


def wrap(angle: np.ndarray) -> np.ndarray:
    """Return the same angle between −π and π."""
    return (angle + pi) % (2 * pi) - pi


def placed(outline: np.ndarray, pose: Pose | np.ndarray) -> np.ndarray:
    """Return the points of an outline whose own frame is at `pose`."""
    x, y, theta = pose
    rotation = np.array([[np.cos(theta), -np.sin(theta)], [np.sin(theta), np.cos(theta)]])
    return outline @ rotation.T + (x, y)
