"""Growing a tree of funnels: draw a start that is not covered, plan from it into the tree, and build its funnel."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..loop import Starts
from ..optimise.shooting import Shooter
from .cutting import Cutter, NoRoom
from .lqr import riccati_step
from .plant import Law, Plant
from .steering import steer
from .tree import GOAL, Tree

AT_ONCE = 8  # starts that are worked on together. It is fixed, so that the tree does not depend on the cores.
DEEP, DEEP_ENOUGH = 0.5, 0.8  # the gauge at which a branch joins a polytope: at once, and for want of better
TARGETS = 6, 24  # how many polytopes a search aims at: of the trunk, and of the whole tree
LOOKS_AHEAD, LOST = 12, 4.0  # the LP's steps, and by what factor it may drift away before it is given up
FINER = 4  # where a contact begins within a step, integration is good enough to plan with but not to certify
ARRIVAL = 30.0  # the LQR's price on the goal's faces, against 1 on the task's weights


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


class Grower:
    def __init__(self, plant: Plant, cutter: Cutter) -> None:
        self.plant, self._cutter, self._trunk = plant, cutter, 0
        self.nodes: list[Built] = []

    def build_trunk(self, z: np.ndarray, u: np.ndarray) -> None:
        """The funnel about this trajectory, from its end. Raises NoRoom, and keeps the nodes that it has by then."""
        plant, self._trunk, faces = self.plant, len(z), self._cutter.goal(z[-1], u[-1])
        no_law = np.zeros((plant.m, plant.d)), np.zeros((plant.d, plant.d)), np.zeros((plant.d, plant.m))
        self.nodes.append(Built(z[-1], u[-1], *no_law, z[-1], GOAL, faces, ARRIVAL * faces.T @ faces))
        for node in self._funnel(z[:-1], u, GOAL):
            self.nodes.append(replace(node, next=len(self.nodes) - 1))

    def tree(self) -> Tree:
        names = ("z", "u", "K", "A", "B", "after", "next")
        own = {name: np.array([getattr(node, name) for node in self.nodes]) for name in names}
        shared = {name: getattr(self.plant, name) for name in ("bounds", "error", "disturbance", "z_scale", "u_scale")}
        faces = [node.faces for node in self.nodes]
        return Tree(**own, **shared, faces=np.vstack(faces), ends=np.cumsum([len(rows) for rows in faces]))

    def cover(self, starts: Starts) -> Iterator[int]:
        """Yields how many of the starts have been dealt with."""
        plant, tree = self.plant, self.tree()
        drawn = np.random.default_rng(0).uniform(starts.low, starts.high, (starts.samples, plant.n))
        shooter, waiting = Shooter(plant, tree.z[GOAL], tree.u[GOAL]), []
        # Threads suffice, since JAX and Qhull let go of the interpreter, and they need no task to be pickled.
        pool = ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), AT_ONCE))
        try:
            for number, x in enumerate(drawn, 1):
                if not tree.locate(z := plant.begin(x))[1]:
                    waiting.append((z, np.random.default_rng(number)))
                if len(waiting) == AT_ONCE or number == len(drawn):
                    jobs = [pool.submit(self._branch, tree, shooter, starts.within, *job) for job in waiting]
                    for branch in [job.result() for job in jobs]:
                        for k, node in enumerate(branch):
                            self.nodes.append(replace(node, next=len(self.nodes) - 1) if k else node)
                    tree, waiting = self.tree(), []
                    yield number
        finally:
            pool.shutdown(cancel_futures=True)

    def _branch(
        self, tree: Tree, shooter: Shooter, within: float, start: np.ndarray, rng: np.random.Generator
    ) -> list[Built]:
        """The LP often finds the way from a start that is near the tree. Otherwise it is searched for."""
        furthest = LOST * tree.gauges(start).min()

        def follow(t: int, z: np.ndarray) -> np.ndarray | None:
            if t > LOOKS_AHEAD / 2 and tree.gauges(z).min() > furthest:
                return None
            return steer(tree, tree.locate(z)[0], z, LOOKS_AHEAD, self.plant.planned_bounds)

        if branch := self._join(tree, within, start, follow):
            return branch
        motion = shooter.search(start, self._target(tree, rng), rng)
        if motion.miss > 1:
            return []
        return self._join(tree, within, start, lambda t, _: motion.u[t] if t < len(motion.u) else None)

    def _target(self, tree: Tree, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """The least gauge among some of the polytopes."""
        of_trunk = np.linspace(0, self._trunk - 1, TARGETS[0]).astype(int)
        chosen = np.unique([*of_trunk, *rng.choice(len(tree.z), TARGETS[1])])
        faces = [tree.faces_of(node) for node in chosen]
        offsets = np.concatenate([rows @ tree.z[node] for rows, node in zip(faces, chosen, strict=True)])
        firsts, columns = np.cumsum([0, *map(len, faces[:-1])]), np.vstack(faces).T
        return lambda z: np.maximum.reduceat(z @ columns - offsets, firsts, axis=1).min(axis=1)

    def _join(
        self, tree: Tree, within: float, start: np.ndarray, command: Callable[[int, np.ndarray], np.ndarray | None]
    ) -> list[Built]:
        """Follow the commands until they lead deep into the tree, and build back from there while there is room."""
        z, u, depths, branch = [start], [], [], []
        for t in range(self.plant.task.horizon[0] + 1):
            gauges = np.where((tree.steps_left + t) * self.plant.dt <= within, tree.gauges(z[-1]), np.inf)
            depths.append((gauges.min(), t, int(gauges.argmin())))
            if gauges.min() <= DEEP or (step := command(t, z[-1])) is None:
                break
            u.append(step)
            z.append(self.plant.linearised(z[-1], step)[2])
            if not np.isfinite(z[-1]).all():
                break
        depth, steps, node = min(depths)
        if depth <= DEEP_ENOUGH:
            with suppress(NoRoom):
                for built in self._funnel(np.array(z[:steps]), np.array(u[:steps]), node):
                    branch.append(built)
        return branch

    def _funnel(self, z: np.ndarray, u: np.ndarray, joins: int) -> Iterator[Built]:
        """Backwards from the node that it joins. The gains are an LQR's. Raises NoRoom."""
        later = self.nodes[joins]
        for z_t, u_t in zip(z[::-1], u[::-1], strict=True):
            A, B, after = self.plant.linearised(z_t, u_t)
            K, cost_to_go = riccati_step(A, B, self.plant.prices(z_t, u_t), later.cost_to_go)
            faces = self._cutter.before(Law(z_t, after, u_t, K), later.z, later.faces)
            yield (later := Built(z_t, u_t, K, A, B, after, joins, faces, cost_to_go))
