"""Following the certified funnel of a position-controlled task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..contact.scene import PERIOD
from ..funnel.servo_funnel import ServoFunnel
from ..funnel.staged import StagedTask
from ..funnel.tree import GOAL, Tree

LATE = 1.5  # periods between two readings, past which the certificate does not hold
ASTRAY = 2.0  # times the polytope, carried along with its centre. Past that, its law is not even followed.
NEAR_ENTRY = 4.0  # times the entry. From within that, the law is followed without its certificate.
CALM_FOR = 0.15  # seconds after a command was overruled, before the motion may be joined again
MOST_BROKEN = 4  # after so many broken promises, the robot or the object is not the one that was certified


@dataclass
class Place:
    """Where in the funnel the robot is."""

    node: int = GOAL  # whose law is in force, or GOAL if none is
    since: float = 0.0  # when the motion would have begun. In a plan of format 2, when this step did.
    read_at: float = 0.0
    offset: np.ndarray | None = None  # from the plan to the object, when it entered the funnel
    broken: int = 0  # how often the state has left the funnel
    target: np.ndarray | None = None  # the servos' last
    leads: np.ndarray | None = None  # the targets less the servos' positions, when those were last read
    is_doubted: bool = False  # whether a condition of the certificate has failed, since the motion was joined
    overruled_at: float = -1.0  # when the robot was last sent another command than the law's

    def break_promise(self) -> None:
        self.node = GOAL
        self.broken += 1


class Law(ABC):
    """A funnel's law, with the rules for joining and leaving it. With no gains, it is a baseline."""

    def __init__(self, task: StagedTask, has_gains: bool, touching: float, sliding: float) -> None:
        self.task = task
        self.has_gains = has_gains
        self.branch = "funnel" if has_gains else "feedforward"
        self._touching = touching
        self._sliding = sliding

    def step(
        self, place: Place, time: float, x: np.ndarray, grip: np.ndarray, mode: int, is_trusted: bool = True
    ) -> np.ndarray | None:
        """Return each servo's target less its position, or None outside the funnel.

        `x` and `mode` are the task's. `is_trusted` says that the errors of x are within the certificate's bounds.
        """
        task = self.task
        gap = task.gaps(x, grip).max()
        if self.has_parted(mode, gap):
            place.node = GOAL
            return None
        offset = task.offset(x)
        if place.node == GOAL or place.offset is None:
            place.offset = offset
        elif np.abs(offset - place.offset).max() > self._sliding:
            place.node = GOAL
            place.broken = MOST_BROKEN
        if time > place.read_at + LATE * PERIOD:
            place.node = GOAL
        is_touching = not mode and gap <= self._touching
        lead = self.lead(place, time, task.reduce(task.pose(x), grip), grip, is_touching, is_trusted)
        place.read_at = time
        return lead

    def has_parted(self, mode: int, gap: float) -> bool:
        """Return whether the widest gap is too wide for the law."""
        return mode != 0

    def describe(self, place: Place, x: np.ndarray, grip: np.ndarray) -> tuple[np.ndarray, float | None]:
        """Return the state of the last step in the funnel's terms, and its phase if the law was followed."""
        return self.task.reduce(self.task.pose(x), grip), None

    @abstractmethod
    def lead(
        self, place: Place, time: float, coordinates: np.ndarray, grip: np.ndarray, is_touching: bool, is_trusted: bool
    ) -> np.ndarray | None:
        """Join the funnel, go on in it or leave it, and return the lead."""

    @abstractmethod
    def overrule(self, place: Place, command: np.ndarray) -> None:
        """Learn that the robot was sent another command than the law's, which the certificate does not cover."""


