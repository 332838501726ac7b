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
    """Where in the funnel the robot is."""

    node: int = GOAL  # whose law is in force, or GOAL if none is
    since: float = 0.0  # when its step began
    read_at: float = 0.0
    offset: np.ndarray | None = None  # from the plan to the object, when it entered the funnel
    broken: int = 0  # how often a step has not ended in the next polytope

    def break_promise(self) -> None:
        self.node = GOAL
        self.broken += 1


class ServoLaw:
    def __init__(self, task: Servoed[Task], tree: Tree, has_gains: bool = True) -> None:
        self.task = task
        self.tree = tree
        self.has_gains = has_gains
        self.branch = "funnel" if has_gains else "feedforward"
        self._entry = replace(tree, error=tree.error + task.settling)

    def step(self, place: Place, time: float, x: np.ndarray, grip: np.ndarray, mode: int) -> np.ndarray | None:
        """Return `lead`, from the whole task's state and contact mode."""
        whole = self.task.whole
        if mode:
            place.node = GOAL
            return None
        offset = whole.offset(x)
        if place.node == GOAL or place.offset is None:
            place.offset = offset
        elif np.abs(offset - place.offset).max() > self.task.sliding:
            place.node = GOAL
            place.broken = MOST_BROKEN
        gap = whole.gaps(x, grip).max() if place.node == GOAL else 0.0
        return self.lead(place, time, self.task.reduce(x, grip), gap)

    def lead(self, place: Place, time: float, z: np.ndarray, gap: float = 0.0) -> np.ndarray | None:
        """Return each servo's target less its position, or None outside the funnel.

        A step may begin at any reading at which a polytope holds the state whatever the error. It puts the true state
        in the next polytope, so from then on the measurements need only agree with that.
        """
        task = self.task
        tree = self.tree
        if time > place.read_at + LATE * task.period:
            place.node = GOAL
        if place.node != GOAL and time > place.since + task.step_length - task.period / 2:
            place.node = int(tree.next[place.node])
            place.since += task.step_length
            if place.node != GOAL and not tree.may_hold(place.node, z):
                place.break_promise()
                return None
        if place.node == GOAL and gap <= task.touching and place.broken < MOST_BROKEN:
            place.node = self.find(z)
            place.since = time
        place.read_at = time
        node = place.node
        if node == GOAL:
            return None

        share = (time - place.since) / task.step_length
        centre = tree.z[node] + share * (tree.after[node] - tree.z[node])
        if (tree.faces_of(node) @ (z - centre)).max() > ASTRAY:
            place.break_promise()
            return None
        feedback = tree.K[node] @ (z - centre) if self.has_gains else 0.0
        return tree.u[node] + feedback

    def find(self, z: np.ndarray) -> int:
        """Of the polytopes that have a law and hold z however it settles, return the nearest. GOAL stands for none."""
        holding = 1 + np.flatnonzero(self._entry.gauges(z)[1:] <= 1)
        if not len(holding):
            return GOAL
        distances = np.square((self.tree.z[holding] - z) * self.task.weights).sum(axis=1)
        return int(holding[distances.argmin()])
