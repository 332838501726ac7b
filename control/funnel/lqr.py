"""The linear-quadratic regulator, in discrete time.

The model is x' = A x + B u, and a step costs xᵀ Q x + uᵀ R u. A gain K is applied as u = K x, so it holds the minus
sign. A cost-to-go S prices a state as xᵀ S x.
"""

from collections.abc import Sequence

import numpy as np

Matrices = Sequence[np.ndarray] | np.ndarray  # one for each step

MOST_ITERATIONS = 100_000
CONVERGED = 1e-10  # the change of the cost-to-go in one iteration, as a share of its largest entry


def riccati_step(A: np.ndarray, B: np.ndarray, cost: np.ndarray, later: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain and the cost-to-go, one step before the cost-to-go `later`.

    `cost` is that of the step, as a quadratic form in x and u together, so it may have cross terms.
    """
    n = len(A)
    dynamics = np.hstack([A, B])
    total = cost + dynamics.T @ later @ dynamics
    K = -np.linalg.solve(total[n:, n:], total[n:, :n])
    closed_loop = np.vstack([np.eye(n), K])
    return K, closed_loop.T @ total @ closed_loop


def time_varying_lqr(
    A: Matrices, B: Matrices, Q: Matrices, R: Matrices, final: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain at each of N steps, and the cost-to-go at each of N + 1 nodes.

    `A` and `B` have a matrix for each step. `Q` and `R` may have, or may each be one matrix for all steps. `final` is
    the cost-to-go at the last node.
    """
    steps, n, m = np.shape(B)
    Q = np.broadcast_to(Q, (steps, n, n))
    R = np.broadcast_to(R, (steps, m, m))
    gains = np.empty((steps, m, n))
    costs = np.empty((steps + 1, n, n))
    costs[steps] = final
    for k in reversed(range(steps)):
        gains[k], costs[k] = riccati_step(A[k], B[k], _joint_cost(Q[k], R[k]), costs[k + 1])
    return gains, costs


def steady_lqr(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain and the cost-to-go for an endless horizon.

    Raises LinAlgError if there is none, because the inputs cannot still some motion that has a cost.
    """
    cost = _joint_cost(Q, R)
    later = Q
    for _ in range(MOST_ITERATIONS):
        K, cost_to_go = riccati_step(A, B, cost, later)
        size = np.abs(cost_to_go).max()
        if np.abs(cost_to_go - later).max() <= CONVERGED * size:
            return K, cost_to_go
        if size > 1e100:
            break
        later = cost_to_go
    raise np.linalg.LinAlgError("the LQR's cost grows without end: the inputs cannot stabilise this model")


def _joint_cost(Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    no_cross_term = np.zeros((len(Q), len(R)))
    return np.block([[Q, no_cross_term], [no_cross_term.T, R]])
