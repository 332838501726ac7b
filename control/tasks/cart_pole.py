from dataclasses import dataclass
from math import pi
from typing import Annotated

import numpy as np
from annotated_types import Ge

from ..limits import Array, Limit, equals, vector
from ..loop import Loop, Starts
from ..task import Task

GRAVITY = 10.0
WALL = 0.5


@dataclass(frozen=True)
class CartPole(Task):
    """Balance a pole on a cart, between two walls that push on its tip. Both masses are 1 kg, and the pole is 1 m."""

    name = "cart-pole"
    states = {"x": "m", "theta": "rad", "x_dot": "m/s", "theta_dot": "rad/s"}
    inputs = {"force": "N"}

    stiffness: Annotated[float, Ge(0)] = 100.0  # of the walls, in N/m
    samples: Annotated[int, Ge(0)] = 800  # the starts that the tree is grown from

    @property
    def horizon(self) -> tuple[int, float]:
        return 60, 0.05

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.5, 0.3, 1, 1]), np.ones(1)

    @property
    def loop(self) -> Loop:
        return Loop(commands=["force"], error=[5e-5, 5e-5, 2e-4, 2e-4], disturbance=[0, 0, 0.003, 0.003])

    @property
    def starts(self) -> Starts:
        return Starts([-0.35, -0.1, -0.6, -0.3], [0.35, 0.1, 0.6, 0.3], self.samples, within=10.0)

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        xp = x.__array_namespace__()
        sin = xp.sin(x[1])
        cos = xp.cos(x[1])
        tip = x[0] - sin
        walls = self.stiffness * (xp.maximum(-WALL - tip, 0) - xp.maximum(tip - WALL, 0))
        push = u[0] + walls - sin * x[3] ** 2
        torque = GRAVITY * sin - cos * walls
        x_ddot = (push + cos * torque) / (2 - cos**2)
        return vector(x[2], x[3], x_ddot, torque + cos * x_ddot)

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return [Limit("cart on its track", x[0], -0.5, 0.5), Limit("pole up", x[1], -pi / 10, pi / 10)]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        return [Limit("force", u[0], -1, 1, margin=0.1)]

    def start(self, x: Array) -> list[Limit]:
        return [equals(f"{name} starts at zero", x[k]) for k, name in enumerate(self.states)]

    def goal(self, x: Array) -> list[Limit]:
        within = [0.1, 0.02, 0.1, 0.05]
        return [equals(f"{name} at the goal", x[k], tolerance=within[k]) for k, name in enumerate(self.states)]

    def cost(self, x: Array) -> Array:
        return x @ x
