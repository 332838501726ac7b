"""The trajectory of a task that has a `loop`, optimised over its commands alone."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..limits import Array, Limit, equals
from ..optimise.trajectory import Trajectory, optimise
from ..task import Task
from .lqr import riccati_step
from .plant import Plant
from .shooting import Shooter

START_GAUGE = 5  # how far from the goal the start counts as being, where a search ends within 1


def plan_trunk(plant: Plant) -> Trajectory:
    """Return the trajectory, in the loop's state. If IPOPT finds none, it starts again from searched guesses."""
    return optimise(_Commanded(plant), _searched_guesses(plant), is_smooth=False)


class _Commanded(Task):
    """The closed loop, as a task whose state is z and whose inputs are the commands."""

    plant: Plant

    def __init__(self, plant: Plant) -> None:
        commands = {name: plant.task.inputs[name] for name in plant.loop.commands}
        copies = {f"{name} ({k + 1})": unit for k in range(plant.copies) for name, unit in commands.items()}
        vars(self).update(plant=plant, states=plant.task.states | copies, inputs=commands)

    def __repr__(self) -> str:
        return repr(self.plant.task)

    @property
    def horizon(self) -> tuple[int, float]:
        return self.plant.task.horizon

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return self.plant.z_scale, self.plant.u_scale

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        return (self.plant.advance(x, u)[0] - x) / self.plant.dt

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return self.plant.task.state_limits(x[: self.plant.n])

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        plant = self.plant
        bounds = [Limit(name, u[k], *plant.planned_bounds[:, k]) for k, name in enumerate(self.inputs)]
        others = plant.input_limits(x[: plant.n], plant.inputs(x[: plant.n], plant.applied(x, u)))
        return [*bounds, *others]

    def start(self, x: Array) -> list[Limit]:
        n = self.plant.n
        names = list(self.states)
        waiting = x - self.plant.begin(x[:n])
        return [*self.plant.task.start(x[:n]), *(equals(f"idle {names[k]}", waiting[k]) for k in range(n, len(x)))]

    def goal(self, x: Array) -> list[Limit]:
        return self.plant.task.goal(x[: self.plant.n])

    def cost(self, x: Array) -> Array:
        return self.plant.task.cost(x[: self.plant.n])

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        xs, us = (np.asarray(part, float) for part in self.plant.task.guess())
        return np.array([self.plant.begin(x) for x in xs]), us[:, self.plant.commanded]


def _searched_guesses(plant: Plant) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield motions that end where an LQR at the goal has least left to do, and then rest at the goal."""
    task = plant.task
    steps = plant.task.horizon[0]
    xs = np.asarray(task.guess()[0], float)
    start = plant.begin(_meeting(task.start, xs[0]))
    goal = plant.begin(_meeting(task.goal, xs[-1]))
    usual = np.clip(np.asarray(task.idle(goal[: plant.n]), float)[plant.commanded], *plant.planned_bounds)
    A, B, _ = plant.linearised(goal, usual)
    cost = plant.step_cost
    S = cost[: plant.d, : plant.d]
    for _ in range(steps):
        _, S = riccati_step(A, B, cost, S)

    def gauge(z: np.ndarray) -> np.ndarray:
        cost_to_go = ((z - goal) @ S * (z - goal)).sum(axis=1)
        return START_GAUGE * np.sqrt(cost_to_go / max((start - goal) @ S @ (start - goal), 1e-12))

    motions = Shooter(plant, goal, usual).motions(start, gauge, np.random.default_rng(0), is_patient=True)
    for motion in sorted(motions, key=lambda motion: motion.miss):
        z = [start]
        for command in motion.u:
            z.append(plant.linearised(z[-1], command).after)
        rest = steps - len(motion.u)
        yield np.vstack([z, np.tile(goal, (rest, 1))]), np.vstack([motion.u, np.tile(usual, (rest, 1))])


def _meeting(limits: Callable[[Array], list[Limit]], near: np.ndarray) -> np.ndarray:
    """Return a state that meets the limits."""

    def misses(x: np.ndarray) -> list[Any]:
        return [0.0, *(limit.value - np.clip(limit.value, limit.low, limit.high) for limit in limits(x))]

    return least_squares(misses, near).x
