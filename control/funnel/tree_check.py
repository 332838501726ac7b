"""Testing a tree of funnels against its task as it is now.

The only numbers that are taken from the tree are its own laws and polytopes. The loop is integrated three times as
finely as it was for the certificate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf

import jax
import numpy as np

from ..loop import Starts
from ..optimise import jit
from ..task import Task
from .growth import FINER
from .plant import Law, Plant
from .polytope import along_chords, corners
from .tree import GOAL, Tree
from .verdict import ROLLOUTS, Verdict, nominal_faults

BATCH = 512  # rollouts in one call. With one size, the step is compiled only once.
MOST_PRUNINGS = 8


class Refuted(Exception):
    """A certificate fails `verify`. The message is the first fault, and `nodes` are the polytopes that are too wide."""

    def __init__(self, fault: str, nodes: set[int]) -> None:
        super().__init__(fault)
        self.nodes = nodes


@dataclass
class Failures:
    """What went wrong in some rollouts."""

    escapes: int = 0
    violations: int = 0
    first: str | None = None  # in words
    nodes: set[int] = field(default_factory=set)  # those whose laws failed


class Verifier:
    """It holds the compiled loop of one task, and can test any of that task's trees."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.plant = Plant(task, finer=3 * FINER)
        self._follow = jax.jit(jax.vmap(self.plant.follow))
        self._final_excess = jit(jax.vmap(self.plant.final_excess))
        self._nominal_step = jit(jax.vmap(self._step_and_inputs))

    def verify(self, tree: Tree, rollouts: int, seed: int) -> Verdict:
        return self._examine(tree, rollouts, seed)[0]

    def passing_part(self, tree: Tree, least_nodes: int, progress: Callable[[str], None]) -> Tree:
        """Return the tree without whatever `verify` would refuse. Raises Refuted if that is in its first nodes."""
        verdict, failed = self._examine(tree, ROLLOUTS, seed=0)
        for _ in range(MOST_PRUNINGS):
            if not failed or min(failed) < least_nodes:
                break
            pruned = tree.without(failed)
            progress(f"keeping {len(pruned.z)} of {len(tree.z)} polytopes, since {verdict.faults[-1]}")
            tree = pruned
            verdict, failed = self._examine(tree, ROLLOUTS, seed=0)
        if verdict.first:
            raise Refuted(verdict.first, failed)
        return tree

    def _examine(self, tree: Tree, rollouts: int, seed: int) -> tuple[Verdict, set[int]]:
        """Return the verdict, and the nodes whose polytopes are too wide."""
        rng = np.random.default_rng(seed)
        goal_faults = list(self._goal_faults(tree, rng))
        faults = [*self._trunk_faults(tree), *goal_faults, *self._bound_faults(tree)]
        failures = self._roll_out(tree, rollouts, rng)
        if goal_faults:
            failures.nodes.add(GOAL)
        if failures.first:
            faults.append(failures.first)
        return Verdict(rollouts, failures.escapes, failures.violations, faults), failures.nodes

    def _step_and_inputs(self, z: jax.Array, command: jax.Array) -> tuple[jax.Array, jax.Array]:
        plant = self.plant
        after, _ = plant.advance(z, command)
        return after[: plant.n], plant.inputs(z[: plant.n], plant.applied(z, command))

    def _trunk_faults(self, tree: Tree) -> Iterator[str]:
        steps = self.task.horizon[0]
        z = tree.z[steps::-1]
        x = z[:, : self.plant.n]
        after, inputs = map(np.asarray, self._nominal_step(z[:-1], tree.u[steps:0:-1]))
        yield from nominal_faults(self.task, x, after, map(self.task.input_limits, x, inputs))

    def _goal_faults(self, tree: Tree, rng: np.random.Generator) -> Iterator[str]:
        points, _ = corners(tree.faces_of(GOAL), rng)
        points = np.vstack([points, along_chords(points, BATCH, rng)])
        is_met = (np.asarray(self._final_excess(tree.z[GOAL] + points)) <= 0).all(axis=0)
        if not is_met.all():
            yield f"the last polytope is not inside the goal: it breaks {self.plant.final_names[is_met.argmin()]!r}"

    def _bound_faults(self, tree: Tree) -> Iterator[str]:
        """Compare what the tree was built for with what the task now states."""
        plant = self.plant
        is_narrow = np.abs(tree.faces) @ plant.error > 1
        if is_narrow.any():
            face = is_narrow.argmax()
            state = list(self.task.states)[(np.abs(tree.faces[face]) * plant.error).argmax()]
            node = np.searchsorted(tree.ends, face, side="right")
            yield f"polytope {node} is narrower than the error with which {state!r} is measured"
        if (plant.error > tree.error).any():
            yield "it tells which polytope holds a state by a smaller error of measurement than the task now states"
        if (tree.bounds[0] < plant.bounds[0]).any() or (tree.bounds[1] > plant.bounds[1]).any():
            yield "it allows larger commands than the task now does"
        allowed = self.task.starts.within if isinstance(self.task.starts, Starts) else inf
        longest = tree.steps_left.max() * plant.dt
        if longest > allowed:
            yield f"its longest way to the goal takes {longest:g} s, and the task allows {allowed:g} s"

    def _roll_out(self, tree: Tree, count: int, rng: np.random.Generator) -> Failures:
        """Go from random polytopes to the goal, with errors and disturbances at their bounds, of random signs."""
        nodes = np.sort(rng.integers(1, len(tree.z), size=count))
        groups = zip(*np.unique(nodes, return_counts=True), strict=True)
        z = np.vstack([_starts(tree, node, size, rng) for node, size in groups])
        failures = Failures()
        while len(z):
            z, excess = self._step(tree, nodes, z, rng)
            is_broken = ~(excess <= 0)
            has_broken = is_broken.any(axis=1)
            has_escaped = ~(_gauges(tree, tree.next[nodes], z) <= 1)
            if has_broken.any() and not failures.first:
                rollout, row = np.argwhere(is_broken)[0]
                failures.first = f"{self.plant.followed_names[row]!r} is violated in polytope {nodes[rollout]}"
            if has_escaped.any() and not failures.first:
                failures.first = f"a rollout from polytope {nodes[has_escaped.argmax()]} misses the next one"
            failures.escapes += int(has_escaped.sum())
            failures.violations += int(has_broken.sum())
            failures.nodes.update(nodes[has_escaped | has_broken].tolist())

            goes_on = ~has_escaped & ~has_broken & (tree.next[nodes] != GOAL)
            z = z[goes_on]
            nodes = tree.next[nodes[goes_on]]
        return failures

    def _step(
        self, tree: Tree, nodes: np.ndarray, z: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where each node's law takes its state, and each limit's excess on the way."""
        plant = self.plant
        count = len(z)
        errors = plant.error * rng.choice((-1, 1), (count, plant.d))
        pushes = plant.disturbance * rng.choice((-1, 1), (count, plant.n))
        results = []
        for first in range(0, count, BATCH):
            batch = np.arange(first, first + BATCH) % count
            at = nodes[batch]
            law = Law(tree.z[at], tree.u[at], tree.K[at])
            results.append(self._follow(z[batch], law, errors[batch], pushes[batch]))
        after, excess = zip(*results, strict=True)
        return np.concatenate(after)[:count], np.concatenate(excess)[:count]


def _starts(tree: Tree, node: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return states of one polytope. Half are corners, and the rest lie between two corners."""
    points, _ = corners(tree.faces_of(node), rng)
    first, second = rng.choice(points, (2, count))
    shares = np.maximum(rng.uniform(-1, 1, (count, 1)), 0)
    return tree.z[node] + first + shares * (second - first)


def _gauges(tree: Tree, nodes: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the gauge of each state in its own node's polytope."""
    gauges = np.empty(len(z))
    order = np.argsort(nodes)
    for group in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1):
        node = nodes.item(group[0])
        gauges[group] = ((z[group] - tree.z[node]) @ tree.faces_of(node).T).max(axis=1)
    return gauges
