"""The push under a stiff position servo. The box moves as the finger does, but for a slow creep along its face."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..limits import Array, Limit, rotate, vector
from ..pushing.contact import spin
from ..servoed import Servoed

if TYPE_CHECKING:
    from .push import Push  # noqa: F401

TIP, SPEED = 0.005, 0.07  # the fingertip's radius, and a typical speed
LOAD = 0.00035  # the lead that the table's friction takes up
CREEP = 0.55  # inside its cone, the finger slips along the face by this share of its sideways force


class ServoedPush(Servoed["Push"]):
    name = "push"
    states = {"x": "m", "y": "m", "theta": "rad", "offset": "m"}
    inputs = {"lead_x": "m", "lead_y": "m"}
    step_length, touching = 0.1, 0.0007
    error = (0.0006, 0.0006, 0.008, 0.0006)
    disturbance = (0.001, 0.001, 0.03, 0.002)
    settling = (0.0008, 0.0005, 0.01, 0.0007)

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.02, 0.02, 0.2, 0.008]), np.full(2, 0.003)

    @property
    def weights(self) -> np.ndarray:
        return np.array([100, 100, 5, 0.0])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        force = self._force(x, u)
        turning = spin((-self.whole.side / 2, x[3]), force, self.whole.lever)
        return vector(*rotate(x[2], *force), turning, CREEP * force[1] + TIP * turning)  # the round fingertip also rolls

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return [replace(it, margin=0) for it in self.whole.state_limits(self.expand(x)) if it.low < it.high]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        normal, sideways = self._force(x, u)
        limits = self.whole.input_limits(self.expand(x), vector(normal, sideways, 0.0, 0.0, 0.0, 0.0))
        cone = self.whole.friction_finger
        sticks = Limit("finger sticking", sideways / normal, -cone, cone, margin=0.4 * cone)
        return [sticks, *(it for it in limits if it.low < it.high)]

    def start(self, x: Array) -> list[Limit]:
        return self.whole.start(self.expand(x))

    def goal(self, x: Array) -> list[Limit]:
        return self.whole.goal(self.expand(x))

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        states = np.linspace(np.zeros(4), [*self.whole.target, 0], self.horizon[0] + 1)
        return states, np.array([rotate(theta, self.response * SPEED + LOAD, 0) for theta in states[:-1, 2]])

    def reference(self, x: np.ndarray, u: np.ndarray) -> None:
        """The whole task's finger slides, on the edge of its cone, which leaves a funnel no room."""

    def reduce(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return x[:4]

    def expand(self, z: Array) -> Array:
        return vector(*z, 0.0)

    def _force(self, x: Array, u: Array) -> tuple[Array, Array]:
        """Normal and sideways, as the speeds that they cause. The point of contact keeps up with the finger."""
        forwards, left = (rotate(-x[2], u[0], u[1]) - vector(LOAD, 0)) / self.response
        a, b = x[3] / self.whole.lever, self.whole.side / 2 / self.whole.lever
        nn, nt, tt = 1 + a**2, a * b, 1 + b**2 + CREEP
        return (tt * forwards - nt * left) / (nn * tt - nt**2), (nn * left - nt * forwards) / (nn * tt - nt**2)