class ServoLaw(Law):
    def __init__(self, task: StagedTask, funnel: ServoFunnel, has_gains: bool = True) -> None:
        super().__init__(task, has_gains, task.envelope.touching, task.envelope.sliding)
        self.funnel = funnel
        self._parted = task.envelope.parted

    def has_parted(self, mode: int, gap: float) -> bool:
        return gap > self._parted

    def describe(self, place: Place, x: np.ndarray, grip: np.ndarray) -> tuple[np.ndarray, float | None]:
        """Outside the funnel, the leads are given as zero."""
        coordinates, _ = super().describe(place, x, grip)
        if place.node == GOAL or place.leads is None:
            return np.pad(coordinates, (0, len(grip))), None
        return np.concatenate([coordinates, place.leads]), place.read_at - place.since

    def lead(
        self, place: Place, time: float, coordinates: np.ndarray, grip: np.ndarray, is_touching: bool, is_trusted: bool
    ) -> np.ndarray | None:
        """The motion is joined wherever the coordinates are in its entry, and each servo then gets its planned lead.

        From then on the true state is in the funnel, so the measurements need only agree with that. While the
        certificate's conditions are in doubt, the law is still the best that there is, and goes on uncertified.
        """
        funnel = self.funnel
        if place.node != GOAL and place.target is not None:
            z = np.concatenate([coordinates, place.target - grip])
            phase = time - place.since
            gauge = funnel.gauge(phase, z, funnel.tree.error)
            if funnel.node(phase) == GOAL or gauge > ASTRAY:
                place.break_promise()
                return None
            is_trusted = is_trusted and gauge <= 1
        place.is_doubted |= not is_trusted
        if place.broken < MOST_BROKEN and time > place.overruled_at + CALM_FOR:
            if (place.node == GOAL or place.is_doubted) and is_trusted and is_touching:
                self._join(place, time, coordinates, grip, is_doubted=False)
            if place.node == GOAL:
                self._join(place, time, coordinates, grip, is_doubted=True)
        if place.node == GOAL or place.target is None:
            return None

        phase = time - place.since
        place.leads = place.target - grip
        z = np.concatenate([coordinates, place.leads])
        place.node = int(funnel.node(phase))
        seconds = min(time - place.read_at, LATE * PERIOD)
        place.target = place.target + seconds * funnel.velocity(phase, z, self.has_gains)
        return place.target - grip

    def overrule(self, place: Place, command: np.ndarray) -> None:
        """Joining again would take the force off an object that needs it, so that waits until this has stopped."""
        place.target = command
        place.is_doubted = True
        place.overruled_at = place.read_at

    def _join(self, place: Place, time: float, coordinates: np.ndarray, grip: np.ndarray, is_doubted: bool) -> None:
        phase = self.funnel.entry_phase(coordinates, NEAR_ENTRY if is_doubted else 1.0)
        if phase is None:
            return
        place.node = int(self.funnel.node(phase))
        place.since = time - phase
        place.read_at = time - PERIOD
        place.target = grip + self.funnel.centre(phase)[len(coordinates) :]
        place.is_doubted = is_doubted


class LeadLaw(Law):
    """The law of a plan of format 2. Its tree is in the coordinates alone, and gives the leads themselves."""

    def __init__(self, task: StagedTask, tree: Tree, has_gains: bool = True) -> None:
        self.kind = task.lead_funnel
        super().__init__(task, has_gains, self.kind.touching, self.kind.sliding)
        self.tree = tree
        self._entry = replace(tree, error=tree.error + self.kind.settling)

    def lead(
        self, place: Place, time: float, coordinates: np.ndarray, grip: np.ndarray, is_touching: bool, is_trusted: bool
    ) -> np.ndarray | None:
        """A step may begin at any reading at which a polytope holds the state whatever the error."""
        tree = self.tree
        z = coordinates
        step_length = self.kind.step_length
        if place.node != GOAL and time > place.since + step_length - PERIOD / 2:
            place.node = int(tree.next[place.node])
            place.since += step_length
            if place.node != GOAL and not tree.may_hold(place.node, z):
                place.break_promise()
                return None
        if place.node == GOAL and is_touching and place.broken < MOST_BROKEN:
            place.node = self._find(z)
            place.since = time
        node = place.node
        if node == GOAL:
            return None

        share = (time - place.since) / step_length
        centre = tree.z[node] + share * (tree.after[node] - tree.z[node])
        if (tree.faces_of(node) @ (z - centre)).max() > ASTRAY:
            place.break_promise()
            return None
        feedback = tree.K[node] @ (z - centre) if self.has_gains else 0.0
        return tree.u[node] + feedback

    def overrule(self, place: Place, command: np.ndarray) -> None:
        place.node = GOAL

    def _find(self, z: np.ndarray) -> int:
        """Of the polytopes that have a law and hold z however it settles, return the nearest. GOAL stands for none."""
        holding = 1 + np.flatnonzero(self._entry.gauges(z)[1:] <= 1)
        if not len(holding):
            return GOAL
        distances = np.square((self.tree.z[holding] - z) * self.kind.weights).sum(axis=1)
        return int(holding[distances.argmin()])
