"""The cart-pole's world. Its equations are written apart from the task's, and integrated in far finer steps."""

from math import cos, degrees, pi, sin
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge
from funnelflow.actors.messages import Command, Estimate, Prism, Scene, Truth
from funnelflow.runtime import Actor, Output, State, every, on

PERIOD = 0.05
SUBSTEPS = 25
TIMEOUT = 10.0
GRAVITY = 10.0
WALL = 0.5
STRONGEST = 1.0
BOUNDS = np.array([0.5, pi / 10])
GOAL = np.array([0.1, 0.02, 0.1, 0.05])
Bound = Annotated[float, Ge(0)]


def advance(
    state: np.ndarray, force: np.ndarray | float, stiffness: float, push: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The state (x, θ, ẋ, θ̇) one period later, and whether it stayed in bounds. Either may have a second axis."""
    force = np.clip(force, -STRONGEST, STRONGEST)
    h = PERIOD / SUBSTEPS
    is_up = np.True_

    def rates(state: np.ndarray) -> np.ndarray:
        """Newton's laws for the two masses, with the rod's thrust found from its fixed length."""
        x, theta, x_dot, theta_dot = state
        s = np.sin(theta)
        c = np.cos(theta)
        wall = stiffness * (np.clip(x - s, -WALL, WALL) - (x - s))
        thrust = (GRAVITY * c + s * (wall - force) - theta_dot**2) / (1 + s**2)
        x_ddot = force + thrust * s
        return np.array([x_dot, theta_dot, x_ddot, GRAVITY * s + c * (x_ddot - wall)]) + push

    for _ in range(SUBSTEPS):
        k1 = rates(state)
        k2 = rates(state + h / 2 * k1)
        k3 = rates(state + h / 2 * k2)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(state + h * k3))
        is_up = is_up & (np.abs(state[:2].T) <= BOUNDS).all(axis=-1)
    return state, np.asarray(is_up)


class CartPoleWorld(Actor):
    """The plant, its sensor and its referee. Its time begins with the first command."""

    start_at: Final[tuple[float, float, float, float]] = (0.275, -0.07, 0.41, -0.17)  # only a wall can save it
    stiffness: Bound = 100.0
    error: tuple[Bound, Bound, Bound, Bound] = (5e-5, 5e-5, 2e-4, 2e-4)  # of a measurement, drawn evenly within ±
    disturbance: tuple[Bound, Bound, Bound, Bound] = (0.0, 0.0, 0.003, 0.003)  # of each rate, likewise

    state = State[np.ndarray | None](None)
    force = State[float | None](None)
    steps = State(0)
    touched = State(False)

    scene = Output(Scene, retain=True)
    truth = Output(Truth)
    estimate = Output(Estimate)

    async def start(self) -> None:
        outlines = {"pole": _box(0.02, 0, 1), "cart": _box(0.2, 0, 0.1)}
        outlines |= dict.fromkeys(("left wall", "right wall"), _box(0.04, 0.85, 1.15))
        await self.scene.send(Scene([Prism(name, it, 0.02) for name, it in outlines.items()], np.zeros(3), True))

    @on
    async def command(self, command: Command) -> None:
        self.force = float(command.grip[0])

    @every(PERIOD)
    async def tick(self) -> None:
        state = np.array(self.start_at) if self.state is None else self.state
        is_up = True
        if self.force is not None:
            state, is_up = advance(state, self.force, self.stiffness, self.rng.uniform(-1, 1, 4) * self.disturbance)
            self.steps += 1
        self.state = state
        now = self.now()
        await self.truth.send(truth := _truth(now, state))
        self.touched |= any(truth.touching)
        if not is_up:
            self._rule(state, "the pole has fallen, or the cart has left its track")
        elif (np.abs(state) <= GOAL).all():
            self._rule(state, None)
        elif self.steps * PERIOD >= TIMEOUT:
            self._rule(state, f"not done within {TIMEOUT:g} s")
        else:
            await self.estimate.send(Estimate(now, now, state + self.rng.uniform(-1, 1, 4) * self.error, np.zeros(0)))

    def _rule(self, state: np.ndarray, failure: str | None) -> None:
        seconds = round(self.steps * PERIOD, 3)
        theta = degrees(state[1])
        self.finish(not failure, seconds=seconds, final_theta_deg=theta, touched_wall=self.touched, failure=failure)


def _box(width: float, bottom: float, top: float) -> np.ndarray:
    return np.array([[-width / 2, bottom], [width / 2, bottom], [width / 2, top], [-width / 2, top]])


def _truth(time: float, state: np.ndarray) -> Truth:
    x, theta, x_dot, theta_dot = state.tolist()
    turned = np.array([[cos(theta), -sin(theta), 0], [sin(theta), cos(theta), 0], [0, 0, 1]])
    positions = np.array([[x, 0.05, 0], [x, 0, 0], [-WALL - 0.03, 0, 0], [WALL + 0.03, 0, 0]])
    touching = [False, x - sin(theta) < -WALL, x - sin(theta) > WALL]
    rotations = np.array([turned, *[np.eye(3)] * 3])
    return Truth(time, theta, positions, rotations, abs(x_dot), abs(theta_dot), np.zeros(0), touching, False)
