"""Running a tree of funnels, and the baselines that it is measured against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..funnel.actuation import Actuation
from ..funnel.steering import steer
from ..funnel.tree import GOAL
from ..plans.plan import TreePlan
from .policy import Policy, Step, check_name

LOOKS_AHEAD = {"funnel": 16, "mpc": 40}  # the steps of the LP


@dataclass
class Memory:
    node: int = GOAL  # where the last command should lead, if it was a polytope's law
    actuators: np.ndarray | None = None  # what follows x in the loop's state


class TreePolicy(Policy):
    """Inside a polytope, its law. Outside the tree, an LP that steers into it."""

    def __init__(self, plan: TreePlan, name: str, memory: Memory | None = None) -> None:
        check_name(name)
        self.plan, self.name, self.memory = plan, name, memory or Memory()
        self._tree, self._actuation = plan.tree, Actuation(plan.task)

    def step(self, x: Any) -> Step:
        """`x` is the measured state. The step's `u` holds the commands, in the order of the task's `loop`."""
        x, memory = self.plan.task.as_state(x), self.memory
        is_first = memory.actuators is None
        z = self._actuation.begin(x) if memory.actuators is None else np.concatenate([x, memory.actuators])
        if self.name == "open_loop":
            step = self._by_the_clock(self._tree.locate(z)[0] if is_first else memory.node)
        elif self.name in ("nearest", "tvlqr"):
            step = self._by_the_nearest_node(x, z)
        else:
            step = self._by_the_polytopes(z)
        memory.actuators = self._actuation.remember(z, step.u)
        return step

    def _by_the_polytopes(self, z: np.ndarray) -> Step:
        """A certified step puts the true state in the next polytope, so the measurement need only agree with that."""
        tree, node = self._tree, self.memory.node
        node, is_inside = (node, True) if node != GOAL and tree.may_hold(node, z) else tree.locate(z)
        self.memory.node = int(tree.next[node]) if is_inside else GOAL
        if self.name == "feedforward":
            return Step("feedforward", node, tree.u[node].copy())
        if is_inside:
            return Step("funnel", node, tree.law(node, z), certified=True)
        if (u := steer(tree, node, z, LOOKS_AHEAD[self.name], tree.bounds)) is None:
            return Step("failed", node, tree.law(node, z))  # a force cannot hold still, so it needs some command
        return Step("lp" if self.name == "funnel" else "mpc", node, u)

    def _by_the_clock(self, node: int) -> Step:
        self.memory.node = int(self._tree.next[node])
        return Step("open_loop", node, self._tree.u[node].copy())

    def _by_the_nearest_node(self, x: np.ndarray, z: np.ndarray) -> Step:
        """`tvlqr` has only the trajectory and its gains. `nearest` has every branch, and no gains."""
        tree = self._tree
        nodes = tree.z[1 : len(self.plan.x) if self.name == "tvlqr" else None, : len(x)]
        distances = np.square((nodes - x) * self.plan.task.weights).sum(axis=1)
        # Where the trajectory rests, the nodes tie. The one that is furthest from the end has the steady gain.
        node = 1 + int(np.flatnonzero(distances <= distances.min() * (1 + 1e-6))[-1])
        return Step(self.name, node, tree.law(node, z) if self.name == "tvlqr" else tree.u[node].copy())
