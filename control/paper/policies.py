"""Algorithm 1 of the paper, and the baselines that it is measured against."""

from abc import abstractmethod
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..contact.scene import PERIOD
from ..funnel.linear_program import solve
from ..funnel.lqr import time_varying_lqr
from ..funnel.staged import StagedTask
from ..funnel.tree import GOAL
from ..tracking.policy import Policy, Step, check_name
from ..tracking.servo_law import Law, LeadLaw, Place, ServoLaw
from .lp import TrackingLp
from .mpc import HORIZON, sequence_lp
from .path import PathFunnel


class PathPolicy(Policy):
    """A policy along one trajectory. `decide` remembers nothing, so trackers may share the policy through it."""

    has_feedback = True
    law: Law | None = None  # of the plan's certified funnel, if the policy follows that

    def __init__(self, plan: PathFunnel) -> None:
        self.plan = plan
        self.weights = plan.task.weights
        _, self._u_scale = plan.task.scales
        self._weighted_nodes = plan.x[:-1] * self.weights
        self._half_norms = (self._weighted_nodes**2).sum(axis=1) / 2
        self._calls = 0
        self._place = Place()

    def step(self, x: Any, mode: int = 0, elapsed: float | None = None, grip: Any = None) -> Step:
        """`elapsed` is the time since the motion began, and `grip` the robot's position, by default where x has it.

        By default, each call is one step of the plan later, or one reading if the policy follows a certified funnel.
        """
        task = self.plan.task
        law = self.law
        x = task.as_state(x)
        if elapsed is None:
            elapsed = (self._calls + 0.5) * (PERIOD if law else task.horizon[1])
        self._calls += 1
        step = self.decide(x, mode, elapsed)
        if law is None:
            return step
        grip = task.grip(x, 0 * self.plan.u[0], 0.0) if grip is None else np.asarray(grip, float)
        lead = law.step(self._place, elapsed, x, grip, mode)
        if lead is None or self._place.is_doubted:
            self._place.node = GOAL  # The caller sends only the leads that are certified.
            return step
        return replace(step, branch=law.branch, certified=law.has_gains, lead=lead)

    @abstractmethod
    def decide(self, x: np.ndarray, mode: int, elapsed: float) -> Step:
        """Return the step by the force-level model alone."""

    def nearest(self, x: np.ndarray) -> int:
        """Return the node that is nearest to x, by the task's weights. The last one has no law, so it is left out."""
        return int((self._half_norms - self._weighted_nodes @ (self.weights * x)).argmin())

    def _apply(self, branch: str, i: int, mode: int, x: np.ndarray, solution: np.ndarray | None) -> Step:
        """Return the step for an LP's solution, which begins with the change of input."""
        if solution is None:
            return Step("failed", i)
        u = self.plan.u[i] + solution[: len(self._u_scale)] * self._u_scale
        return Step(branch, i, u, self.plan.model.step(i, mode, x, u))


class FunnelPolicy(PathPolicy):
    """Inside a polytope, its law. Outside, LP (4) aims at the next polytope, or LP (5) at the next node."""

    has_gains = True

    def __init__(self, plan: PathFunnel, aim_at_polytope: bool = False) -> None:
        super().__init__(plan)
        if isinstance(plan.task, StagedTask) and plan.funnel:
            self.law = ServoLaw(plan.task, plan.funnel, self.has_gains)
        elif isinstance(plan.task, StagedTask) and plan.tree:
            self.law = LeadLaw(plan.task, plan.tree, self.has_gains)
        into_cube = np.linalg.inv(plan.G[:-1])  # Y_N has no law: it lies in the goal
        self._into_cube = into_cube.swapaxes(0, 1).reshape(-1, plan.x.shape[1])
        self._centres = np.einsum("iab,ib->ai", into_cube, plan.x[:-1]).copy()
        costs = _lqr(plan, plan.task.effort)[1] if plan.task.effort else [None] * len(plan.x)
        self.lp = cache(lambda node, mode: TrackingLp(plan, node, mode, costs[node + 1], aim_at_polytope))

    def decide(self, x: np.ndarray, mode: int, elapsed: float) -> Step:
        if mode == 0:  # the only mode in which the funnel's laws hold
            # This is equation (3). Every G_i has full rank, so p(x) needs no LP.
            p = (self._into_cube @ x).reshape(self._centres.shape) - self._centres
            (holding,) = (np.abs(p).max(axis=0) <= 1).nonzero()
            if len(holding):
                last = int(holding[-1])
                return self._inside(x, last, p[:, last])
        return self._outside(x, self.nearest(x), mode)

    def _inside(self, x: np.ndarray, i: int, p: np.ndarray) -> Step:
        u = self.plan.u[i] + self.plan.theta[i] @ p
        return Step("funnel", i, u, self.plan.model.step(i, 0, x, u))

    def _outside(self, x: np.ndarray, i: int, mode: int) -> Step:
        return self._apply("lp", i, mode, x, solve(self.lp(i, mode).at(x - self.plan.x[i])))


