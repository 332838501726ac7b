"""LP (4) and LP (5): the input that brings the next state closest to a polytope, or to a node."""

import numpy as np

from ..funnel.linear_program import FAR, LinearProgram
from ..task import Task
from .path import PathFunnel


class TrackingLp:
    """For one node and mode. Only the bounds depend on the state, and they do so affinely.

    The unknowns are (u − ū_i) in the task's scale, then γ, then p if the target is a polytope.
    """

    def __init__(self, plan: PathFunnel, node: int, mode: int, cost_to_go: np.ndarray | None, polytope: bool) -> None:
        model = plan.model
        u_scale = plan.task.scales[1]
        A = model.A[mode, node]
        B = model.B[mode, node] * u_scale
        drift = model.step(node, mode, plan.x[node], plan.u[node]) - plan.x[node + 1]
        inputs = model.inputs.at(mode, node)
        after = model.states.at(mode, node + 1)
        now = model.states.at(mode, node)
        metric, steering = _weigh(plan.task, B, cost_to_go)
        n, m = B.shape
        misses = len(metric)

        limits = np.vstack([inputs.C[:, n:] * u_scale, after.C @ B])
        size = np.abs(limits).max(axis=1)
        per_size = np.diag(1 / np.maximum(size, 1e-12))[size > 1e-12]  # drops the rows that no input moves
        k = len(per_size)
        extra = n if polytope else 0

        # The weighted δ is the miss at u = ū, less `steering @ u - metric @ G p`, and −γ ≤ δ ≤ γ.
        rows = np.zeros((k + 2 * misses + extra, m + misses + extra))
        eye = np.eye(misses)
        rows[:k, :m] = per_size @ limits
        rows[k : k + 2 * misses, : m + misses] = np.block([[steering, eye], [steering, -eye]])
        if polytope:
            rows[k:, m + misses :] = np.vstack([*[-metric @ plan.G[node + 1]] * 2, np.eye(n)])
        low, high = (
            per_size @ np.clip(np.r_[getattr(inputs, side), getattr(after, side) - after.C @ drift], -FAR, FAR)
            for side in ("low", "high")
        )
        miss = -metric @ drift
        free = np.full(misses, FAR)
        self._rows = rows
        self._cost = np.r_[np.zeros(m), np.full(misses, 1000.0), np.zeros(extra)]
        self._low = np.maximum(np.r_[low, miss, -free, -np.ones(extra)], -FAR)
        self._high = np.minimum(np.r_[high, free, miss, np.ones(extra)], FAR)
        on_limits = per_size @ np.vstack([inputs.C[:, :n], after.C @ A])
        self._slope = np.vstack([on_limits, metric @ A, metric @ A, np.zeros((extra, n))])
        self._now = now
        self._excuse = np.zeros((len(rows), len(now.C)))
        self._excuse[:k] = per_size[:, len(inputs.C) :]

    def at(self, deviation: np.ndarray) -> LinearProgram:
        """One step cannot mend every measured violation. A limit that is broken now must only get no worse."""
        shift = self._slope @ deviation
        value = self._now.C @ deviation
        below = self._excuse @ np.maximum(self._now.low - value, 0)
        above = self._excuse @ np.maximum(value - self._now.high, 0)
        return LinearProgram(self._cost, self._rows, self._low - shift - below, self._high - shift + above)


def _weigh(task: Task, B: np.ndarray, cost_to_go: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """What the LP minimises is the 1-norm of `metric @ miss + steering @ u`.

    With a cost-to-go, the rows are turned so that the optimum, where no limit binds, is the LQR's input.
    """
    if cost_to_go is None or task.effort is None:
        return np.diag(task.weights), task.weights[:, None] * B
    root = np.linalg.cholesky(cost_to_go).T
    turn, steering = np.linalg.qr(np.vstack([root @ B, np.sqrt(task.effort) * np.eye(B.shape[1])]))
    return turn[: len(root)].T @ root, steering
