"""Following the certified funnel of a position-controlled task."""

from dataclasses import dataclass, replace

import numpy as np

from ..funnel.servoed import Servoed
from ..funnel.tree import GOAL, Tree
from ..task import Task

LATE = 1.5  # periods between two readings, past which the certificate does not hold
ASTRAY = 2.0  # times the polytope, carried along with its centre. Past that, a step is not even finished.
MOST_BROKEN = 4  # after so many broken promises, the robot or the object is not the one that was certified


@dataclass
class Place:
    node: int = GOAL  # whose law is in force, or GOAL if none is
    since: float = 0.0  # when its step began
    read_at: float = 0.0
    offset: np.ndarray | None = None  # from the plan to the object, when it entered the funnel
    broken: int = 0  # how often a step has not ended in the next polytope


class ServoLaw:
    def __init__(self, task: Servoed[Task], tree: Tree, has_gains: bool = True) -> None:
        self.task, self.tree, self.has_gains = task, tree, has_gains
        self.branch = "funnel" if has_gains else "feedforward"
        self._entry = replace(tree, error=tree.error + task.settling)

    def step(self, place: Place, time: float, x: np.ndarray, grip: np.ndarray, mode: int) -> np.ndarray | None:
        """`lead`, from the whole task's state and contact mode."""
        if mode:
            place.node = GOAL
            return None
        offset = self.task.whole.offset(x)
        if place.node == GOAL or place.offset is None:
            place.offset = offset
        elif np.abs(offset - place.offset).max() > self.task.sliding:
            place.node, place.broken = GOAL, MOST_BROKEN
        gap = self.task.whole.gaps(x, grip).max() if place.node == GOAL else 0.0
        return self.lead(place, time, self.task.reduce(x, grip), gap)

    def lead(self, place: Place, time: float, z: np.ndarray, gap: float = 0.0) -> np.ndarray | None:
        """Each servo's target less its position, or None outside the funnel.

        A step may begin at any reading at which a polytope holds the state whatever the error. It puts the true state
        in the next polytope, so from then on the measurements need only agree with that.
        """
        task, tree = self.task, self.tree
        if time > place.read_at + LATE * task.period:
            place.node = GOAL
        if place.node != GOAL and time > place.since + task.step_length - task.period / 2:
            place.node, place.since = int(tree.next[place.node]), place.since + task.step_length
            if place.node != GOAL and not tree.may_hold(place.node, z):
                place.node, place.broken = GOAL, place.broken + 1
                return None
        if place.node == GOAL and gap <= task.touching and place.broken < MOST_BROKEN:
            place.node, place.since = self.find(z), time
        place.read_at, node = time, place.node
        if node == GOAL:
            return None
        centre = tree.z[node] + (time - place.since) / task.step_length * (tree.after[node] - tree.z[node])
        if (tree.faces_of(node) @ (z - centre)).max() > ASTRAY:
            place.node, place.broken = GOAL, place.broken + 1
            return None
        return tree.u[node] + tree.K[node] @ (z - centre) * self.has_gains

    def find(self, z: np.ndarray) -> int:
        """Of the polytopes that have a law and hold z however it settles, the one with the nearest centre, or GOAL."""
        holding = 1 + np.flatnonzero(self._entry.gauges(z)[1:] <= 1)
        distances = np.square((self.tree.z[holding] - z) * self.task.weights).sum(axis=1)
        return int(holding[distances.argmin()]) if len(holding) else GOAL
