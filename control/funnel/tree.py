"""A tree of funnels: polytopes, each with a law that takes all of it into the next, and so at last into the goal.

They are sets of the loop's state z: the task's state, then where each lagging input has got to, then the
commands that are still on their way, oldest first.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

GOAL = 0  # the node whose polytope lies in the goal. It has no law.
OF_EACH_NODE = ("z", "u", "K", "A", "B", "after", "next")  # the arrays that have one entry for each node


def surely_inside(faces: np.ndarray, offset: np.ndarray, error: np.ndarray) -> bool:
    """Return whether every point within ±`error` of `offset` is in the polytope `faces @ point <= 1`."""
    return bool((faces @ offset + np.abs(faces) @ error <= 1).all())


def possibly_inside(faces: np.ndarray, offset: np.ndarray, error: np.ndarray) -> bool:
    """Return whether each face has some point within ±`error` of `offset` on its inner side."""
    return bool((faces @ offset - np.abs(faces) @ error <= 1).all())


@dataclass(frozen=True, eq=False)
class Tree:
    """Node i holds z where `faces_of(i) @ (z − z[i]) <= 1`. Its law is `u[i] + K[i] @ (z − z[i])`, clipped."""

    z: np.ndarray  # M × d
    u: np.ndarray  # M × m
    K: np.ndarray  # M × m × d
    A: np.ndarray  # M × d × d and
    B: np.ndarray  # M × d × m: the loop's Jacobians, for the LP
    after: np.ndarray  # M × d: where u[i] takes z[i]
    next: np.ndarray  # M: always an earlier node
    faces: np.ndarray  # those of every node, in order
    ends: np.ndarray  # M: one past each node's last face
    bounds: np.ndarray  # 2 × m: the lowest and highest commands
    error: np.ndarray  # d: the bound on the error with which z is known
    disturbance: np.ndarray  # n
    z_scale: np.ndarray  # d
    u_scale: np.ndarray  # m

    def faces_of(self, node: int) -> np.ndarray:
        return self.faces[self._firsts[node] : self.ends[node]]

    def law(self, node: int, z: np.ndarray) -> np.ndarray:
        return np.clip(self.u[node] + self.K[node] @ (z - self.z[node]), *self.bounds)

    def gauges(self, z: np.ndarray) -> np.ndarray:
        """Return by what factor each polytope would have to grow to hold z, whatever the error. Up to 1, it does."""
        columns, offsets = self._table
        return np.maximum.reduceat(z @ columns - offsets, self._firsts)

    def locate(self, z: np.ndarray) -> tuple[int, bool]:
        """Return a node that has a law, and whether it holds z whatever the error.

        Of those that do, it is the one that is soonest at the goal. If none does, it is the one whose furthest face is
        nearest, in the task's scales.
        """
        columns, offsets = self._unit_table
        distances = np.maximum.reduceat(z @ columns - offsets, self._firsts)
        distances[GOAL] = np.inf
        holding = np.flatnonzero(distances <= 0)
        if len(holding):
            return int(holding[self.steps_left[holding].argmin()]), True
        return int(distances.argmin()), False

    def may_hold(self, node: int, z: np.ndarray) -> bool:
        """Return whether a measured z agrees with the true one being in this polytope."""
        return possibly_inside(self.faces_of(node), z - self.z[node], self.error)

    def inflated(self, factor: float) -> "Tree":
        """Return the tree with each polytope grown about its centre."""
        return replace(self, faces=self.faces / factor)

    def without(self, nodes: Collection[int]) -> "Tree":
        """Return the tree without these nodes, and without all that lead into them."""
        is_kept = np.ones(len(self.z), bool)
        for node in range(1, len(self.z)):
            is_kept[node] = node not in nodes and is_kept[self.next[node]]
        arrays = {name: getattr(self, name)[is_kept] for name in OF_EACH_NODE}
        new_numbers = np.cumsum(is_kept) - 1
        arrays["next"] = new_numbers[arrays["next"]]
        counts = self.ends - self._firsts
        return replace(self, **arrays, faces=self.faces[np.repeat(is_kept, counts)], ends=np.cumsum(counts[is_kept]))

    @cached_property
    def steps_left(self) -> np.ndarray:
        """How many steps each node is from the goal."""
        steps = np.zeros(len(self.next), int)
        for node in range(1, len(steps)):
            steps[node] = steps[self.next[node]] + 1
        return steps

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.append(0, self.ends[:-1])

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """All faces as columns, and what to take from `z @ columns` to get each one's gauge with the worst error."""
        centres = np.repeat(self.z, self.ends - self._firsts, axis=0)
        offsets = (self.faces * centres).sum(axis=1) - np.abs(self.faces) @ self.error
        return self.faces.T.copy(), offsets

    @cached_property
    def _unit_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, for the distance past each face in the task's scales."""
        columns, offsets = self._table
        sizes = np.linalg.norm(self.faces * self.z_scale, axis=1)
        return columns / sizes, (offsets + 1) / sizes
