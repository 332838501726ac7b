"""Time-varying LQR along a plan, in the nominal mode."""

import numpy as np

from ..plans.plan import PathPlan


def solve_riccati(plan: PathPlan, effort: float) -> tuple[np.ndarray, np.ndarray]:
    """The gain at each step, and the cost-to-go at each node."""
    Q, R = np.diag(plan.task.weights**2), np.diag(effort / plan.task.scales[1] ** 2)
    gains, costs = [], [Q]
    for A, B in zip(plan.model.A[0, ::-1], plan.model.B[0, ::-1], strict=True):
        S = costs[-1]
        gains.append(K := np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A))
        costs.append(Q + K.T @ R @ K + (A - B @ K).T @ S @ (A - B @ K))
    return np.array(gains[::-1]), np.array(costs[::-1])
