"""Proposition 1: scales a_0 ≤ … ≤ a_N = 1 within which the funnel's laws hold on the nonlinear dynamics.

The search for each polytope's worst point is local, so the result is numerical evidence and not a proof.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import Infeasible
from ..limits import Array, Limit
from ..loop import Loop
from ..plan import PathPlan
from ..task import Task
from . import jit
from .linearise import linearise, step_limits
from .verdict import Verdict, nominal_faults

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

SLACK = 1.1  # the worst remainder that is found counts as this much larger
ROUND_OFF = 1e-9  # without this room, linear dynamics take a corner exactly to the next polytope's edge, or just past
MOST_CORNERS, SEARCH_STEPS = 1024, 8
SMALLEST = 1e-4


def closed_loop(task: Task, x: Array, u: Array, G: Array, theta: Array, model: Any) -> tuple[Callable[..., Any], Any]:
    """`outcome(node, p)`, and the nodes to call it with.

    It gives the next p, and each limit's use of its room: 0 on the plan, and 1 at the limit.
    """
    states, inputs = model.states.at(0), model.inputs.at(0)
    low, high = (np.c_[getattr(states, side)[:-1], getattr(inputs, side)] for side in ("low", "high"))

    def values(x: Array, u: Array) -> Array:
        return jnp.stack([limit.value for limit in [*task.state_limits(x), *step_limits(task, x, u, 0)]])

    def outcome(node: Any, p: Array) -> tuple[Array, Array]:
        x_i, u_i, G_i, theta_i, x_next, into_next, low, high, nominal = node
        x, u = x_i + G_i @ p, u_i + theta_i @ p
        change = values(x, u) - nominal
        return into_next @ (task.step(x, u) - x_next), jnp.maximum(change / high, change / low)

    nominal = np.asarray(jit(jax.vmap(values))(x[:-1], u))
    return outcome, (x[:-1], u, G[:-1], theta, x[1:], np.linalg.inv(G[1:]), low, high, nominal)


def find_scales(task: Task, x: np.ndarray, u: np.ndarray, G: np.ndarray, theta: np.ndarray, model: Any) -> np.ndarray:
    outcome, nodes = closed_loop(task, x, u, G, theta, model)
    n, corners = x.shape[1], _corners(x.shape[1])

    def troubles(node: Any, a: float, q: Array) -> Array:
        """At p = a q: how far the next p is past a in each direction, then the use of each limit."""
        after, use = outcome(node, a * q)
        return jnp.concatenate([after - a, -after - a, use])

    @jit
    def worst(node: Any, a: float) -> tuple[Array, Array]:
        at_corners = jax.vmap(lambda q: troubles(node, a, q))(corners)
        sizes = jnp.maximum(jnp.ptp(at_corners, axis=0), 1e-12)

        def climb(pick: Array, start: Array, size: Array) -> Array:
            def objective(q: Array) -> Array:
                return -pick @ troubles(node, a, q) / size

            search = jaxopt.ProjectedGradient(
                objective, jaxopt.projection.projection_box, stepsize=4.0, maxiter=SEARCH_STEPS,
                acceleration=False, implicit_diff=False, unroll=False,
            )  # fmt: skip
            return -size * objective(search.run(start, (-1.0, 1.0)).params)

        climbed = jax.vmap(climb)(jnp.eye(len(sizes)), corners[at_corners.argmax(axis=0)], sizes)
        found = jnp.maximum(climbed, at_corners.max(axis=0))
        return found[: 2 * n].max(), found[2 * n :].max()

    scales = np.ones(len(x))
    for i in reversed(range(len(u))):
        node, a = tuple(part[i] for part in nodes), scales[i + 1]
        while True:
            overshoot, use = (float(value) for value in worst(node, a))
            remainder = SLACK * max(overshoot, 0) + ROUND_OFF
            if a + remainder <= scales[i + 1] and use <= 1:
                break
            # The remainder is of second order, so solve a' + remainder (a'/a)² = a_{i+1}. Limits are of first.
            fits = 2 * scales[i + 1] / (1 + np.sqrt(1 + 4 * remainder * scales[i + 1] / a**2))
            a = min(fits, a / max(use, 1), a) * (1 - 1e-4)
            if not a > SMALLEST:
                raise Infeasible(f"no funnel holds on the nonlinear dynamics at node {i}. Try a shorter step.")
        scales[i] = a
    return scales


def _corners(n: int) -> Array:
    if 2**n <= MOST_CORNERS:
        return jnp.array(list(itertools.product((-1.0, 1.0), repeat=n)))
    return jnp.array(np.random.default_rng(0).choice((-1.0, 1.0), (MOST_CORNERS, n)))


def verify(plan: PathPlan, rollouts: int, seed: int) -> Verdict:
    """Follow the funnel's laws on the nonlinear dynamics, from random nodes. Half of the starts are corners."""
    task, rng, steps = plan.task, np.random.default_rng(seed), len(plan.u)
    outcome, nodes = closed_loop(task, plan.x, plan.u, plan.G, plan.theta, linearise(task, plan.x, plan.u, count=1))
    advance = jit(jax.vmap(outcome, (None, 0)))
    names = [limit.name for limit in [*task.state_limits(plan.x[0]), *step_limits(task, plan.x[0], plan.u[0], 0)]]

    begins = rng.integers(steps, size=rollouts)
    p = rng.uniform(-1, 1, (rollouts, plan.x.shape[1]))
    p[::2] = np.sign(p[::2])
    p *= plan.a[begins, None]
    escaped, violated, news = np.zeros(rollouts, bool), np.zeros(rollouts, bool), []
    for i in range(steps):
        after, use = (np.asarray(part) for part in advance(tuple(part[i] for part in nodes), p))
        is_going = (begins <= i) & ~escaped
        broken = is_going[:, None] & ~(use <= 1)
        left = is_going & ~(np.abs(after).max(axis=1) <= plan.a[i + 1])
        news += [f"{names[broken.sum(axis=0).argmax()]!r} is violated at node {i}"] if broken.any() else []
        news += [f"a rollout escapes between nodes {i} and {i + 1}"] if left.any() else []
        violated |= broken.any(axis=1)
        escaped |= left
        p = np.where(is_going[:, None], after, p)

    for name, missed in _misses(task, plan.x[-1] + p @ plan.G[-1].T):
        news += [f"{name!r} is violated at the last node"] if (missed & ~escaped).any() else []
        violated |= missed & ~escaped
    return Verdict(rollouts, int(escaped.sum()), int(violated.sum()), [*_faults(plan), *news[:1]])


def _faults(plan: PathPlan) -> Iterator[str]:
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
    for name, missed in _misses(task, plan.x[-1] + plan.a[-1] * np.asarray(_corners(plan.x.shape[1])) @ plan.G[-1].T):
        if missed.any():
            yield f"the last polytope is not inside the goal: {name!r} is violated"


def _misses(task: Task, ends: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each limit on the last node, and which of these states break it."""

    def final(x: Array) -> list[Limit]:
        return [*task.goal(x), *task.state_limits(x)]

    values = np.asarray(jit(jax.vmap(lambda x: jnp.stack([limit.value for limit in final(x)])))(ends))
    for limit, value in zip(final(ends[0]), values.T, strict=True):
        yield limit.name, ~((limit.low - limit.tolerance <= value) & (value <= limit.high + limit.tolerance))
