"""The push under a stiff position servo. The box moves as the finger does, which creeps or slides along its face."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..funnel.servoed import Servoed
from ..limits import Array, Limit, rotate, vector
from ..skills.pushing.contact import contact_force, spin

if TYPE_CHECKING:
    from .push import Push  # noqa: F401

TIP, SPEED = 0.005, 0.07  # the fingertip's radius, and a typical speed
LOAD = 0.00035  # the lead that the table's friction takes up
CREEP = 0.55  # inside its cone, the finger slips along the face by this share of its sideways force


class ServoedPush(Servoed["Push"]):
    name = "push"
    states = {"x": "m", "y": "m", "theta": "rad", "offset": "m"}
    inputs = {"lead_x": "m", "lead_y": "m"}
    step_length, touching = 0.25, 0.0007
    error = (0.0003, 0.0003, 0.007, 0.0004)
    disturbance = (0.0007, 0.0008, 0.016, 0.0006)
    settling = (0.0008, 0.0005, 0.01, 0.0007)

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.02, 0.02, 0.2, 0.008]), np.full(2, 0.003)

    @property
    def weights(self) -> np.ndarray:
        return np.array([300, 300, 3, 0.0])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        normal, sideways, turning, slip = self.motion(x[3], *self._finger(x, u))
        return vector(*rotate(x[2], normal, sideways), turning, slip + TIP * turning)  # the round fingertip also rolls

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return [replace(it, margin=0) for it in self.whole.state_limits(self.expand(x)) if it.low < it.high]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        forwards, left = self._finger(x, u)
        limits = self.whole.input_limits(self.expand(x), vector(self.motion(x[3], forwards, left)[0], *np.zeros(5)))
        sideways = Limit("finger's sideways speed", left, -1.2 * SPEED, 1.2 * SPEED, margin=0.8 * SPEED)
        return [sideways, *(it for it in limits if it.name == "pushing speed")]

    def start(self, x: Array) -> list[Limit]:
        return self.whole.start(self.expand(x))

    def goal(self, x: Array) -> list[Limit]:
        return self.whole.goal(self.expand(x))

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        states = np.linspace(np.zeros(4), [*self.whole.target, 0], self.horizon[0] + 1)
        return states, np.array([rotate(theta, self.response * SPEED + LOAD, 0) for theta in states[:-1, 2]])

    def reference(self, x: np.ndarray, u: np.ndarray) -> None:
        """The whole task's finger does not creep, so this model cannot follow its trajectory."""

    def reduce(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return x[:4]

    def expand(self, z: Array) -> Array:
        return vector(*z, 0.0)

    def motion(self, offset: Array, forwards: Array, left: Array) -> tuple[Array, Array, Array, Array]:
        """From the finger's velocity: the box's, forwards and left, its spin, and the finger's slip along its face.

        The point of contact keeps up with the finger, as far as the cone allows.
        """
        box, point = self.whole, (-self.whole.side / 2, offset)
        force = contact_force(point, (1, 0), vector(forwards, left), box.lever, box.friction_finger, CREEP)
        turning = spin(point, force, box.lever)
        return *force, turning, left - force[1] - point[0] * turning

    def _finger(self, x: Array, u: Array) -> Array:
        """Its velocity, in the box's frame."""
        return (rotate(-x[2], u[0], u[1]) - vector(LOAD, 0)) / self.response
