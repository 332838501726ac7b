"""Jacobians of the dynamics and the limits, at every node and in every contact mode."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..pwa import PiecewiseAffine, Rows
from ..task import Array, Limit, Task


def linearise(task: Task, x: np.ndarray, u: np.ndarray) -> PiecewiseAffine:
    n, z = len(task.states), np.c_[x[:-1], u]
    modes = range(2 ** len(task.contacts))
    after, slope = tangents(lambda z: jnp.stack([task.step(z[:n], z[n:], j) for j in modes]), z)
    after, slope = after.swapaxes(0, 1), slope.swapaxes(0, 1)
    return PiecewiseAffine(
        A=slope[..., :n],
        B=slope[..., n:],
        c=after - np.einsum("jiab,ib->jia", slope, z),
        states=_rows(lambda x: [task.state_limits(x, j) for j in modes], x),
        inputs=_rows(lambda z: [task.input_limits(z[:n], z[n:], j) for j in modes], z),
        goal=_rows(lambda x: [task.goal(x)], x[-1:]).at(0, 0),
    )


def tangents(function: Callable[[Array], Array], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The function's value and its Jacobian at each point."""
    values, slopes = jax.jit(jax.vmap(lambda z: (function(z), jax.jacfwd(function)(z))))(points)
    return np.asarray(values), np.asarray(slopes)


def _rows(limits_by_mode: Callable[[Array], list[list[Limit]]], points: np.ndarray) -> Rows:
    values, slopes = tangents(
        lambda z: jnp.array([[limit.value for limit in limits] for limits in limits_by_mode(z)]), points
    )
    by_mode = limits_by_mode(points[0])
    low = np.array([[limit.low - limit.tolerance for limit in limits] for limits in by_mode])
    high = np.array([[limit.high + limit.tolerance for limit in limits] for limits in by_mode])
    return Rows(slopes.swapaxes(0, 1), (low - values).swapaxes(0, 1), (high - values).swapaxes(0, 1))
