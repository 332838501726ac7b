"""A sparse nonlinear program made of small repeated functions, handed to IPOPT."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ipyopt
import jax
import jax.numpy as jnp
import numpy as np

from ..task import Array

OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 600, "tol": 1e-8, "mu_strategy": "adaptive"}
SOLVED = (0, 1)  # IPOPT's Solve_Succeeded and Solved_To_Acceptable_Level
FEASIBLE_WITHIN = 1e-6  # in scaled rows


@dataclass(frozen=True)
class Block:
    """`rows(z[at[k]])` is zero (where `is_equality`) or not negative, for each node k."""

    rows: Callable[[Array], Array]
    at: np.ndarray
    names: Sequence[str]
    is_equality: np.ndarray


@dataclass(frozen=True)
class Solution:
    z: np.ndarray
    failure: str | None


def minimise(
    cost: Callable[[Array], Array],
    cost_at: np.ndarray,
    blocks: list[Block],
    guess: np.ndarray,
    scale: np.ndarray,
) -> Solution:
    """Minimise the sum of `cost(z[cost_at[k]])` subject to the blocks. `scale` is each variable's size."""
    shapes = [(len(block.at), len(block.names)) for block in blocks]
    ends = np.cumsum([nodes * rows for nodes, rows in shapes])
    row_at = [np.arange(end - k * r, end).reshape(k, r) for end, (k, r) in zip(ends, shapes, strict=True)]

    @jax.jit
    def objective(z: Array) -> Array:
        return jax.vmap(cost)(z[cost_at]).sum()

    @jax.jit
    def constraints(z: Array) -> Array:
        return jnp.concatenate([jax.vmap(block.rows)(z[block.at]).ravel() for block in blocks])

    @jax.jit
    def jacobian(z: Array) -> Array:
        return jnp.concatenate([jax.vmap(jax.jacfwd(block.rows))(z[block.at]).ravel() for block in blocks])

    @jax.jit
    def hessian(z: Array, multipliers: Array, cost_factor: float) -> Array:
        parts = [cost_factor * jax.vmap(jax.hessian(cost))(z[cost_at])]
        for block, rows in zip(blocks, row_at, strict=True):
            weighted = jax.hessian(lambda local, weights, block=block: weights @ block.rows(local))
            parts.append(jax.vmap(weighted)(z[block.at], multipliers[rows]))
        return jnp.concatenate([part.ravel() for part in parts])

    jacobian_rows, jacobian_columns = _pairs(row_at, [block.at for block in blocks])
    every_at = [cost_at, *(block.at for block in blocks)]
    hessian_rows, hessian_columns = _pairs(every_at, every_at)
    lower_triangle = hessian_rows >= hessian_columns

    # Give every row a unit gradient at the guess: IPOPT's own scaling only shrinks large ones.
    steepest = np.zeros(ends[-1])
    np.maximum.at(steepest, jacobian_rows, np.abs(jacobian(guess)) * scale[jacobian_columns])
    row_scale = 1 / np.where(steepest > 0, steepest, 1)
    is_equality = np.concatenate([np.tile(block.is_equality, len(block.at)) for block in blocks])

    free = np.full(len(guess), np.inf)
    problem = ipyopt.Problem(
        len(guess), -free, free,
        int(ends[-1]), np.zeros(ends[-1]), np.where(is_equality, 0, np.inf),
        (jacobian_rows, jacobian_columns),
        (hessian_rows[lower_triangle], hessian_columns[lower_triangle]),
        lambda z: float(objective(z)),
        _filling(jax.jit(jax.grad(objective))),
        _filling(constraints),
        _filling(jacobian),
        _filling(lambda *arguments: np.asarray(hessian(*arguments))[lower_triangle]),
        ipopt_options=OPTIONS,
    )  # fmt: skip
    problem.set_problem_scaling(1.0, 1 / scale, row_scale)
    z, _, status = problem.solve(guess.copy())

    values = np.asarray(constraints(z)) * row_scale
    violation = np.where(is_equality, np.abs(values), -values)
    if status in SOLVED and violation.max() < FEASIBLE_WITHIN:
        return Solution(z, None)
    worst = int(np.argmax(violation))
    k = int(np.searchsorted(ends, worst, side="right"))
    node, row = np.argwhere(row_at[k] == worst)[0]
    where = f" at node {node}" if len(blocks[k].at) > 1 else ""
    return Solution(z, f'IPOPT gave up (status {status}), furthest from "{blocks[k].names[row]}"{where}')


def _pairs(rows: list[np.ndarray], columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The (row, column) of every entry in a run of dense per-node matrices."""
    grids = [np.broadcast_arrays(r[:, :, None], c[:, None, :]) for r, c in zip(rows, columns, strict=True)]
    return np.concatenate([r.ravel() for r, _ in grids]), np.concatenate([c.ravel() for _, c in grids])


def _filling(function: Callable[..., Array]) -> Callable[..., Any]:
    """ipyopt passes the array to fill as the last argument."""

    def fill(*arguments: Any) -> np.ndarray:
        *inputs, out = arguments
        out[:] = function(*inputs)
        return out

    return fill
