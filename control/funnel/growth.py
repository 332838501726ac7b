"""Growing a tree of funnels: draw a start that is not covered, plan from it into the tree, and build its funnel."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...documents.cores import usable_cores
from ..loop import Starts
from .cutting import Cutter, NoRoom
from .lqr import riccati_step
from .plant import Law, Plant
from .shooting import Gauge, Shooter
from .steering import steer
from .tree import GOAL, OF_EACH_NODE, Tree

AT_ONCE = 8  # starts that are worked on together. It is fixed, so that the tree does not depend on the cores.
DEEP = 0.5  # the gauge at which a branch joins a polytope at once,
DEEP_ENOUGH = 0.8  # and for want of better
TRUNK_TARGETS = 6  # how many polytopes a search aims at, of the trunk,
TREE_TARGETS = 24  # and of the whole tree
LOOKS_AHEAD = 12  # the LP's steps
LOST = 4.0  # by what factor the LP may drift away from the tree before it is given up
FINER = 4  # where a contact begins within a step, integration is good enough to plan with but not to certify
ARRIVAL = 30.0  # the LQR's price on the goal's faces, against 1 on the task's weights

Driver = Callable[[int, np.ndarray], np.ndarray | None]  # takes a step's number and state, and gives its command


@dataclass(frozen=True)
class Built:
    """One node of a `Tree`, with the cost-to-go from which an earlier node's gain is found."""

    z: np.ndarray
    u: np.ndarray
    K: np.ndarray
    A: np.ndarray
    B: np.ndarray
    after: np.ndarray
    next: int
    faces: np.ndarray
    cost_to_go: np.ndarray


class Junction(NamedTuple):
    """Where a motion could join the tree. The deepest sorts first."""

    gauge: float
    steps: int
    node: int


