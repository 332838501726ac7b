"""Running a tree of funnels, and the baselines that it is measured against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..funnel.actuation import Actuation
from ..funnel.steering import steer
from ..funnel.tree import GOAL, Tree
from ..task import Task
from .policy import Policy, Step, check_name

LOOKS_AHEAD = {"funnel": 16, "mpc": 40}  # the steps of the LP
TIE = 1 + 1e-6  # the ratio within which two distances count as the same


@dataclass
class Memory:
    node: int = GOAL  # where the last command should lead, if it was a polytope's law
    actuators: np.ndarray | None = None  # what follows x in the loop's state


class TreePolicy(Policy):
    """Inside a polytope, its law. Outside the tree, an LP that steers into it."""

    def __init__(self, task: Task, tree: Tree, name: str, memory: Memory | None = None) -> None:
        check_name(name)
        self.task = task
        self.tree = tree
        self.name = name
        self.memory = memory or Memory()
        self._actuation = Actuation(task)

    def step(self, x: Any) -> Step:
        """The step's `u` holds the commands, in the order of the task's `loop`."""
        memory = self.memory
        x = self.task.as_state(x)
        z = self._actuation.begin(x) if memory.actuators is None else np.concatenate([x, memory.actuators])
        if self.name == "open_loop":
            step = self._by_the_clock(z)
        elif self.name in ("nearest", "tvlqr"):
            step = self._by_the_nearest_node(x, z)
        else:
            step = self._by_the_polytopes(z)
        memory.actuators = self._actuation.remember(z, step.u)
        return step

    def _by_the_polytopes(self, z: np.ndarray) -> Step:
        """A certified step puts the true state in the next polytope, so the measurement need only agree with that."""
        tree = self.tree
        node = self.memory.node
        is_inside = node != GOAL and tree.may_hold(node, z)
        if not is_inside:
            node, is_inside = tree.locate(z)
        self.memory.node = int(tree.next[node]) if is_inside else GOAL

        if self.name == "feedforward":
            return Step("feedforward", node, tree.u[node].copy())
        if is_inside:
            return Step("funnel", node, tree.law(node, z), certified=True)
        u = steer(tree, node, z, LOOKS_AHEAD[self.name], tree.bounds)
        if u is None:
            return Step("failed", node, tree.law(node, z))  # a force cannot hold still, so it needs some command
        return Step("lp" if self.name == "funnel" else "mpc", node, u)

    def _by_the_clock(self, z: np.ndarray) -> Step:
        node = self.memory.node
        if self.memory.actuators is None:  # only the first step looks at the state
            node, _ = self.tree.locate(z)
        self.memory.node = int(self.tree.next[node])
        return Step("open_loop", node, self.tree.u[node].copy())

    def _by_the_nearest_node(self, x: np.ndarray, z: np.ndarray) -> Step:
        """`tvlqr` has only the trajectory and its gains. `nearest` has every branch, and no gains."""
        tree = self.tree
        steps, _ = self.task.horizon
        centres = tree.z[1 : steps + 1] if self.name == "tvlqr" else tree.z[1:]
        distances = np.square((centres[:, : len(x)] - x) * self.task.weights).sum(axis=1)
        # Where the trajectory rests, the nodes tie. The one that is furthest from the end has the steady gain.
        node = 1 + int(np.flatnonzero(distances <= TIE * distances.min())[-1])
        return Step(self.name, node, tree.law(node, z) if self.name == "tvlqr" else tree.u[node].copy())
