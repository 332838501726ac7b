"""The online half of the paper's MPC variant: one LP over several steps, with their modes fixed."""

import numpy as np

from ..funnel.linear_program import COST_SCALE, LinearProgram
from .path import PathFunnel

HORIZON = 4
SLACK_PRICE = 10.0  # on the states' limits, which a measured state may have broken already


def sequence_lp(plan: PathFunnel, x: np.ndarray, node: int, modes: np.ndarray, advance: int) -> LinearProgram:
    """The unknowns are each step's (u − ū) in the task's scale, then each step's γ, then one slack."""
    model = plan.model
    weights = plan.task.weights
    u_scale = plan.task.scales[1]
    last = len(plan.u) - 1
    n = len(x)
    m = len(u_scale)
    steps = len(modes)
    pick = np.eye(steps * (m + n) + 1)
    inputs = pick[: steps * m].reshape(steps, m, -1)
    misses = pick[steps * m : -1].reshape(steps, n, -1)
    rows = [pick[-1:]]
    low = [np.zeros(1)]
    high = [np.full(1, np.inf)]

    def bound(left: np.ndarray, lowest: np.ndarray, highest: np.ndarray, give: np.ndarray | None = None) -> None:
        size = np.abs(left).max(axis=1)
        keep = size > 1e-12
        left = left[keep] / size[keep, None]
        lowest = lowest[keep] / size[keep]
        highest = highest[keep] / size[keep]
        free = np.full(len(left), np.inf)
        rows.extend([left] if give is None else [left + give, left - give])
        low.extend([lowest] if give is None else [lowest, -free])
        high.extend([highest] if give is None else [free, highest])

    # The state is drift + gain @ unknowns.
    drift = x
    gain = np.zeros((n, len(pick)))
    for t, mode in enumerate(modes):
        i = min(node + t, last)
        change = u_scale[:, None] * inputs[t]
        limits = model.inputs.at(mode, i)
        states = model.states.at(mode, i)
        value = limits.C[:, :n] @ (drift - plan.x[i])
        bound(limits.C @ np.vstack([gain, change]), limits.low - value, limits.high - value)
        value = states.C @ (drift - plan.x[i])
        bound(states.C @ gain, states.low - value, states.high - value, pick[-1])

        drift = model.step(i, mode, drift, plan.u[i])
        gain = model.A[mode, i] @ gain + model.B[mode, i] @ change
        error = weights * (plan.x[np.clip(node + advance - steps + t + 1, 0, last + 1)] - drift)
        rows += [weights[:, None] * gain + misses[t], weights[:, None] * gain - misses[t]]
        low += [error, np.full(n, -np.inf)]
        high += [np.full(n, np.inf), error]
    cost = COST_SCALE * (misses.sum(axis=(0, 1)) + SLACK_PRICE * pick[-1])
    return LinearProgram(cost, np.vstack(rows), np.concatenate(low), np.concatenate(high))