class Grower:
    def __init__(self, plant: Plant, cutter: Cutter) -> None:
        self.plant = plant
        self.nodes: list[Built] = []
        self._cutter = cutter
        self._trunk_nodes = 0

    def build_trunk(self, z: np.ndarray, u: np.ndarray, reserves: np.ndarray) -> None:
        """Build the funnel about this trajectory, from its end. Raises NoRoom, and keeps the nodes made by then.

        `reserves` has the cutter's for each node, from the goal back.
        """
        d = self.plant.d
        m = self.plant.m
        faces = self._cutter.goal(z[-1], u[-1], reserves[GOAL])
        no_law = {"K": np.zeros((m, d)), "A": np.zeros((d, d)), "B": np.zeros((d, m)), "after": z[-1]}
        self.nodes.append(Built(z[-1], u[-1], **no_law, next=GOAL, faces=faces, cost_to_go=ARRIVAL * faces.T @ faces))
        self._trunk_nodes = len(z)
        self._add(self._funnel(z[:-1], u, GOAL, reserves[1:]))

    def tree(self) -> Tree:
        plant = self.plant
        return Tree(
            **{name: np.array([getattr(node, name) for node in self.nodes]) for name in OF_EACH_NODE},
            faces=np.vstack([node.faces for node in self.nodes]),
            ends=np.cumsum([len(node.faces) for node in self.nodes]),
            bounds=plant.bounds,
            error=plant.error,
            disturbance=plant.disturbance,
            z_scale=plant.z_scale,
            u_scale=plant.u_scale,
        )

    def cover(self, starts: Starts) -> Iterator[int]:
        """Add a branch for each drawn start that is not yet covered. Yields how many have been dealt with."""
        plant = self.plant
        tree = self.tree()
        drawn = np.random.default_rng(0).uniform(starts.low, starts.high, (starts.samples, plant.n))
        shooter = Shooter(plant, tree.z[GOAL], tree.u[GOAL])
        waiting = []
        # Threads suffice, since JAX and Qhull let go of the interpreter, and they need no task to be pickled.
        pool = ThreadPoolExecutor(min(usable_cores(), AT_ONCE))
        try:
            for number, x in enumerate(drawn, 1):
                z = plant.begin(x)
                _, is_covered = tree.locate(z)
                if not is_covered:
                    waiting.append((z, np.random.default_rng(number)))
                if len(waiting) == AT_ONCE or number == len(drawn):
                    jobs = [pool.submit(self._branch, tree, shooter, starts.within, *job) for job in waiting]
                    for branch in [job.result() for job in jobs]:
                        self._add(branch)
                    tree = self.tree()
                    waiting = []
                    yield number
        finally:
            pool.shutdown(cancel_futures=True)

    def _add(self, funnel: Iterable[Built]) -> None:
        """The first node leads into the tree, and each other one into the one before it."""
        for k, node in enumerate(funnel):
            self.nodes.append(replace(node, next=len(self.nodes) - 1) if k else node)

    def _branch(
        self, tree: Tree, shooter: Shooter, within: float, start: np.ndarray, rng: np.random.Generator
    ) -> list[Built]:
        """The LP often finds the way from a start that is near the tree. Otherwise it is searched for."""
        furthest = LOST * tree.gauges(start).min()

        def by_lp(t: int, z: np.ndarray) -> np.ndarray | None:
            if t > LOOKS_AHEAD / 2 and tree.gauges(z).min() > furthest:
                return None
            node, _ = tree.locate(z)
            return steer(tree, node, z, LOOKS_AHEAD, self.plant.planned_bounds)

        if branch := self._join(tree, within, start, by_lp):
            return branch
        motion = shooter.search(start, self._target(tree, rng), rng)
        if motion.miss > 1:
            return []
        return self._join(tree, within, start, lambda t, _: motion.u[t] if t < len(motion.u) else None)

    def _target(self, tree: Tree, rng: np.random.Generator) -> Gauge:
        """Return the least gauge among some of the polytopes, as a function."""
        of_trunk = np.linspace(0, self._trunk_nodes - 1, TRUNK_TARGETS).astype(int)
        chosen = np.unique([*of_trunk, *rng.choice(len(tree.z), TREE_TARGETS)])
        faces = [tree.faces_of(node) for node in chosen]
        offsets = np.concatenate([rows @ tree.z[node] for rows, node in zip(faces, chosen, strict=True)])
        firsts = np.cumsum([0, *map(len, faces[:-1])])
        columns = np.vstack(faces).T
        return lambda z: np.maximum.reduceat(z @ columns - offsets, firsts, axis=1).min(axis=1)

    def _join(self, tree: Tree, within: float, start: np.ndarray, driver: Driver) -> list[Built]:
        """Follow the commands until they lead deep into the tree, and build back from there while there is room."""
        z = [start]
        u = []
        junctions = []
        for t in range(self.plant.task.horizon[0] + 1):
            is_in_time = (tree.steps_left + t) * self.plant.dt <= within
            gauges = np.where(is_in_time, tree.gauges(z[-1]), np.inf)
            junctions.append(Junction(gauges.min(), t, int(gauges.argmin())))
            command = None if gauges.min() <= DEEP else driver(t, z[-1])
            if command is None:
                break
            u.append(command)
            z.append(self.plant.linearised(z[-1], command).after)
            if not np.isfinite(z[-1]).all():
                break

        best = min(junctions)
        branch = []
        if best.gauge <= DEEP_ENOUGH:
            with suppress(NoRoom):
                for node in self._funnel(np.array(z[: best.steps]), np.array(u[: best.steps]), best.node, repeat(0.0)):
                    branch.append(node)
        return branch

    def _funnel(self, z: np.ndarray, u: np.ndarray, joins: int, reserves: Iterable[float]) -> Iterator[Built]:
        """Yield the nodes backwards, from the node that they join. The gains are an LQR's. Raises NoRoom."""
        later = self.nodes[joins]
        for state, command, reserve in zip(z[::-1], u[::-1], reserves, strict=False):
            A, B, after = self.plant.linearised(state, command)
            K, cost_to_go = riccati_step(A, B, self.plant.step_cost, later.cost_to_go)
            faces = self._cutter.before(Law(state, command, K), later.z, later.faces, reserve)
            later = Built(state, command, K, A, B, after, joins, faces, cost_to_go)
            yield later
