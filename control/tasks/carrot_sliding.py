"""The carrot, with a left finger that may slide along the flat face. The planner finds when it does."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ..limits import Array, Complement, Limit, equals, vector
from ..skills.flip.model import GRAVITY
from .carrot import Carrot


@dataclass(frozen=True)
class SlidingCarrot(Carrot):
    name = "carrot-sliding"
    states = Carrot.states | {"d": "m"}
    inputs = Carrot.inputs | {"slide_in": "m/s", "slide_out": "m/s"}

    first_reach: float = 0.7  # where the fingertip starts, as a share of the radius. It ends at a half.

    def reach(self, x: Array) -> Array:
        return x[8]

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        states, inputs = super().scales
        return np.r_[states, self.radius], np.r_[inputs, self.radius, self.radius]

    @property
    def weights(self) -> np.ndarray:
        return np.r_[self.WEIGHTS, 0.1] / self.scales[0]

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        return x.__array_namespace__().concat([super().dynamics(x, u, mode), vector(u[9] - u[8])])

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        on_face = Limit("left finger on the face", x[8], 0, self.radius, margin=0.2 * self.radius)
        return [*super().state_limits(x, mode), on_face]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        # A sliding finger is on the edge of its cone, so that can have no margin.
        edge = 0.02 * self.mass * GRAVITY
        limits = [
            replace(limit, margin=0, tolerance=edge) if limit.name.startswith("left finger friction") else limit
            for limit in super().input_limits(x, u, mode)
        ]
        return [*limits, Limit("sliding speed", u[8] + u[9], -inf, 0.05, margin=0.02)]

    def complements(self, x: Array, u: Array) -> list[Complement]:
        grip = self.friction_finger * u[2]
        weight = self.mass * GRAVITY
        return [
            Complement("sliding inwards", u[8] / 0.02, (grip - u[3]) / (0.2 * weight), tolerance=0.2),
            Complement("sliding outwards", u[9] / 0.02, (grip + u[3]) / (0.2 * weight), tolerance=0.2),
        ]

    def start(self, x: Array) -> list[Limit]:
        return [*super().start(x), equals("the fingertip's start", x[8], self.first_reach * self.radius)]

    def goal(self, x: Array) -> list[Limit]:
        return [*super().goal(x), equals("fingertip halfway in", x[8], self.radius / 2, tolerance=0.003)]

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        states, inputs = super().guess()
        reach = self.radius * np.linspace(self.first_reach, 0.5, len(states))
        return np.c_[states, reach], np.c_[inputs, np.zeros((len(inputs), 2))]

    def funnel_coordinates(self, x: Array) -> Array:
        return x.__array_namespace__().concat([super().funnel_coordinates(x), x[8:] / 0.002])

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        reach = (pose[:2] - grip[:2]) @ [np.cos(pose[2]), np.sin(pose[2])]
        return np.append(super().observe(pose, rates, grip), reach)
