"""Jacobians of the dynamics and the limits, at every node and in every contact mode."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import BadTask
from ..limits import Array, Limit
from ..optimise import jit, with_jacobian
from ..task import Task
from .pwa import PiecewiseAffine, Rows


def linearise(task: Task, x: np.ndarray, u: np.ndarray, count: int | None = None) -> PiecewiseAffine:
    """Return the piecewise affine model about a trajectory, in the first `count` modes or in all."""
    n = len(task.states)
    z = np.c_[x[:-1], u]
    modes = range(count or 2 ** len(task.contacts))
    after, slope = tangents(lambda z: jnp.stack([task.step(z[:n], z[n:], j) for j in modes]), z)
    after = after.swapaxes(0, 1)
    slope = slope.swapaxes(0, 1)
    if not np.isfinite(slope).all():
        _, node, state, _ = np.argwhere(~np.isfinite(slope))[0]
        raise BadTask(f"the rate of {list(task.states)[state]!r} has no finite derivative at node {node}")
    inputs = _rows(lambda z: [step_limits(task, z[:n], z[n:], j) for j in modes], z)
    _fix_complements(task, inputs, x, u)
    return PiecewiseAffine(
        A=slope[..., :n],
        B=slope[..., n:],
        c=after - np.einsum("jiab,ib->jia", slope, z),
        states=_rows(lambda x: [task.state_limits(x, j) for j in modes], x),
        inputs=inputs,
        goal=_rows(lambda x: [task.goal(x)], x[-1:]).at(0, 0),
    )


def step_limits(task: Task, x: Array, u: Array, mode: int) -> list[Limit]:
    """Return the input limits, then both sides of each complement."""
    sides = [Limit(c.name, side, 0, tolerance=c.tolerance) for c in task.complements(x, u) for side in (c.p, c.q)]
    return [*task.input_limits(x, u, mode), *sides]


def _fix_complements(task: Task, inputs: Rows, x: np.ndarray, u: np.ndarray) -> None:
    """Around the plan, each contact goes on as it does there: the side that is zero stays near zero."""
    for node in range(len(u)):
        pairs = task.complements(x[node], u[node])
        for k, pair in enumerate(pairs):
            row = 2 * (k - len(pairs)) + int(pair.q < pair.p)
            inputs.high[:, node, row] = pair.tolerance


def tangents(function: Callable[[Array], Array], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the function's value and its Jacobian at each point."""
    slopes, values = jit(jax.vmap(with_jacobian(function)))(points)
    return np.asarray(values), np.asarray(slopes)


def _rows(limits_by_mode: Callable[[Array], list[list[Limit]]], points: np.ndarray) -> Rows:
    values, slopes = tangents(
        lambda z: jnp.array([[limit.value for limit in limits] for limits in limits_by_mode(z)], float), points
    )
    by_mode = limits_by_mode(points[0])
    values = values.astype(float)
    slopes = slopes.astype(float)
    low = np.array([[limit.low - limit.tolerance for limit in limits] for limits in by_mode])
    high = np.array([[limit.high + limit.tolerance for limit in limits] for limits in by_mode])
    return Rows(slopes.swapaxes(0, 1), (low - values).swapaxes(0, 1), (high - values).swapaxes(0, 1))
