"""Testing the paper's funnel against its task as it is now. Its laws are held to the linearised model only."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..funnel.verdict import Verdict, nominal_faults
from ..loop import Loop
from ..plans.plan import PathPlan
from ..task import Task
from .linearise import linearise, step_limits
from .pwa import Rows

MOST_CORNERS = 1024
ROUND_OFF = 1e-6  # the linear model takes a corner exactly to the next polytope's edge, or just past


def verify_path(plan: PathPlan, rollouts: int, seed: int) -> Verdict:
    """Follow the funnel's laws from random nodes. Half of the starts are corners."""
    task, rng, steps = plan.task, np.random.default_rng(seed), len(plan.u)
    model = linearise(task, plan.x, plan.u, count=1)
    names = [limit.name for limit in [*task.state_limits(plan.x[0]), *step_limits(task, plan.x[0], plan.u[0], 0)]]

    begins = rng.integers(steps, size=rollouts)
    p = rng.uniform(-1, 1, (rollouts, plan.x.shape[1]))
    p[::2] = np.sign(p[::2])
    p *= plan.a[begins, None]
    escaped, violated, news = np.zeros(rollouts, bool), np.zeros(rollouts, bool), []
    for i in range(steps):
        dx, du = p @ plan.G[i].T, p @ plan.theta[i].T
        after = (dx @ model.A[0, i].T + du @ model.B[0, i].T) @ np.linalg.inv(plan.G[i + 1]).T
        is_going = (begins <= i) & ~escaped
        broken = np.c_[_broken(model.states.at(0, i), dx), _broken(model.inputs.at(0, i), np.c_[dx, du])]
        broken &= is_going[:, None]
        left = is_going & ~(np.abs(after).max(axis=1) <= plan.a[i + 1] * (1 + ROUND_OFF))
        news += [f"{names[broken.sum(axis=0).argmax()]!r} is violated at node {i}"] if broken.any() else []
        news += [f"a rollout escapes between nodes {i} and {i + 1}"] if left.any() else []
        violated |= broken.any(axis=1)
        escaped |= left
        p = np.where(is_going[:, None], after, p)
    violated |= _broken(model.goal, p @ plan.G[-1].T).any(axis=1) & ~escaped
    return Verdict(rollouts, int(escaped.sum()), int(violated.sum()), [*path_faults(plan), *news[:1]])


def path_faults(plan: PathPlan) -> Iterator[str]:
    """Those that need no rollout."""
    task, nodes = plan.task, list(zip(plan.x, plan.u, strict=False))
    if isinstance(task.loop, Loop):
        yield "the task now has a `loop`, which this funnel was not built for"
    if (pairs := task.complements(*nodes[0])) and type(task).grip is Task.grip:
        yield (
            f"its laws choose the contact force of {pairs[0].name!r}, which no robot commands. "
            "Give the task a `loop` that names its commands"
        )
    after = np.array([task.step(x, u) for x, u in nodes])
    yield from nominal_faults(plan, after, (step_limits(task, x, u, 0) for x, u in nodes))
    ends = plan.x[-1] + plan.a[-1] * _corners(plan.x.shape[1]) @ plan.G[-1].T
    limits = (limit for x in ends for limit in task.goal(x))
    missed = (it.name for it in limits if not it.low - it.tolerance <= it.value <= it.high + it.tolerance)
    for name in dict.fromkeys(missed):
        yield f"the last polytope is not inside the goal: {name!r} is violated"


def _broken(rows: Rows, deviations: np.ndarray) -> np.ndarray:
    values = deviations @ rows.C.T
    return ~((rows.low <= values) & (values <= rows.high))


def _corners(n: int) -> np.ndarray:
    if 2**n <= MOST_CORNERS:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=n)))
    return np.random.default_rng(0).choice((-1.0, 1.0), (MOST_CORNERS, n))
