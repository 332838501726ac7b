"""Algorithm 1 of the paper."""

from dataclasses import dataclass

import numpy as np

from ..plan import Plan
from .lp import solve, tracking_lp


@dataclass(frozen=True)
class Step:
    branch: str  # funnel, lp, or failed
    index: int  # the polytope that holds the state, or else the nearest node
    u: np.ndarray | None = None
    next_state: np.ndarray | None = None  # where the model says that `u` leads


class FunnelPolicy:
    def __init__(self, plan: Plan, aim_at_polytope: bool = False) -> None:
        """Outside the funnel, aim at the next polytope with LP (4), or at the next node with LP (5)."""
        self.plan, self._aim_at_polytope = plan, aim_at_polytope
        self._into_cube = np.linalg.inv(plan.G[:-1])  # Y_N has no law: it lies in the goal

    def step(self, x: np.ndarray, mode: int) -> Step:
        plan, offsets = self.plan, x - self.plan.x[:-1]

        # Equation (3). Every G_i has full rank, so p(x) needs no LP. The laws hold in the nominal mode.
        p = np.einsum("iab,ib->ia", self._into_cube, offsets)
        holding = np.flatnonzero(np.abs(p).max(axis=1) <= 1)
        if mode == 0 and len(holding):
            i = int(holding[-1])
            u = plan.u[i] + plan.theta[i] @ p[i]
            return Step("funnel", i, u, plan.model.step(i, mode, x, u))

        i = int(np.argmin(np.square(offsets * plan.task.weights).sum(axis=1)))
        z = solve(tracking_lp(plan, x, i, mode, i + 1, self._aim_at_polytope))
        if z is None:
            return Step("failed", i)
        u = plan.u[i] + z[: plan.u.shape[1]] * plan.task.scales[1]
        return Step("lp", i, u, plan.model.step(i, mode, x, u))
