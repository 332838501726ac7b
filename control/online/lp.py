"""LP (4) and LP (5): the input that brings the next state closest to a polytope, or to a node."""

from dataclasses import dataclass

import daqp
import numpy as np

from ..plan import Plan
from .riccati import solve_riccati

FAR = 1e30  # DAQP's infinity


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ z` subject to `low <= A @ z <= high`."""

    cost: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray


class TrackingLp:
    """For one node and mode. Only the bounds depend on the state, and they do so affinely.

    The unknowns are (u − ū_i) in the task's scale, then γ, then p if the target is a polytope.
    """

    def __init__(self, plan: Plan, node: int, mode: int, metric: np.ndarray, polytope: bool) -> None:
        model, u_scale = plan.model, plan.task.scales[1]
        n, m, A, B = len(metric), len(u_scale), model.A[mode, node], model.B[mode, node] * u_scale
        drift = model.step(node, mode, plan.x[node], plan.u[node]) - plan.x[node + 1]
        inputs, after, now = (
            model.inputs.at(mode, node),
            model.states.at(mode, node + 1),
            model.states.at(mode, node),
        )

        limits = np.vstack([inputs.C[:, n:] * u_scale, after.C @ B])
        size = np.abs(limits).max(axis=1)
        per_size = np.diag(1 / np.maximum(size, 1e-12))[size > 1e-12]  # drops the rows that no input moves
        k, extra = len(per_size), n if polytope else 0

        # The weighted δ is the miss at u = ū, less `metric @ (B u - G p)`, and −γ ≤ δ ≤ γ.
        rows, eye, miss, free = (
            np.zeros((k + 2 * n + extra, m + n + extra)),
            np.eye(n),
            -metric @ drift,
            np.full(n, FAR),
        )
        rows[:k, :m] = per_size @ limits
        rows[k : k + 2 * n, : m + n] = np.block([[metric @ B, eye], [metric @ B, -eye]])
        if polytope:
            rows[k:, m + n :] = np.vstack([*[-metric @ plan.G[node + 1]] * 2, eye])
        low, high = (
            per_size
            @ np.clip(np.r_[getattr(inputs, side), getattr(after, side) - after.C @ drift], -FAR, FAR)
            for side in ("low", "high")
        )
        self._rows, self._cost = rows, np.r_[np.zeros(m), np.full(n, 1000.0), np.zeros(extra)]
        self._low = np.maximum(np.r_[low, miss, -free, -np.ones(extra)], -FAR)
        self._high = np.minimum(np.r_[high, free, miss, np.ones(extra)], FAR)
        self._slope = np.vstack(
            [per_size @ np.vstack([inputs.C[:, :n], after.C @ A]), *[metric @ A] * 2, np.zeros((extra, n))]
        )
        self._now, self._excuse = now, np.zeros((len(rows), len(now.C)))
        self._excuse[:k] = per_size[:, len(inputs.C) :]

    def at(self, deviation: np.ndarray) -> LinearProgram:
        """One step cannot mend every measured violation. A limit that is broken now must only get no worse."""
        shift, value = self._slope @ deviation, self._now.C @ deviation
        below = self._excuse @ np.maximum(self._now.low - value, 0)
        above = self._excuse @ np.maximum(value - self._now.high, 0)
        return LinearProgram(self._cost, self._rows, self._low - shift - below, self._high - shift + above)


def metrics(plan: Plan) -> np.ndarray:
    """For each node, the matrix by which a miss is weighted before its 1-norm is taken."""
    if plan.task.effort is None:
        return np.broadcast_to(np.diag(plan.task.weights), plan.G.shape)
    return np.linalg.cholesky(solve_riccati(plan, plan.task.effort)[1]).swapaxes(1, 2)


def solve(lp: LinearProgram) -> np.ndarray | None:
    """The optimum, or None. Every solve starts cold, so the answer depends on the LP alone."""
    z, cost, status, _ = daqp.solve(None, lp.cost, lp.A, lp.high, lp.low)  # pyright: ignore
    return z if status > 0 and np.isfinite(z.sum()) else None
