"""LP (4) and LP (5): the input that brings the next state closest to a polytope, or to a node."""

from dataclasses import dataclass

import daqp
import numpy as np

from ..plan import Plan


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ z` subject to `low <= A @ z <= high`."""

    cost: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray


def tracking_lp(
    plan: Plan, x: np.ndarray, node: int, mode: int, target: int, polytope: bool
) -> LinearProgram:
    """The unknowns are (u − ū_i) in the task's scale, then γ, then p if the target is a polytope."""
    model, weights, u_scale = plan.model, plan.task.weights, plan.task.scales[1]
    n, m = len(x), len(u_scale)
    drifted = model.step(node, mode, x, plan.u[node])
    B = model.B[mode, node] * u_scale
    inputs, states, states_now = (
        model.inputs.at(mode, node),
        model.states.at(mode, node + 1),
        model.states.at(mode, node),
    )

    # One step cannot mend every measured violation. A limit that is broken now must only get no worse.
    value_now = states_now.C @ (x - plan.x[node])
    below, above = np.maximum(states_now.low - value_now, 0), np.maximum(value_now - states_now.high, 0)
    state_value, input_value = states.C @ (drifted - plan.x[node + 1]), inputs.C[:, :n] @ (x - plan.x[node])
    limits = np.vstack([inputs.C[:, n:] * u_scale, states.C @ B])
    low = np.concatenate([inputs.low - input_value, states.low - below - state_value])
    high = np.concatenate([inputs.high - input_value, states.high + above - state_value])
    size = np.abs(limits).max(axis=1)
    steerable = size > 0

    # The weighted δ is `miss - weights * (B u - G p)`, and −γ ≤ δ ≤ γ.
    miss, eye, free = weights * (plan.x[target] - drifted), np.eye(n), np.full(n, np.inf)
    k, extra = int(steerable.sum()), n if polytope else 0
    A = np.zeros((k + 2 * n + extra, m + n + extra))
    A[:k, :m] = limits[steerable] / size[steerable, None]
    A[k : k + 2 * n, :m] = np.tile(weights[:, None] * B, (2, 1))
    A[k : k + 2 * n, m : m + n] = np.vstack([eye, -eye])
    if polytope:
        A[k:, m + n :] = np.vstack([np.tile(-weights[:, None] * plan.G[target], (2, 1)), eye])
    return LinearProgram(
        cost=np.concatenate([np.zeros(m), np.full(n, 1000.0), np.zeros(extra)]),
        A=A,
        low=np.concatenate([low[steerable] / size[steerable], miss, -free, -np.ones(extra)]),
        high=np.concatenate([high[steerable] / size[steerable], free, miss, np.ones(extra)]),
    )


def solve(lp: LinearProgram) -> np.ndarray | None:
    """The optimum, or None. Every solve starts cold, so the answer depends on the LP alone."""
    z, _, status, _ = daqp.solve(None, lp.cost, lp.A, np.minimum(lp.high, 1e30), np.maximum(lp.low, -1e30))
    return z if status > 0 and np.isfinite(z).all() else None
