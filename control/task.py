"""What the planner, the funnel builder and the tracker need to know about a manipulation task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .limits import Array, Complement, Limit
from .loop import Loop, Starts

Leg = tuple[np.ndarray, float]  # a grip to move to, and the least time to take over it


@dataclass(frozen=True)
class Task(ABC):
    """A task's fields are its parameters, in SI units.

    A contact mode is a bit mask: bit k is set when `contacts[k]` is open. Mode 0 is the nominal one.
    Every mode must list the same limits in the same order; their values and bounds may differ.
    """

    name: ClassVar[str]
    states: ClassVar[dict[str, str]]  # each one's name and unit
    inputs: ClassVar[dict[str, str]]
    contacts: ClassVar[tuple[str, ...]] = ()  # those that may open by accident
    positions: ClassVar[tuple[str, ...]] = ()  # the states that give the object's pose

    # Set this where an error can only be mended over many steps, as a car's offset from its lane. The online
    # LPs then measure their miss by the cost-to-go of an LQR with this price on inputs, not by `weights` alone.
    effort: ClassVar[float | None] = None

    @property
    def loop(self) -> Loop | None:
        """Which inputs the robot commands, and how well. Without it, a plan promises nothing of a robot."""
        return None

    @property
    def starts(self) -> Starts | None:
        """The states to cover with a tree of funnels, for a task that has a `loop`."""
        return None

    def idle(self, x: Array) -> Array:
        """Return the inputs that are in force before the first command, for a `loop` with a lag or a delay."""
        return np.zeros(len(self.inputs))

    @property
    @abstractmethod
    def horizon(self) -> tuple[int, float]:
        """The number of steps N, and their length dt."""

    @abstractmethod
    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        """Return the rate of the state, f_j(x, u)."""

    @abstractmethod
    def start(self, x: Array) -> list[Limit]:
        """Return what fixes the first node, beyond `state_limits`."""

    @abstractmethod
    def goal(self, x: Array) -> list[Limit]:
        """Return the goal region X_G."""

    @abstractmethod
    def cost(self, x: Array) -> Array:
        """Return the cost of one node. It must be smooth wherever the limits hold."""

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        """Return the constraints that hold at every node."""
        return []

    @abstractmethod
    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        """Return the constraints that hold on every step."""

    def complements(self, x: Array, u: Array) -> list[Complement]:
        """Return the contacts for which the planner chooses between sticking, sliding and parting."""
        return []

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """A typical size for each state and each input, to condition the solvers."""
        return np.ones(len(self.states)), np.ones(len(self.inputs))

    @property
    def weights(self) -> np.ndarray:
        """The cost of a unit error in each state: the norm of Algorithm 1, and α of LP (4) and (5)."""
        return 1 / self.scales[0]

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        """Return states (N+1 × n) and inputs (N × m) for the optimiser to start from."""
        steps, _ = self.horizon
        return np.zeros((steps + 1, len(self.states))), np.zeros((steps, len(self.inputs)))

    def funnel_coordinates(self, x: Array) -> Array:
        """Return n independent functions of the state, scaled so that a funnel of ±1 in each is wide enough."""
        return x / (0.05 * self.scales[0])

    # What joins the model to a camera and a robot. These see NumPy arrays only, and `plan` needs none of them.

    @property
    def grip_scale(self) -> np.ndarray | float:
        """The size of the object, in each number of a grip or in all. Nearness to a waypoint is a share of this."""
        return 0.036

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """Return the state, from the object's (x, y, θ), the rates of those, and the robot's position."""
        raise NotImplementedError(f"to be tracked, the task {self.name} needs observe()")

    def grip(self, x: np.ndarray, u: np.ndarray, squeeze: float) -> np.ndarray:
        """Return the robot's position in a state, reaching `squeeze` into the object. `u` is the plan's input there."""
        raise NotImplementedError(f"to be tracked, the task {self.name} needs grip()")

    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """Return the distance across each of `contacts`."""
        raise NotImplementedError(f"to be tracked, the task {self.name} needs gaps()")

    def approach(self, origin: np.ndarray, node: np.ndarray, x: np.ndarray) -> list[Leg]:
        """Return the way from the grip `origin`: clear of the object at `x`, then into contact at `node`.

        It is asked at every step, and must give the same number of legs for one `origin`.
        """
        raise NotImplementedError(f"to be tracked, the task {self.name} needs approach()")

    def carry(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> np.ndarray | None:
        """Return the pose once the robot has moved from `grip` to `later`, if the object must have moved with it."""
        return None

    def offset(self, x: np.ndarray) -> np.ndarray:
        """Return how far to move the plan to meet this state, in directions on which the task does not depend."""
        return np.zeros(len(x))

    def reached(self, x: np.ndarray, mode: int) -> bool:
        """Return the goal region at run time, which may be wider than the planner's."""
        return all(limit.holds() for limit in self.goal(x))

    def rest(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """Return where the robot goes from `grip`, once the goal is reached."""
        return grip

    def astray(self, x: np.ndarray) -> bool:
        """Return whether the state is so far from any plan that the robot should back off at once."""
        return False

    def hopeless(self, x: np.ndarray) -> str | None:
        """Return why no approach can save the task from this state, if none can."""
        return None

    def as_state(self, x: Any) -> np.ndarray:
        """Raises ValueError for what is no state of this task."""
        state = np.asarray(x, float)
        if state.shape != (len(self.states),) or not np.isfinite(state).all():
            raise ValueError(f"a state of {self.name} is the finite numbers ({', '.join(self.states)}), not {x!r}")
        return state

    def is_open(self, contact: str, mode: int) -> bool:
        return bool(mode >> self.contacts.index(contact) & 1)

    def step(self, x: Array, u: Array, mode: int = 0) -> Array:
        """Take one step of semi-implicit Euler: positions move with the new velocities.

        Under explicit Euler the next position would not depend on `u`, and a one-step LP could not steer.
        """
        _, dt = self.horizon
        is_position = np.array([state in self.positions for state in self.states])
        explicit = x + dt * self.dynamics(x, u, mode)
        if not is_position.any():
            return explicit
        implicit = x + dt * self.dynamics(explicit, u, mode)
        return x.__array_namespace__().where(is_position, implicit, explicit)
