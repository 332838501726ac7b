"""Telling from the frames and the fingers' readings where a finger has touched the object. No force is sensed.

A pushed object stays where it is left. So when it is next seen at rest, it lies against the place at which the finger
turned back. That needs no frame during the touch, which the hand may hide, and does not depend on the camera's delay.
"""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..contact.geometry import as_pairs, as_points, dot, position, rotation
from ..contact.scene import Scene, wrap
from .calibration import ARM, Accuracy, Calibrator, Contact, calibrator_of
from .doubt import Doubt, widest

FRAMES = 4  # that must agree, for the object to be at rest. Their mean is its pose.
LONGEST_GAP = 0.15  # seconds between two frames, beyond which the tag was out of sight
MOVED = 0.0012  # metres that the outline must move, for that to count
SURELY_MOVED = 0.003  # A tag that is nearly hidden may seem to move by less.
FINGER_MOVED = 0.0002  # metres
TURNING_BACK = 0.002  # metres of a finger's path to each side of a place, which show whether it turned back there
EARLY = 0.05  # seconds before the object was last seen to move, and
LATE = 0.35  # after it was first seen where it lies, between which a finger may have left it
SPACING = 0.003  # metres between the places that stand for a path
MOST_PLACES = 40
MOST_CONTACTS = 24  # that are kept: the newest
MOST_RESTS = 5
NEW_REST = 0.01  # metres from every earlier one
MOST_FRAMES = 600
LONGEST_TRACK = 4000  # readings


class _Arrival(NamedTuple):
    """The times of the last frame that showed the object elsewhere, and of the next."""

    after: float
    by: float

    def allows(self, times: np.ndarray) -> np.ndarray:
        """Say of each time whether a finger may have last touched the object then."""
        return (times > self.after - EARLY) & (times < self.by + LATE)

    def is_with(self, fingers_stopped: np.ndarray) -> bool:
        """Say whether the object was seen to move until the fingers stopped, and no longer."""
        return bool(self.by - self.after < LONGEST_GAP and self.allows(fingers_stopped))


@dataclass
class Knowledge:
    """What all the contacts of a run have shown of the lab's errors, and what has been seen since the last rest."""

    middle: tuple[float, float] | None = None  # where the object was first seen
    errors: np.ndarray | None = None  # their mean,
    covariance: np.ndarray | None = None  # and how well it is known
    contacts: list[Contact] = field(default_factory=list)
    rests: list[np.ndarray] = field(default_factory=list)  # like all these poses, as the camera gives them
    rest: np.ndarray | None = None  # the last

    frames: list[np.ndarray] = field(default_factory=list)  # since then: each a time and a pose
    track: list[np.ndarray] = field(default_factory=list)  # each a time and the fingers' places, whenever they move
    is_settled: bool = False  # whether all that has happened has been learnt from


