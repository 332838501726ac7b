"""What the planner, the funnel builder and the policy need to know about a manipulation task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np

# A NumPy or JAX array. A task takes its functions from `x.__array_namespace__()`, so JAX can
# differentiate the very code that the control loop runs without JAX.
Array = Any


@dataclass(frozen=True)
class Limit:
    """The constraint `low <= value <= high`, an equality where the two bounds agree.

    A funnel needs room around its plan. Either the plan stays `margin` inside the bounds, or,
    where it has to touch them, the funnel and the online LPs may pass them by `tolerance`.
    """

    name: str
    value: Array
    low: float = -inf
    high: float = inf
    margin: Array = 0.0
    tolerance: float = 0.0


def equals(name: str, value: Array, target: float = 0.0, tolerance: float = 0.0) -> Limit:
    return Limit(name, value, target, target, tolerance=tolerance)


@dataclass(frozen=True)
class Task(ABC):
    """A task's fields are its parameters, in SI units.

    A contact mode is a bit mask: bit k is set when `contacts[k]` is open. Mode 0 is the nominal one.
    Every mode must list the same limits in the same order; their values and bounds may differ.
    """

    name: ClassVar[str]
    states: ClassVar[tuple[str, ...]]
    inputs: ClassVar[tuple[str, ...]]
    contacts: ClassVar[tuple[str, ...]]
    positions: ClassVar[tuple[str, ...]]  # the states whose rate is another state

    @property
    @abstractmethod
    def horizon(self) -> tuple[int, float]:
        """The number of steps N, and their length dt."""

    @property
    @abstractmethod
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """A typical size for each state and each input, to condition the solvers."""

    @property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """The cost of a unit error in each state: the norm of Algorithm 1, and α of LP (4) and (5)."""

    @abstractmethod
    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        """The rate of the state, f_j(x, u)."""

    @abstractmethod
    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        """The constraints that hold at every node."""

    @abstractmethod
    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        """The constraints that hold on every step."""

    @abstractmethod
    def start(self, x: Array) -> list[Limit]:
        """What fixes the first node, beyond `state_limits`."""

    @abstractmethod
    def goal(self, x: Array) -> list[Limit]:
        """The goal region X_G."""

    @abstractmethod
    def cost(self, x: Array) -> Array:
        """The cost of one node. It must be smooth wherever the limits hold."""

    @abstractmethod
    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        """States (N+1 × n) and inputs (N × m) for the optimiser to start from."""

    @abstractmethod
    def funnel_coordinates(self, x: Array) -> Array:
        """n independent functions of the state, scaled so that a funnel of ±1 in each is wide enough."""

    # What joins the model to a camera and a robot. These see NumPy arrays only.

    @abstractmethod
    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """The state, from the object's (x, y, θ), the rates of those, and the robot's position."""

    @abstractmethod
    def grip(self, x: np.ndarray, squeeze: float) -> np.ndarray:
        """The robot's position in a state, reaching `squeeze` into the object."""

    @abstractmethod
    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """The distance across each of `contacts`."""

    @abstractmethod
    def approach(self, origin: np.ndarray, node: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        """The grips to pass through from `origin`: clear of the object at `x`, then into contact at `node`."""

    def offset(self, x: np.ndarray) -> np.ndarray:
        """How far to move the plan to meet this state, in directions on which the task does not depend."""
        return np.zeros(len(x))

    def reached(self, x: np.ndarray, mode: int) -> bool:
        """The goal region at run time, which may be wider than the planner's."""
        return all(g.low - g.tolerance <= g.value <= g.high + g.tolerance for g in self.goal(x))

    def hopeless(self, x: np.ndarray) -> str | None:
        """Why no approach can save the task from this state, if none can."""
        return None

    def is_open(self, contact: str, mode: int) -> bool:
        return bool(mode >> self.contacts.index(contact) & 1)

    def step(self, x: Array, u: Array, mode: int = 0) -> Array:
        """One step of semi-implicit Euler: positions move with the new velocities.

        Under explicit Euler the next position would not depend on `u`, and a one-step LP could not steer.
        """
        _, dt = self.horizon
        is_position = np.isin(self.states, self.positions)
        explicit = x + dt * self.dynamics(x, u, mode)
        moved = x + dt * self.dynamics(explicit, u, mode)
        return x.__array_namespace__().where(is_position, moved, explicit)
