"""Testing a tree of funnels against its task as it is now. The only numbers taken from the plan are its own laws
and polytopes, and the loop is integrated three times as finely as for the certificate."""

from collections.abc import Iterator
from math import inf

import jax
import numpy as np

from ..limits import Limit
from ..loop import Starts
from ..optimise import jit
from ..plans.plan import TreePlan
from .growth import FINER
from .plant import Law, Plant
from .polytope import along_chords, corners
from .servo_plant import ServoPlant
from .servoed import Servoed
from .tree import GOAL, Tree
from .verdict import Verdict, nominal_faults

BATCH = 512


def verify_tree(plan: TreePlan, rollouts: int, seed: int) -> Verdict:
    task, rng = plan.task, np.random.default_rng(seed)
    plant = ServoPlant(task, finer=3) if isinstance(task, Servoed) else Plant(task, finer=3 * FINER)
    check = _Check(plan, plant)
    faults = list(check.faults(rng))
    escapes, violations, news = check.roll_out(rollouts, rng)
    return Verdict(rollouts, escapes, violations, faults + news[:1])


class _Check:
    def __init__(self, plan: TreePlan, plant: Plant) -> None:
        self.plan, self.tree, self.plant = plan, plan.tree, plant
        self._follow = jax.jit(jax.vmap(plant.follow))
        self._final = jit(jax.vmap(plant.final_excess))

    def faults(self, rng: np.random.Generator) -> Iterator[str]:
        """Those that need no rollout."""
        plan, tree, plant, task = self.plan, self.tree, self.plant, self.plan.task
        z = tree.z[len(plan.u) : 0 : -1]
        if not np.array_equal(z[:, : plant.n], plan.x[:-1]):
            yield "its tree is not built on its trajectory"
        inputs = jit(jax.vmap(lambda z, u: plant.inputs(z[: plant.n], plant.applied(z, u))))(z, plan.u)
        limits: list[list[Limit]] = [task.input_limits(x, u) for x, u in zip(plan.x, np.asarray(inputs), strict=False)]
        after = np.asarray(jit(jax.vmap(plant.advance))(z, plan.u)[0])
        yield from nominal_faults(plan, after[:, : plant.n], limits)

        points = corners(tree.faces_of(GOAL), rng)[0]
        excess = np.asarray(self._final(tree.z[GOAL] + np.vstack([points, along_chords(points, BATCH, rng)])))
        for row in np.flatnonzero(~(excess <= 0).all(axis=0))[:1]:
            yield f"the last polytope is not inside the goal: it breaks {plant.final_names[row]!r}"
        for face in np.flatnonzero(np.abs(tree.faces) @ plant.error > 1)[:1]:
            state = list(task.states)[(np.abs(tree.faces[face]) * plant.error).argmax()]
            node = np.searchsorted(tree.ends, face, side="right")
            yield f"polytope {node} is narrower than the error with which {state!r} is measured"
        if (plant.error > tree.error).any():
            yield "it tells which polytope holds a state by a smaller error of measurement than the task now states"
        if ((tree.bounds[0] < plant.bounds[0]) | (tree.bounds[1] > plant.bounds[1])).any():
            yield "it allows larger commands than the task now does"
        within = task.starts.within if isinstance(task.starts, Starts) else inf
        if (longest := tree.steps_left.max() * plant.dt) > within:
            yield f"its longest way to the goal takes {longest:g} s, and the task allows {within:g} s"

    def roll_out(self, count: int, rng: np.random.Generator) -> tuple[int, int, list[str]]:
        """From random polytopes to the goal, with errors and disturbances at their bounds, of random signs."""
        tree, plant = self.tree, self.plant
        nodes = np.sort(rng.integers(1, len(tree.z), size=count))
        z = np.vstack([_starts(tree, *group, rng) for group in zip(*np.unique(nodes, return_counts=True), strict=True)])
        names, escapes, violations, news = plant.followed_names, 0, 0, []
        while len(z):
            law = Law(tree.z[nodes], tree.after[nodes], tree.u[nodes], tree.K[nodes])
            # An error that keeps its sign through a step moves the state furthest.
            errors = np.repeat(plant.error * rng.choice((-1, 1), (len(z), 1, plant.d)), plant.readings, axis=1)
            z, excess = self._step(z, law, errors, plant.disturbance * rng.choice((-1, 1), (len(z), plant.n)))
            broken, escaped = ~(excess <= 0), ~(_gauges(tree, tree.next[nodes], z) <= 1)
            news += [f"{names[row]!r} is violated in polytope {nodes[k]}" for k, row in np.argwhere(broken)[:1]]
            news += [f"a rollout from polytope {node} misses the next one" for node in nodes[escaped][:1]]
            escapes, violations = escapes + int(escaped.sum()), violations + int(broken.any(axis=1).sum())
            goes_on = ~escaped & ~broken.any(axis=1) & (tree.next[nodes] != GOAL)
            z, nodes = z[goes_on], tree.next[nodes[goes_on]]
        return escapes, violations, news

    def _step(self, z: np.ndarray, law: Law, errors: np.ndarray, push: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next states, and each limit's excess. In batches of one size, so that it is compiled once."""
        batches = np.resize(np.arange(len(z)), (-(-len(z) // BATCH), BATCH))
        steps = (self._follow(z[k], Law(*(part[k] for part in law)), errors[k], push[k]) for k in batches)
        after, excess = zip(*steps, strict=True)
        return np.concatenate(after)[: len(z)], np.concatenate(excess)[: len(z)]


def _starts(tree: Tree, node: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Half are corners, and the rest lie between two corners."""
    points = corners(tree.faces_of(node), rng)[0]
    first, second = rng.choice(points, (2, count))
    return tree.z[node] + first + rng.uniform(-1, 1, (count, 1)).clip(0) * (second - first)


def _gauges(tree: Tree, nodes: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Of each state in its own polytope."""
    gauges, order = np.empty(len(z)), np.argsort(nodes)
    for group in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1):
        node = nodes.item(group[0])
        gauges[group] = ((z[group] - tree.z[node]) @ tree.faces_of(node).T).max(axis=1)
    return gauges
