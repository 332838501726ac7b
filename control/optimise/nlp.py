"""A sparse nonlinear program made of small repeated functions, handed to IPOPT."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np

from ..limits import Array
from . import inside, jit
from .ipopt import SOLVED, Entries, Ipopt

RELAXATIONS = (1e-1, 1e-2, 1e-3, 1e-4)  # ε of P·Q ≤ ε. Each solve starts from the one before.
ROUGH = {"max_iter": 80, "tol": 1e-6}  # IPOPT's options where it may circle about a kink for ever
FEASIBLE_WITHIN = 1e-6  # in scaled rows
NEARLY_FEASIBLE = 1e-4  # the same, for functions that are not smooth


@dataclass(frozen=True)
class Block:
    """`rows(z[at[k]])` is zero (where `is_equality`) or not negative, for each node k."""

    rows: Callable[[Array], Array]
    at: np.ndarray
    names: Sequence[str]
    is_equality: np.ndarray
    is_relaxed: bool = False  # its rows may fall below zero by the ε of the moment


@dataclass(frozen=True)
class Solution:
    z: np.ndarray
    failure: str | None


def minimise(
    cost: Callable[[Array], Array],
    cost_at: np.ndarray,
    blocks: list[Block],
    guesses: Iterator[np.ndarray],
    scale: np.ndarray,
    is_smooth: bool = True,
) -> Solution:
    """Minimise the sum of `cost(z[cost_at[k]])` subject to the blocks, from each guess until one succeeds.

    `scale` is each variable's size. Unless the functions are smooth, a point that is nearly feasible is a success.
    """
    guess = next(guesses)
    curved = blocks if is_smooth else []  # at a kink, a constraint's second derivatives cost much and say nothing
    shapes = [(len(block.at), len(block.names)) for block in blocks]
    ends = np.cumsum([nodes * rows for nodes, rows in shapes])
    row_at = [np.arange(end - k * r, end).reshape(k, r) for end, (k, r) in zip(ends, shapes, strict=True)]

    def total(z: Array) -> Array:
        return jax.vmap(cost)(z[cost_at]).sum()

    objective = jit(total)
    gradient = jit(jax.grad(total))

    @jit
    def constraints(z: Array) -> Array:
        return jnp.concatenate([jax.vmap(block.rows)(z[block.at]).ravel() for block in blocks])

    @jit
    def jacobian(z: Array) -> Array:
        return jnp.concatenate([jax.vmap(jax.jacfwd(block.rows))(z[block.at]).ravel() for block in blocks])

    @jit
    def hessian(z: Array, multipliers: Array, cost_factor: float) -> Array:
        parts = [cost_factor * jax.vmap(jax.hessian(cost))(z[cost_at])]
        for block, rows in zip(curved, row_at, strict=False):
            weighted = jax.hessian(lambda local, weights, block=block: weights @ block.rows(local))
            parts.append(jax.vmap(weighted)(z[block.at], multipliers[rows]))
        return jnp.concatenate([part.ravel() for part in parts])

    jacobian_rows, jacobian_columns = _pairs(row_at, [block.at for block in blocks])
    every_at = [cost_at, *(block.at for block in curved)]
    hessian_rows, hessian_columns = _pairs(every_at, every_at)
    upper = hessian_rows <= hessian_columns

    # A row's violation is judged as if it had a unit gradient at the guess.
    steepest = np.zeros(ends[-1])
    np.maximum.at(steepest, jacobian_rows, np.abs(jacobian(guess)) * scale[jacobian_columns])
    row_scale = 1 / np.where(steepest > 0, steepest, 1)
    is_equality = np.concatenate([np.tile(block.is_equality, len(block.at)) for block in blocks])

    is_relaxed = np.concatenate([np.full(k * r, b.is_relaxed) for b, (k, r) in zip(blocks, shapes, strict=True)])
    row_scale[is_relaxed] = 1  # the task has scaled them, and their gradient vanishes where both sides do

    # IPOPT sees y = z / scale, and scaled rows.
    jacobian_scale = row_scale[jacobian_rows] * scale[jacobian_columns]
    hessian_scale = (scale[hessian_rows] * scale[hessian_columns])[upper]

    def scaled_hessian(y: Array, multipliers: Array, cost_factor: float) -> np.ndarray:
        return np.asarray(hessian(y * scale, multipliers * row_scale, cost_factor))[upper] * hessian_scale

    solver = Ipopt(
        (int(ends[-1]), len(guess)),
        lambda y: objective(y * scale),
        lambda y: np.asarray(gradient(y * scale)) * scale,
        lambda y: np.asarray(constraints(y * scale)) * row_scale,
        Entries(jacobian_rows, jacobian_columns, lambda y: np.asarray(jacobian(y * scale)) * jacobian_scale),
        Entries(hessian_rows[upper], hessian_columns[upper], scaled_hessian),
        **({} if is_smooth else ROUGH),
    )
    _ = hessian(guess, np.zeros(ends[-1]), 1.0), constraints(guess), objective(guess), gradient(guess)  # compiles them
    z = guess
    status = ""
    violation = np.zeros(1)
    for z in chain([guess], guesses):
        for epsilon in RELAXATIONS if is_relaxed.any() else (0.0,):
            with inside("IPOPT"):
                y, status = solver.solve(z / scale, -epsilon * is_relaxed, np.where(is_equality, 0, np.inf))
            z = y * scale
            if status not in SOLVED:
                break
        values = np.asarray(constraints(z)) * row_scale + RELAXATIONS[-1] * is_relaxed
        violation = np.nan_to_num(np.where(is_equality, np.abs(values), -values), nan=np.inf)
        if status in SOLVED and violation.max() < FEASIBLE_WITHIN:
            return Solution(z, None)
        if not is_smooth and violation.max() < NEARLY_FEASIBLE:
            return Solution(z, None)
    worst = int(np.argmax(violation))
    k = int(np.searchsorted(ends, worst, side="right"))
    node, row = np.argwhere(row_at[k] == worst)[0]
    where = f" at node {node}" if len(blocks[k].at) > 1 else ""
    return Solution(z, f'"{blocks[k].names[row]}" is not met{where} (IPOPT ended with {status})')


def _pairs(rows: list[np.ndarray], columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the (row, column) of every entry in a run of dense per-node matrices."""
    grids = [np.broadcast_arrays(r[:, :, None], c[:, None, :]) for r, c in zip(rows, columns, strict=True)]
    return np.concatenate([r.ravel() for r, _ in grids]), np.concatenate([c.ravel() for _, c in grids])