class Feedforward(FunnelPolicy):
    """The funnel with every gain zero and no LP. It still finds its node, and predicts from the measured state."""

    has_gains = False

    def _inside(self, x: np.ndarray, i: int, p: np.ndarray) -> Step:
        return self._outside(x, i, 0)

    def _outside(self, x: np.ndarray, i: int, mode: int) -> Step:
        return self._apply("feedforward", i, mode, x, np.zeros(len(self._u_scale)))


class MpcPolicy(FunnelPolicy):
    """Outside the funnel, it plans several steps through the modes that served the nearest sample."""

    def __init__(self, plan: PathFunnel) -> None:
        from .sequences import find_sequences  # SciPy is slow to import, and no other policy needs it

        super().__init__(plan)
        self.samples = plan.sequences
        if not len(self.samples.states):
            self.samples = find_sequences(plan.task, plan.x, plan.u, plan.model)

    def _outside(self, x: np.ndarray, i: int, mode: int) -> Step:
        samples = self.samples
        modes = np.zeros(HORIZON, int)
        advance = HORIZON
        if mode and len(samples.states):
            nearest = np.square((samples.states - x) * self.weights).sum(axis=1).argmin()
            modes = samples.modes[nearest].copy()
            advance = int(samples.advance[nearest])
        modes[0] = mode
        return self._apply("mpc", i, mode, x, solve(sequence_lp(self.plan, x, i, modes, advance)))


class OpenLoop(PathPolicy):
    """It plays the plan by the clock."""

    has_feedback = False

    def decide(self, x: np.ndarray, mode: int, elapsed: float) -> Step:
        steps, dt = self.plan.task.horizon
        i = min(int(elapsed / dt), steps - 1)
        return Step("open_loop", i, self.plan.u[i], self.plan.x[i + 1])


class Nearest(PathPolicy):
    """It heads for the node after the nearest one."""

    def decide(self, x: np.ndarray, mode: int, elapsed: float) -> Step:
        i = self.nearest(x)
        return Step("nearest", i, self.plan.u[i], self.plan.x[i + 1])


class Tvlqr(PathPolicy):
    """Time-varying LQR on the nominal mode. It takes the nearest node's gain, so it can wait out a hold."""

    EFFORT = 1e-6  # from 1e-4 up, it drops carrots that are heavier and of another size than planned

    def __init__(self, plan: PathFunnel) -> None:
        super().__init__(plan)
        self._gains, _ = _lqr(plan, plan.task.effort or self.EFFORT)

    def decide(self, x: np.ndarray, mode: int, elapsed: float) -> Step:
        i = self.nearest(x)
        u = self.plan.u[i] + self._gains[i] @ (x - self.plan.x[i])
        return Step("tvlqr", i, u, self.plan.model.step(i, 0, x, u))


def _lqr(plan: PathFunnel, effort: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains and the costs-to-go along the plan, in the nominal mode."""
    _, u_scale = plan.task.scales
    Q = np.diag(plan.task.weights**2)
    R = np.diag(effort / u_scale**2)
    return time_varying_lqr(plan.model.A[0], plan.model.B[0], Q, R, final=Q)


def new_policy(plan: PathFunnel, name: str, aim_at_polytope: bool = False) -> PathPolicy:
    check_name(name)
    if name == "funnel":
        return FunnelPolicy(plan, aim_at_polytope)
    others = {"mpc": MpcPolicy, "feedforward": Feedforward, "open_loop": OpenLoop, "nearest": Nearest, "tvlqr": Tvlqr}
    return others[name](plan)


shared_policy = lru_cache(maxsize=4)(new_policy)  # for callers of `decide` alone
