"""Direct transcription (section IV of the paper), solved by IPOPT with exact derivatives from JAX."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain
from math import inf

import jax.numpy as jnp
import numpy as np

from ..errors import Infeasible
from ..limits import Array, Limit, equals
from ..task import Task
from .nlp import Block, minimise

# The paper's cost leaves the forces and the last degrees free. These small terms pick the
# gentle, smooth motion among the equally cheap ones.
EFFORT = 1e-4
SMOOTHNESS = 1e-2


@dataclass(frozen=True)
class Trajectory:
    x: np.ndarray
    u: np.ndarray
    cost: float


def optimise(task: Task, others: Iterable[tuple[np.ndarray, np.ndarray]] = (), is_smooth: bool = True) -> Trajectory:
    """Return the task's cheapest trajectory in the nominal mode, with every margin kept.

    `others` are guesses to try in turn if the task's own fails. Unless the task is smooth, the first trajectory that is
    feasible is taken: IPOPT cannot prove an optimum that lies on a kink.
    """
    steps, _ = task.horizon
    x_scale, u_scale = task.scales
    n = len(task.states)
    m = len(task.inputs)
    x_at = np.arange((steps + 1) * n).reshape(-1, n)
    u_at = x_at.size + np.arange(steps * m).reshape(-1, m)
    scale = np.r_[np.tile(x_scale, steps + 1), np.tile(u_scale, steps)]
    guess = np.concatenate([part.ravel() for part in task.guess()])

    def dynamics(z: Array) -> list[Limit]:
        defect = z[n + m :] - task.step(z[:n], z[n : n + m])
        return [equals(f"dynamics of {name}", defect[k]) for k, name in enumerate(task.states)]

    def objective(z: Array) -> Array:
        x = z[:n]
        u = z[n : n + m]
        x_next = z[n + m :]
        effort = jnp.sum((u / u_scale) ** 2)
        change = jnp.sum(((x_next - x) / x_scale) ** 2)
        return task.cost(x_next) + EFFORT * effort + SMOOTHNESS * change

    def sides(z: Array) -> list[Limit]:
        return [Limit(c.name, side, 0) for c in task.complements(z[:n], z[n:]) for side in (c.p, c.q)]

    def products(z: Array) -> list[Limit]:
        return [Limit(c.name, c.p * c.q, high=0) for c in task.complements(z[:n], z[n:])]

    step_at = np.c_[x_at[:-1], u_at, x_at[1:]]
    input_at = np.c_[x_at[:-1], u_at]
    blocks = [
        _block(dynamics, step_at, guess),
        _block(lambda z: task.input_limits(z[:n], z[n:]) + sides(z), input_at, guess),
        replace(_block(products, input_at, guess), is_relaxed=True),
        _block(task.state_limits, x_at, guess),
        _block(task.start, x_at[:1], guess),
        _block(task.goal, x_at[-1:], guess),
    ]
    guesses = chain([guess], (np.r_[x.ravel(), u.ravel()] for x, u in others))
    solution = minimise(objective, step_at, [block for block in blocks if block.names], guesses, scale, is_smooth)
    if solution.failure:
        raise Infeasible(
            f"a plan for {task}: none found, though one may exist. Where the search ended, {solution.failure}. "
            "Bring the goal nearer, loosen a limit, or give a better guess()."
        )
    x = solution.z[x_at]
    u = solution.z[u_at]
    return Trajectory(x, u, float(sum(map(task.cost, x))))


def _block(limits: Callable[[Array], list[Limit]], at: np.ndarray, guess: np.ndarray) -> Block:
    """Turn limits into rows that are zero (equalities) or not negative (the rest, less their margins)."""

    def rows(z: Array) -> list[tuple[str, bool, Array]]:
        found = []
        for limit in limits(z):
            if limit.low == limit.high:
                found.append((limit.name, True, limit.value - limit.low))
                continue
            if limit.low > -inf:
                found.append((limit.name, False, limit.value - limit.low - limit.margin))
            if limit.high < inf:
                found.append((limit.name, False, limit.high - limit.margin - limit.value))
        return found

    first = rows(guess[at[0]])
    names = [name for name, *_ in first]
    is_equality = [is_equality for _, is_equality, _ in first]
    return Block(lambda z: jnp.stack([value for *_, value in rows(z)]), at, names, np.array(is_equality))