class TouchCalibration:
    """Corrects each pose, and learns whenever the object and the fingers have come to rest."""

    def __init__(self, scene: Scene, accuracy: Accuracy, known: Knowledge) -> None:
        self._scene = scene
        self._accuracy = accuracy
        self._known = known

    def read(self, time: float, grip: np.ndarray) -> None:
        """Take one of the robot's readings."""
        known = self._known
        if not known.track or np.abs(grip - known.track[-1][1:]).max() > FINGER_MOVED:
            known.track = [*known.track[-LONGEST_TRACK:], np.append(time, grip)]
            known.is_settled = False

    def see(self, time: float, seen: np.ndarray) -> bool:
        """Take a frame's pose, as the camera gives it. Say whether the correction has changed."""
        known = self._known
        if not np.isfinite([time, *seen]).all() or (known.frames and time <= known.frames[-1][0]):
            return False
        if known.middle is None:
            known.middle = float(seen[0]), float(seen[1])
            known.errors = 0 * self._accuracy.deviations
            known.covariance = np.diag(self._accuracy.deviations**2)
        known.frames = [*known.frames[-MOST_FRAMES:], np.append(time, seen)]
        if known.is_settled and known.rest is not None and self._apart(seen, known.rest) < 2 * MOVED:
            return False
        known.is_settled = False

        times, poses = np.hsplit(np.array(known.frames[-FRAMES:]), [1])
        poses[:, 2] = np.unwrap(poses[:, 2])
        rest = poses.mean(axis=0)
        is_still = len(poses) == FRAMES and self._apart(poses, rest).max() < MOVED / 2
        are_fingers_still = known.track and times[0] > known.track[-1][0]
        return bool(is_still and are_fingers_still) and self._settle(rest)

    def correct(self, seen: np.ndarray) -> np.ndarray:
        """Return a pose in the robot's frame."""
        errors = self._known.errors
        return seen if errors is None else self._calibrator.correct(seen, errors)

    def doubt(self) -> Doubt | None:
        """Return how far the newest corrected pose may be wrong, once there is one."""
        known = self._known
        if known.errors is None or known.covariance is None:
            return None
        newest = np.array(known.frames[-2:])[:, 1:]
        seen = newest[-1]
        lever = -1j * rotation(seen[2]) * self._calibrator.tag
        basis = np.array([[1, 0, lever.real], [0, 1, lever.imag], [0, 0, 1]]) @ self._calibrator.basis(seen)
        in_scene = basis.copy()
        in_scene[:, ARM] = 0
        return Doubt(
            to_fingers=basis @ known.covariance @ basis.T,
            in_scene=in_scene @ known.covariance @ in_scene.T,
            arm=known.errors[ARM],
            is_settled=known.is_settled,
            has_moved=known.rest is not None and bool(self._apart(newest, known.rest).min() > SURELY_MOVED),
        )

    @property
    def _calibrator(self) -> Calibrator:
        assert self._known.middle
        return calibrator_of(self._scene, self._accuracy, complex(*self._known.middle))

    def _settle(self, rest: np.ndarray) -> bool:
        known = self._known
        times, *axes = np.transpose(known.track)
        arrival = self._arrival(rest)
        found = []
        for finger, path in enumerate(as_points(np.transpose(axes)).T):
            if arrival:
                places, outward = _where_it_left(times, path, arrival)
            else:
                places, outward = self._where_it_was_near(rest, path), None
            if len(places):
                found.append(Contact(rest, finger, as_pairs(places[:, None]), outward))
        is_held = arrival and arrival.is_with(times[-1])
        is_new = all(self._apart(rest, other) > NEW_REST for other in known.rests)
        known.rest = rest
        known.frames = known.frames[-FRAMES:]
        known.track = known.track[-1:]
        known.is_settled = True
        return self._learn(found, [rest] if is_new and not is_held else [])

    def _arrival(self, rest: np.ndarray) -> _Arrival | None:
        """Return when the object came to where it lies, or None if it has lain there since its last rest."""
        known = self._known
        if known.rest is None or (way := self._apart(rest, known.rest)) < MOVED:
            return None
        frames = np.array(known.frames)
        (elsewhere,) = np.nonzero(self._apart(frames[:-1, 1:], rest) > min(way / 2, SURELY_MOVED))
        last = elsewhere[-1] if len(elsewhere) else 0
        return _Arrival(*frames[last : last + 2, 0])

    def _where_it_was_near(self, rest: np.ndarray, path: np.ndarray) -> np.ndarray:
        """Return places where a finger has been, though the object might have been there for all that is known."""
        doubt = self.doubt()
        assert doubt
        calibrator = self._calibrator
        pose = self.correct(rest)
        distances = np.abs(path - position(pose) - rotation(pose[2]) * calibrator.tag)
        near = path[distances < calibrator.size + 3 * widest(doubt.to_fingers)]
        _, firsts = np.unique(np.round(near / SPACING), return_index=True)
        return near[np.sort(firsts)][-MOST_PLACES:] if len(firsts) > 1 else near[:0]

    def _learn(self, contacts: list[Contact], rests: list[np.ndarray]) -> bool:
        """What contradicts the rest is left out, since someone else may have moved the object.

        If one older contact is at odds with a new one, either may be the false one, and both are left out.
        """
        known = self._known
        if not contacts and not (rests and self._scene.fixed):
            return False
        old = known.contacts[-MOST_CONTACTS:]
        all_rests = [*known.rests, *rests][-MOST_RESTS:]
        if self._adopt([*old, *contacts], all_rests) or (rests and self._adopt([*old, *contacts], known.rests)):
            return True
        for others in combinations(old, len(old) - 1) if old else ():
            if self._calibrator.fit([*others, *contacts], known.rests) is not None:
                return self._adopt(list(others), known.rests)
        return bool(rests) and self._adopt(old, all_rests)

    def _adopt(self, contacts: list[Contact], rests: list[np.ndarray]) -> bool:
        known = self._known
        ensemble = self._calibrator.fit(contacts, rests)
        if ensemble is not None:
            known.contacts = contacts
            known.rests = rests
            known.errors = ensemble.mean(axis=0)
            known.covariance = np.cov(ensemble.T)
        return ensemble is not None

    def _apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return about how far the outline moves between poses. The angle is the noisier, so it counts for half."""
        calibrator = self._calibrator
        shift = position(first - second) + (rotation(first[..., 2]) - rotation(second[2])) * calibrator.tag
        return np.abs(shift) + calibrator.size * np.abs(wrap(first[..., 2] - second[2])) / 2


def _where_it_left(times: np.ndarray, path: np.ndarray, arrival: _Arrival) -> tuple[np.ndarray, float | None]:
    """Return the places at which a finger may last have touched an object, and the heading of its way out."""
    lengths = np.r_[0, np.cumsum(np.abs(np.diff(path)))]
    before, after = (np.interp(lengths + side * TURNING_BACK, lengths, path) - path for side in (-1, 1))
    (turns,) = np.nonzero((dot(before, after) > 0.2 * TURNING_BACK**2) & arrival.allows(times))
    if len(turns):
        first = turns[lengths[turns] < lengths[turns[0]] + 2 * TURNING_BACK][-MOST_PLACES:]
        return path[first], float(np.angle(after[first[-1]]))
    if lengths[-1] > TURNING_BACK and arrival.is_with(times[-1]):
        return path[-1:], float(np.angle(before[-1]))
    return path[:0], None
