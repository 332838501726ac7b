"""Algorithm 1 of the paper, and the baselines that it is measured against."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..plan import Plan
from .lp import TrackingLp, solve
from .mpc import HORIZON, sequence_lp
from .riccati import solve_riccati


@dataclass(frozen=True)
class Step:
    branch: str
    index: int  # the polytope that holds the state, or else the nearest node
    u: np.ndarray | None = None
    next_state: np.ndarray | None = None  # where the model says that `u` leads. None if the solve failed.


class Policy(ABC):
    has_feedback = True

    def __init__(self, plan: Plan) -> None:
        self.plan, self.weights, self._u_scale = plan, plan.task.weights, plan.task.scales[1]
        self._weighted = plan.x[:-1] * self.weights
        self._half_norms = (self._weighted**2).sum(axis=1) / 2

    @abstractmethod
    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        """`elapsed` is the time since the motion began."""

    def nearest(self, x: np.ndarray) -> int:
        return int((self._half_norms - self._weighted @ (self.weights * x)).argmin())

    def _apply(self, branch: str, i: int, mode: int, x: np.ndarray, z: np.ndarray | None) -> Step:
        """`z` is an LP's solution, which begins with the change of input."""
        if z is None:
            return Step("failed", i)
        u = self.plan.u[i] + z[: len(self._u_scale)] * self._u_scale
        return Step(branch, i, u, self.plan.model.step(i, mode, x, u))


class FunnelPolicy(Policy):
    def __init__(self, plan: Plan, aim_at_polytope: bool = False) -> None:
        """Outside the funnel, aim at the next polytope with LP (4), or at the next node with LP (5)."""
        super().__init__(plan)
        into_cube = np.linalg.inv(plan.G[:-1])  # Y_N has no law: it lies in the goal
        self._into_cube = into_cube.swapaxes(0, 1).reshape(-1, plan.x.shape[1])
        self._centres = np.einsum("iab,ib->ai", into_cube, plan.x[:-1]).copy()
        costs = solve_riccati(plan, plan.task.effort)[1] if plan.task.effort else [None] * len(plan.x)
        self.lp = cache(lambda node, mode: TrackingLp(plan, node, mode, costs[node + 1], aim_at_polytope))

    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        plan = self.plan
        if mode == 0:  # the only mode in which the funnel's laws hold
            # Equation (3). Every G_i has full rank, so p(x) needs no LP.
            p = (self._into_cube @ x).reshape(self._centres.shape) - self._centres
            if len(holding := (np.abs(p).max(axis=0) <= 1).nonzero()[0]):
                i = int(holding[-1])
                u = plan.u[i] + plan.theta[i] @ p[:, i]
                return Step("funnel", i, u, plan.model.step(i, mode, x, u))
        return self._outside(x, self.nearest(x), mode)

    def _outside(self, x: np.ndarray, i: int, mode: int) -> Step:
        return self._apply("lp", i, mode, x, solve(self.lp(i, mode).at(x - self.plan.x[i])))


class MpcPolicy(FunnelPolicy):
    """Outside the funnel, plan several steps through the modes that served the nearest sample."""

    def _outside(self, x: np.ndarray, i: int, mode: int) -> Step:
        stored, modes, advance = self.plan.sequences, np.zeros(HORIZON, int), HORIZON
        if mode and len(stored.states):
            k = np.square((stored.states - x) * self.weights).sum(axis=1).argmin()
            modes, advance = stored.modes[k].copy(), int(stored.advance[k])
        modes[0] = mode
        return self._apply("mpc", i, mode, x, solve(sequence_lp(self.plan, x, i, modes, advance)))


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

    EFFORT = 1e-6  # from 1e-4 up, it drops carrots that are heavier and of another size than planned

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._gains, _ = solve_riccati(plan, plan.task.effort or self.EFFORT)

    def step(self, x: np.ndarray, mode: int, elapsed: float = 0.0) -> Step:
        i = self.nearest(x)
        u = self.plan.u[i] - self._gains[i] @ (x - self.plan.x[i])
        return Step("tvlqr", i, u, self.plan.model.step(i, 0, x, u))


@lru_cache(maxsize=4)
def make_policy(plan: Plan, name: str, aim_at_polytope: bool = False) -> Policy:
    if name == "funnel":
        return FunnelPolicy(plan, aim_at_polytope)
    return {"mpc": MpcPolicy, "open_loop": OpenLoop, "nearest": Nearest, "tvlqr": Tvlqr}[name](plan)
