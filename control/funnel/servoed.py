"""A task as a position-controlled robot meets it, in contact. This smaller model is what gets certified."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ..limits import Array, Limit
from ..loop import Loop
from ..task import Task

Whole = TypeVar("Whole", bound=Task, covariant=True)


@dataclass(frozen=True)
class Servoed(Task, Generic[Whole]):
    """Its inputs are leads: each servo's target less its measured position, one for each number of a grip.

    They are set afresh every `period`, so a free servo moves at its lead over `response`, and a blocked one presses
    with its lead times its stiffness. That leaves the lag and the delay no state of their own.
    """

    step_length: ClassVar[float]  # seconds from one polytope to the next: a whole number of periods
    error: ClassVar[Sequence[float]]  # as in a `Loop`
    disturbance: ClassVar[Sequence[float]]  # all that the model leaves out, as a mean over one step
    touching: ClassVar[float]  # the widest measured gap that counts as contact, in metres
    settling: ClassVar[Sequence[float]]  # how far each state may jump while such a gap closes and the robot gets going

    sliding: ClassVar[float] = inf  # how far the whole task's `offset` may change, if the model does not let it
    period: ClassVar[float] = 0.01  # seconds between the robot's readings
    lag: ClassVar[float] = 0.035  # the servos' time constant
    delay: ClassVar[float] = 0.005  # the mean age of the reading behind the target that is in force

    whole: Whole

    @abstractmethod
    def reduce(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """Return this model's state, from the whole task's and the robot's position."""

    @abstractmethod
    def expand(self, z: Array) -> Array:
        """Return the whole task's state, at rest and with every contact closed."""

    def reference(self, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return states and leads that follow the whole task's trajectory. With None, IPOPT finds its own."""
        steps, _ = self.horizon
        nodes = np.linspace(0, len(u), steps + 1)
        middles = (nodes[:-1] + nodes[1:]) / 2
        states = _interpolate(x, nodes)
        grips = np.array([self.whole.grip(state, 0 * u[0], 0.0) for state in states])
        loads = list(map(self.load, _interpolate(x, middles), _interpolate(u, middles - 0.5)))
        leads = self.response * np.diff(grips, axis=0) / self.step_length + loads
        return np.array(list(map(self.reduce, states, grips))), leads

    def load(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the lead that the whole task's forces take up."""
        return self.whole.grip(x, u, 0.0) - self.whole.grip(x, 0 * u, 0.0)

    @property
    def response(self) -> float:
        return self.lag + self.delay

    @property
    def horizon(self) -> tuple[int, float]:
        steps, dt = self.whole.horizon
        return max(round(steps * dt / self.step_length), 1), self.step_length

    @property
    def loop(self) -> Loop:
        return Loop(list(self.inputs), error=self.error, disturbance=self.disturbance)

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        return Servoed.reference(self, *self.whole.guess()) or super().guess()

    def start(self, x: Array) -> list[Limit]:
        return []

    def cost(self, x: Array) -> Array:
        return self.whole.cost(self.expand(x))


def _interpolate(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(at, np.arange(len(rows)), column) for column in rows.T])


def servo_model_of(task: Task) -> Servoed[Task] | None:
    model = task.servoed
    return model if isinstance(model, Servoed) else None


def keeps_model_of(task: Task, kind: type[Task]) -> bool:
    """Return whether a subclass still moves and is seen as `kind` is, so that a model of that holds for it too."""
    methods = ("dynamics", "grip", "observe", "reached")
    return all(getattr(type(task), method) is getattr(kind, method) for method in methods)
