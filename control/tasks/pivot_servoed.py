"""The pivot under a soft position servo. The finger sticks, and its force is what is left of its lead."""

from dataclasses import replace
from math import pi, radians
from typing import TYPE_CHECKING

import numpy as np

from ..funnel.servoed import Servoed
from ..limits import Array, Limit, rotate, vector

if TYPE_CHECKING:
    from .pivot import Pivot  # noqa: F401

GRAVITY, TIP = 9.8, 0.004  # the radius of the fingertip


class ServoedPivot(Servoed["Pivot"]):
    name = "pivot"
    states = {"theta": "rad", "finger_height": "m"}  # up the face
    inputs = {"lead_x": "m", "lead_y": "m"}
    step_length, touching = 0.05, 0.0005
    error = (0.012, 0.0006)
    disturbance = (0.06, 0.001)
    settling = (0.025, 0.0009)
    effort = 3.0

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.15, 0.25 * self.whole.height]), np.full(2, 0.005)

    @property
    def weights(self) -> np.ndarray:
        return np.array([20.0, 0])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        turning = self._contact(x, u)[0]
        return vector(turning, -TIP * turning)  # the round fingertip rolls down the face

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return [Limit("finger on the face", x[1], 0.3 * self.whole.height, self.whole.height - TIP / 2)]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        turning, normal, tangent = self._contact(x, u)
        state, there = vector(0.0, x[0], turning, 0.0), replace(self.whole, touch=x[1] / self.whole.height)
        speeds = [limit for limit in there.state_limits(state) if limit.name == "turning speed"]
        return [*there.input_limits(state, vector(normal, tangent, 0.0)), *speeds]

    def goal(self, x: Array) -> list[Limit]:
        return [Limit("box upright", x[0], pi / 2 - radians(3), pi / 2 + radians(3))]

    def reduce(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return np.array([x[1], (grip - [x[0], 0]) @ rotate(x[1], 0, 1)])

    def expand(self, z: Array) -> Array:
        return vector(0.0, z[0], 0.0, 0.0)

    def _contact(self, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """The rate of turn at which the torques about the edge balance, then the finger's normal and tangent force."""
        box, lead, arm = self.whole, rotate(-x[0], u[0], u[1]), vector(-x[1], self.whole.width)
        weight = box.mass * GRAVITY * rotate(x[0], box.width / 2, box.height / 2)[0]
        turning = (arm @ lead - weight / box.stiffness) / (self.response * arm @ arm)
        force = box.stiffness * (lead - self.response * turning * arm)
        return turning, -force[0], force[1]
