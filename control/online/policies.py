"""Algorithm 1 of the paper, and the baselines that it is measured against."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..plan import Plan
from .lp import solve, tracking_lp


@dataclass(frozen=True)
class Step:
    branch: str
    index: int  # the polytope that holds the state, or else the nearest node
    u: np.ndarray | None = None
    next_state: np.ndarray | None = None  # where the model says that `u` leads. None if the solve failed.


class Policy(ABC):
    has_feedback = True

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        """`elapsed` is the time since the motion began."""

    def nearest(self, x: np.ndarray) -> int:
        return int(np.argmin(np.square((x - self.plan.x[:-1]) * self.plan.task.weights).sum(axis=1)))


class FunnelPolicy(Policy):
    def __init__(self, plan: Plan, aim_at_polytope: bool = False) -> None:
        """Outside the funnel, aim at the next polytope with LP (4), or at the next node with LP (5)."""
        super().__init__(plan)
        self._aim_at_polytope = aim_at_polytope
        self._into_cube = np.linalg.inv(plan.G[:-1])  # Y_N has no law: it lies in the goal

    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        plan = self.plan
        if mode == 0:  # the only mode in which the funnel's laws hold
            # Equation (3). Every G_i has full rank, so p(x) needs no LP.
            p = np.einsum("iab,ib->ia", self._into_cube, x - plan.x[:-1])
            if len(holding := np.flatnonzero(np.abs(p).max(axis=1) <= 1)):
                i = int(holding[-1])
                u = plan.u[i] + plan.theta[i] @ p[i]
                return Step("funnel", i, u, plan.model.step(i, mode, x, u))

        i = self.nearest(x)
        z = solve(tracking_lp(plan, x, i, mode, i + 1, self._aim_at_polytope))
        if z is None:
            return Step("failed", i)
        u = plan.u[i] + z[: plan.u.shape[1]] * plan.task.scales[1]
        return Step("lp", i, u, plan.model.step(i, mode, x, u))


class OpenLoop(Policy):
    """Plays the plan by the clock."""

    has_feedback = False

    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        steps, dt = self.plan.task.horizon
        i = min(int(elapsed / dt), steps - 1)
        return Step("open_loop", i, self.plan.u[i], self.plan.x[i + 1])


class Nearest(Policy):
    """Heads for the node after the nearest one."""

    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        i = self.nearest(x)
        return Step("nearest", i, self.plan.u[i], self.plan.x[i + 1])


class Tvlqr(Policy):
    """Time-varying LQR on the nominal mode. It takes the nearest node's gain, so it can wait out a hold."""

    EFFORT = 1e-4

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        Q, R = np.diag(plan.task.weights**2), np.diag(self.EFFORT / plan.task.scales[1] ** 2)
        S, self._gains = Q, []
        for A, B in zip(plan.model.A[0, ::-1], plan.model.B[0, ::-1], strict=True):
            K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A)
            S = Q + K.T @ R @ K + (A - B @ K).T @ S @ (A - B @ K)
            self._gains.insert(0, K)

    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        i = self.nearest(x)
        u = self.plan.u[i] - self._gains[i] @ (x - self.plan.x[i])
        return Step("tvlqr", i, u, self.plan.model.step(i, 0, x, u))


@lru_cache(maxsize=4)
def make_policy(plan: Plan, name: str, aim_at_polytope: bool = False) -> Policy:
    if name == "funnel":
        return FunnelPolicy(plan, aim_at_polytope)
    return {"open_loop": OpenLoop, "nearest": Nearest, "tvlqr": Tvlqr}[name](plan)
