"""A tree of funnels: polytopes, each with a law that takes all of it into the next, and so at last into the goal.

They are sets of the loop's state z: the task's state, then where each lagging input has got to, then the
commands that are still on their way, oldest first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

GOAL = 0  # the node whose polytope lies in the goal. It has no law.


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
        """By what factor each polytope would have to grow to hold z, whatever the error. Up to 1, it does."""
        columns, offsets = self._table
        return np.maximum.reduceat(z @ columns - offsets, self._firsts)

    def locate(self, z: np.ndarray) -> tuple[int, bool]:
        """Of the nodes that have a law and hold z whatever the error, the one that is soonest at the goal, and True.

        If there is none, the one whose furthest face is nearest in the task's scales, and False.
        """
        columns, offsets = self._unit_table
        distances = np.maximum.reduceat(z @ columns - offsets, self._firsts)
        distances[GOAL] = np.inf
        if len(holding := np.flatnonzero(distances <= 0)):
            return int(holding[self.steps_left[holding].argmin()]), True
        return int(distances.argmin()), False

    def may_hold(self, node: int, z: np.ndarray) -> bool:
        """Whether some state within the error of z is inside each face."""
        faces = self.faces_of(node)
        return bool((faces @ (z - self.z[node]) - np.abs(faces) @ self.error <= 1).all())

    @cached_property
    def steps_left(self) -> np.ndarray:
        steps = np.zeros(len(self.next), int)
        for node, after in enumerate(self.next.tolist()[1:], 1):
            steps[node] = steps[after] + 1
        return steps

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.r_[0, self.ends[:-1]]

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        centres = np.repeat(self.z, self.ends - self._firsts, axis=0)
        return self.faces.T.copy(), (self.faces * centres).sum(axis=1) - np.abs(self.faces) @ self.error

    @cached_property
    def _unit_table(self) -> tuple[np.ndarray, np.ndarray]:
        (columns, offsets), sizes = self._table, np.linalg.norm(self.faces * self.z_scale, axis=1)
        return columns / sizes, (offsets + 1) / sizes
