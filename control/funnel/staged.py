"""A task that is also a scene, so that the one contact step knows how it moves, and can certify its motion.

The funnel of such a task has a few *coordinates*, which leave out all that the task does not depend on, and all that
follows from its contacts being closed. Where a method's arrays are said to have any shape, their first axis is still
that of a single one, so that they unpack into names.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..contact.scene import Scene
from ..limits import Limit
from ..task import Task

SERVO_ERROR = 0.2  # the share by which the servos' stiffness and lag may each be off


@dataclass(frozen=True)
class Envelope:
    """What a task's certificate covers, beyond the ranges of its scene. Each tuple has a number for each coordinate."""

    error: tuple[float, ...]  # the most by which a measurement is wrong
    entry: tuple[float, ...]  # how far from the motion a measured state may be, to join it
    touching: float  # and the widest gap at a contact then, in metres
    parted: float = 0.003  # the widest from then on
    sliding: float = 1.0  # metres by which the task's `offset` may change from then on
    size: float = 0.0  # the share by which the object may be deeper or shallower, with any part of that in its width


@dataclass(frozen=True)
class Prices:
    """Each of these errors costs the feedback's LQR as much as the others, in one step."""

    coordinates: tuple[float, ...]
    leads: tuple[float, ...]  # between each servo and its target, which is a force
    velocities: tuple[float, ...]  # of each target


class Course(NamedTuple):
    """The motion to certify, at even steps of time."""

    coordinates: np.ndarray
    loads: np.ndarray  # the part of each servo's lead that presses on the object
    seconds: float  # the least that it may take


@dataclass(frozen=True)
class LeadFunnel:
    """What it takes to follow the tree in a plan of format 2, whose laws give leads. The file does not hold these."""

    step_length: float  # seconds from one polytope to the next
    touching: float  # as in an `Envelope`
    settling: tuple[float, ...]  # how far each coordinate may jump while such a gap closes
    weights: tuple[float, ...]  # of each coordinate, in the distance to a node
    sliding: float = np.inf


class StagedTask(Task):
    """Its equations give the paper's force-level plan, and its scene is what a robot with position servos meets."""

    coordinates: ClassVar[dict[str, str]]  # each one's name and unit

    @property
    def is_staged(self) -> bool:
        """Whether it still moves and is seen as the class that wrote its scene does. A subclass may not."""
        kind = type(self)
        author = next(base for base in kind.__mro__ if "stage" in vars(base))
        methods = ("dynamics", "grip", "observe", "reached")
        return all(getattr(kind, method) is getattr(author, method) for method in methods)

    @cached_property
    def scene(self) -> Scene | None:
        """The scene, if it holds for this task."""
        return self.stage() if self.is_staged else None

    @abstractmethod
    def stage(self) -> Scene:
        """Return the object, what it rests on, and the robot."""

    @property
    @abstractmethod
    def envelope(self) -> Envelope: ...

    @property
    @abstractmethod
    def prices(self) -> Prices: ...

    @property
    @abstractmethod
    def lead_funnel(self) -> LeadFunnel: ...

    @abstractmethod
    def pose(self, x: np.ndarray) -> np.ndarray:
        """Return the object's x, y and θ in the scene, given the task's state. This undoes `observe`."""

    @abstractmethod
    def reduce(self, pose: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """Return the coordinates. The arrays may have any shape."""

    @abstractmethod
    def arrange(self, coordinates: np.ndarray, gaps: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Return a pose and then a grip that have these coordinates, with these gaps at the task's contacts.

        `corners` is the object's outline, as complex numbers.
        """

    @abstractmethod
    def course(self, x: np.ndarray, u: np.ndarray) -> Course:
        """Return the motion to certify, given the task's own trajectory."""

    @abstractmethod
    def kept_limits(self, states: np.ndarray, rates: np.ndarray) -> list[Limit]:
        """Return what a certified motion keeps to. Each state is a pose and then a grip, by time and then by world."""

    @abstractmethod
    def arrival(self, coordinates: np.ndarray) -> list[Limit]:
        """Return the goal that a certified motion reaches. The array may have any shape."""


def scene_of(task: object) -> Scene | None:
    """Return a task's scene, if it has one."""
    return task.scene if isinstance(task, StagedTask) else None


def named(limits: list[Limit], *names: str) -> list[Limit]:
    return [limit for limit in limits if limit.name in names]
