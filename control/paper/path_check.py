"""Testing the paper's funnel against its task as it is now. Its laws are held to the linearised model only."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..funnel.verdict import Verdict, nominal_faults
from ..loop import Loop
from ..task import Task
from .linearise import linearise, step_limits
from .path import PathFunnel
from .pwa import Rows

MOST_CORNERS = 1024
ROUND_OFF = 1e-6  # the linear model takes a corner exactly to the next polytope's edge, or just past


def verify_path(plan: PathFunnel, rollouts: int, seed: int) -> Verdict:
    """Follow the funnel's laws from random nodes. Half of the starts are corners."""
    task = plan.task
    rng = np.random.default_rng(seed)
    model = linearise(task, plan.x, plan.u, count=1)
    names = [limit.name for limit in [*task.state_limits(plan.x[0]), *step_limits(task, plan.x[0], plan.u[0], 0)]]

    first_nodes = rng.integers(len(plan.u), size=rollouts)
    p = rng.uniform(-1, 1, (rollouts, plan.x.shape[1]))  # each rollout's point of the paper's cube
    p[::2] = np.sign(p[::2])
    p *= plan.a[first_nodes, None]
    has_escaped = np.zeros(rollouts, bool)
    has_violated = np.zeros(rollouts, bool)
    failures = []
    for i in range(len(plan.u)):
        is_going = (first_nodes <= i) & ~has_escaped
        dx = p @ plan.G[i].T
        du = p @ plan.theta[i].T
        after = (dx @ model.A[0, i].T + du @ model.B[0, i].T) @ np.linalg.inv(plan.G[i + 1]).T

        breaks = np.hstack([_broken(model.states.at(0, i), dx), _broken(model.inputs.at(0, i), np.hstack([dx, du]))])
        breaks &= is_going[:, None]
        if breaks.any():
            failures.append(f"{names[breaks.sum(axis=0).argmax()]!r} is violated at node {i}")
        escapes = is_going & ~(np.abs(after).max(axis=1) <= plan.a[i + 1] * (1 + ROUND_OFF))
        if escapes.any():
            failures.append(f"a rollout escapes between nodes {i} and {i + 1}")
        has_violated |= breaks.any(axis=1)
        has_escaped |= escapes
        p = np.where(is_going[:, None], after, p)
    has_violated |= _broken(model.goal, p @ plan.G[-1].T).any(axis=1) & ~has_escaped
    return Verdict(rollouts, int(has_escaped.sum()), int(has_violated.sum()), [*_path_faults(plan), *failures[:1]])


def _path_faults(plan: PathFunnel) -> Iterator[str]:
    """Yield the faults that need no rollout."""
    task = plan.task
    nodes = list(zip(plan.x, plan.u, strict=False))
    if isinstance(task.loop, Loop):
        yield "the task now has a `loop`, which this funnel was not built for"
    complements = task.complements(*nodes[0])
    if complements and type(task).grip is Task.grip:
        yield (
            f"its laws choose the contact force of {complements[0].name!r}, which no robot commands. "
            "Give the task a `loop` that names its commands"
        )
    after = np.array([task.step(x, u) for x, u in nodes])
    yield from nominal_faults(task, plan.x, after, (step_limits(task, x, u, 0) for x, u in nodes))

    ends = plan.x[-1] + plan.a[-1] * _corners(plan.x.shape[1]) @ plan.G[-1].T
    missed = (limit.name for x in ends for limit in task.goal(x) if not limit.holds())
    for name in dict.fromkeys(missed):
        yield f"the last polytope is not inside the goal: {name!r} is violated"


def _broken(rows: Rows, deviations: np.ndarray) -> np.ndarray:
    values = deviations @ rows.C.T
    return ~((rows.low <= values) & (values <= rows.high))


def _corners(n: int) -> np.ndarray:
    """Return the corners of the cube, or a sample of them."""
    if 2**n <= MOST_CORNERS:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=n)))
    return np.random.default_rng(0).choice((-1.0, 1.0), (MOST_CORNERS, n))
