"""LP (4) and LP (5): the input that brings the next state closest to a polytope, or to a node."""

import numpy as np

from ..funnel.linear_program import COST_SCALE, FAR, LinearProgram
from ..task import Task
from .path import PathFunnel


class TrackingLp:
    """For one node and mode. Only the bounds depend on the state, and they do so affinely.

    The unknowns are (u − ū_i) in the task's scale, then γ, then p if the target is a polytope.
    """

    def __init__(self, plan: PathFunnel, node: int, mode: int, cost_to_go: np.ndarray | None, polytope: bool) -> None:
        model = plan.model
        _, u_scale = plan.task.scales
        A = model.A[mode, node]
        B = model.B[mode, node] * u_scale
        n, m = B.shape
        drift = model.step(node, mode, plan.x[node], plan.u[node]) - plan.x[node + 1]

        # The first rows are the limits on this input and on the next state. Those that no input moves are dropped.
        inputs = model.inputs.at(mode, node)
        after = model.states.at(mode, node + 1)
        limits = np.vstack([inputs.C[:, n:] * u_scale, after.C @ B])
        size = np.abs(limits).max(axis=1)
        per_size = np.diag(1 / np.maximum(size, 1e-12))[size > 1e-12]
        low = per_size @ np.clip(np.concatenate([inputs.low, after.low - after.C @ drift]), -FAR, FAR)
        high = per_size @ np.clip(np.concatenate([inputs.high, after.high - after.C @ drift]), -FAR, FAR)
        limit_slopes = per_size @ np.vstack([inputs.C[:, :n], after.C @ A])

        # Then comes −γ ≤ δ ≤ γ, where the weighted δ is the miss at u = ū, less `steering @ u - metric @ G p`.
        # The last rows keep p within the cube.
        metric, steering = _weigh(plan.task, B, cost_to_go)
        miss = -metric @ drift
        k = len(per_size)
        gammas = len(metric)
        ps = n if polytope else 0
        eye = np.eye(gammas)
        rows = np.zeros((k + 2 * gammas + ps, m + gammas + ps))
        rows[:k, :m] = per_size @ limits
        rows[k : k + 2 * gammas, : m + gammas] = np.block([[steering, eye], [steering, -eye]])
        if polytope:
            on_p = -metric @ plan.G[node + 1]
            rows[k:, m + gammas :] = np.vstack([on_p, on_p, np.eye(n)])

        free = np.full(gammas, FAR)
        self._rows = rows
        self._cost = np.concatenate([np.zeros(m), np.full(gammas, COST_SCALE, float), np.zeros(ps)])
        self._low = np.maximum(np.concatenate([low, miss, -free, -np.ones(ps)]), -FAR)
        self._high = np.minimum(np.concatenate([high, free, miss, np.ones(ps)]), FAR)
        self._slope = np.vstack([limit_slopes, metric @ A, metric @ A, np.zeros((ps, n))])
        self._now = model.states.at(mode, node)
        self._excuse = np.zeros((len(rows), len(self._now.C)))  # from a limit that is broken now to its row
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
