"""Touching the object gently, until its pose is known well enough. `calibration.py` says what each touch tells.

No force is sensed. The finger advances until the camera sees the object move, stops, and is then known to touch it.
"""

from copy import copy
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice, product

import numpy as np
import shapely

from ..contact.geometry import as_pairs, dot, position, rotation
from ..contact.scene import Scene, wrap
from .calibration import TOUCH_NOISE, Accuracy, Calibrator, Sample
from .routing import route
from .workspace import PERIOD, Workspace

CERTAINTY = 1 / 7  # the standard deviation at which it stops, as a share of the goal's tolerance
SPREAD = 2.7  # standard deviations that the finger keeps from the object, on its way round
LEAST_STANDOFF = 0.005  # metres
MARGIN_SHARES = (1, 0.6, 0.3)  # of that distance, where the whole of it leaves no way
CANDIDATES = 6  # the most telling touches, to which it looks for a way
MOST_PROBES = 30  # in one run
MOST_IN_A_ROW = 10
SPACING = 0.006  # metres between the places on the outline that it may touch
NEAR_TRAVEL = 0.4  # metres of travel to a place, which halve its worth
SHADOW = 0.045  # metres to each side of the tag's line of sight, within which the finger is likely to hide it
SHADOW_SPREAD = 0.4  # by which that widens towards the camera, where the wrist comes into the line
HIDING_WORTH = 0.03  # the share of its worth that such a touch keeps
PRESS_SPEEDS = (0.012, 0.035)  # m/s, for a press that is short and for one that is long
MOVED = 0.002  # metres that the outline must move, to count as pushed. A nearly hidden tag seems to move half that.
SAMPLE_EVERY = 0.008  # metres that the finger advances without touching
FRAMES = 4  # whose mean is a pose at rest
SETTLE = 0.15  # seconds until the finger has caught up with its target
BLIND_AFTER = 0.3  # seconds without a frame
LONGEST_LOOK = 1.0  # seconds


class Stage(Enum):
    LOOKING = "look"
    GOING_ROUND = "go_round"
    PRESSING = "press"
    HOLDING = "hold"
    BACKING_OFF = "back_off"


@dataclass(frozen=True)
class Sighting:
    """A pose as the camera gives it, and where the finger was when that frame was taken."""

    time: float
    seen: np.ndarray
    finger: np.ndarray


@dataclass
class Knowledge:
    """What all the touches of a run have shown."""

    samples: list[Sample] = field(default_factory=list)
    ensemble: np.ndarray | None = None
    probes: int = 0


@dataclass
class Round:
    """One series of touches, while the controller waits."""

    target: np.ndarray  # the finger's
    since: float  # when this stage began
    stage: Stage = Stage.LOOKING
    rest: np.ndarray | None = None  # the object as it was seen, before this touch
    waypoints: list[np.ndarray] = field(default_factory=list)
    way_back: list[np.ndarray] = field(default_factory=list)
    press: list[np.ndarray] = field(default_factory=list)  # where this one begins, and where it ends at the latest
    barred: list[float] = field(default_factory=list)  # the headings of presses that hid the tag, or led to a bump
    samples: list[Sample] = field(default_factory=list)  # of this touch
    probes: int = 0


class Prober:
    """`eye` is the camera's x and y. It keeps no state of its own."""

    def __init__(self, scene: Scene, accuracy: Accuracy, eye: np.ndarray) -> None:
        self.calibrator = Calibrator(scene, accuracy)
        self._space = Workspace(scene)
        self._eye = complex(*eye)
        self._wanted = CERTAINTY * np.array([scene.tolerance.position, scene.tolerance.position, scene.tolerance.angle])
        if scene.goal.theta is None:  # The planner still needs the angle, but only to find the edges.
            self._wanted[2] = self._wanted[0] / self._space.size
        edges = self.calibrator.edges
        ends = np.cumsum(edges.length)
        along = np.arange(SPACING / 2, ends[-1], SPACING)
        edge = np.searchsorted(ends, along)
        self._points = edges.start[edge] + (along - ends[edge] + edges.length[edge]) * edges.direction[edge]
        self._normals = edges.outward[edge]

    def ensemble(self, known: Knowledge) -> np.ndarray:
        if known.ensemble is None:
            known.ensemble = self.calibrator.fit([])
        assert known.ensemble is not None
        return known.ensemble

    def correct(self, known: Knowledge, seen: np.ndarray) -> np.ndarray:
        return self.calibrator.correct(seen, self.ensemble(known).mean(axis=0))

    def deviations(self, known: Knowledge, seen: np.ndarray) -> np.ndarray:
        """Return the standard deviations of the corrected x, y and θ, for an object that is seen there."""
        return np.sqrt(self.calibrator.covariance(seen, self.ensemble(known)).diagonal())

    def is_needed(self, known: Knowledge, seen: np.ndarray) -> bool:
        return known.probes < MOST_PROBES and bool((self.deviations(known, seen) > self._wanted).any())

    def step(self, known: Knowledge, round_: Round, now: float, sightings: list[Sighting]) -> bool:
        """Move the round's target, every 10 ms. Return False once the round is over. `sightings` are the newest."""
        match round_.stage:
            case Stage.LOOKING:
                round_.rest = _mean_since(sightings, round_.since)
                if round_.rest is None and now > round_.since + LONGEST_LOOK:
                    round_.rest = sightings[-1].seen  # The next place will show whether it is still there.
                return round_.rest is None or self._choose(known, round_, now)
            case Stage.GOING_ROUND:
                self._go_round(round_, now, sightings[-1])
            case Stage.PRESSING:
                self._press(round_, now, sightings)
            case Stage.HOLDING:
                self._hold(round_, now, sightings)
            case Stage.BACKING_OFF if self._travel(round_):
                self._learn(known, round_)
                _enter(round_, Stage.LOOKING, now)
        return True

    def _choose(self, known: Knowledge, round_: Round, now: float) -> bool:
        """Set off for the most telling touch that can be made. Return False if none is needed, or possible."""
        assert round_.rest is not None
        if round_.probes == MOST_IN_A_ROW or not self.is_needed(known, round_.rest):
            return False
        space = self._space
        pose = self.correct(known, round_.rest)
        poses = self.calibrator.correct(round_.rest, self.ensemble(known))
        normals = rotation(pose[2]) * self._normals
        touches = position(pose) + rotation(pose[2]) * self._points + space.model.radii[0] * normals
        gaps = self.calibrator.gaps(poses[:, None], touches)[0]
        standoffs = LEAST_STANDOFF + SPREAD * gaps.std(axis=0)

        # This is how much of the pose's variance each touch would explain, in units of what is wanted.
        deviations = (poses - poses.mean(axis=0)) / self._wanted
        explained = np.sum((deviations.T @ gaps / len(poses)) ** 2, axis=0) / (gaps.var(axis=0) + TOUCH_NOISE**2)
        worth = explained / (1 + np.abs(touches - position(round_.target)) / NEAR_TRAVEL)
        starts = touches + standoffs * normals
        worth[self._hides(pose, touches) | self._hides(pose, starts)] *= HIDING_WORTH
        ends = touches - standoffs * normals
        possible = (k for k in np.argsort(-worth) if self._can_press(pose, starts[k], ends[k], round_.barred))
        best = list(islice(possible, CANDIDATES))
        for margin, k in product(standoffs.max() * np.array(MARGIN_SHARES), best):
            waypoints = self._route(pose, round_.target, starts[k], margin)
            if waypoints is not None:
                round_.waypoints = list(as_pairs(waypoints))
                round_.way_back = [round_.target]
                round_.press = list(as_pairs(np.array([[starts[k]], [ends[k]]])))
                round_.probes += 1
                known.probes += 1
                _enter(round_, Stage.GOING_ROUND, now)
                return True
        return False

    def _hides(self, pose: np.ndarray, fingers: np.ndarray) -> np.ndarray:
        """Say of each place whether a finger there stands between the camera and the tag."""
        tag = position(pose) + rotation(pose[2]) * self.calibrator.tag
        offsets = (fingers - tag) / np.exp(1j * np.angle(self._eye - tag))
        return (offsets.real > -SHADOW / 2) & (np.abs(offsets.imag) < SHADOW + SHADOW_SPREAD * offsets.real)

    def _can_press(self, pose: np.ndarray, start: complex, end: complex, barred: list[float]) -> bool:
        """The finger must meet nothing else, and the object must have room to give way."""
        space = self._space
        outward = np.sign(start - end)
        if any(dot(outward, rotation(np.array(heading))) > 0.9 for heading in barred):
            return False
        if self.calibrator.gaps(pose, np.array(start))[0] < 0.45 * abs(end - start):
            return False
        line = shapely.LineString([(start.real, start.imag), (end.real, end.imag)])
        pushed = pose + np.outer(np.linspace(0, 1, 4), [(end - start).real, (end - start).imag, 0])
        is_near = shapely.dwithin(space.fixed, line, space.model.radii[0] + LEAST_STANDOFF)
        return not (is_near or space.overlaps(space.centred(pushed)).any())

    def _route(self, pose: np.ndarray, finger: np.ndarray, end: complex, margin: float) -> np.ndarray | None:
        """Go round an object that is larger by the margin."""
        space = copy(self._space)
        larger = space.outline.buffer(margin, quad_segs=2)
        space.corners = shapely.get_coordinates(larger.exterior)[:-1] @ [1, 1j]
        return route(space, space.centred(np.r_[pose, finger]), np.array([end]))

    def _travel(self, round_: Round) -> bool:
        """Follow the waypoints, and say whether the last is reached."""
        if _advance(round_, round_.waypoints[0], 0.9 * self._space.scene.servo.speed):
            round_.way_back = [round_.waypoints[0], *round_.way_back]
            round_.waypoints = round_.waypoints[1:]
        return not round_.waypoints

    def _go_round(self, round_: Round, now: float, newest: Sighting) -> None:
        """After a bump, or if the tag is hidden at the end, only the way that it came is known to be clear."""
        has_arrived = self._travel(round_)
        if self._has_moved(round_, newest) or (has_arrived and now > newest.time + BLIND_AFTER):
            _bar(round_)
            round_.waypoints = round_.way_back
            _enter(round_, Stage.BACKING_OFF, now)
        elif has_arrived:
            _enter(round_, Stage.PRESSING, now)

    def _press(self, round_: Round, now: float, sightings: list[Sighting]) -> None:
        assert round_.rest is not None
        start, end = round_.press
        newest = sightings[-1]
        if now > newest.time + BLIND_AFTER:
            _bar(round_)
            self._back_off(round_, now)
        elif all(self._has_moved(round_, each) for each in sightings[-2:]):
            if sightings[-2].time > round_.since:
                _enter(round_, Stage.HOLDING, now)
            else:  # It was bumped on the way here.
                round_.waypoints = round_.way_back
                _enter(round_, Stage.BACKING_OFF, now)
        elif _advance(round_, end, float(np.clip(np.linalg.norm(end - start) / 2, *PRESS_SPEEDS))):
            _enter(round_, Stage.HOLDING, now)
        elif not self._has_moved(round_, newest):
            last = round_.samples[-1].finger if round_.samples else start
            if newest.time > round_.since and np.linalg.norm(newest.finger - last) > SAMPLE_EVERY:
                round_.samples.append(Sample(round_.rest, newest.finger, is_touch=False))

    def _hold(self, round_: Round, now: float, sightings: list[Sighting]) -> None:
        seen = _mean_since(sightings, round_.since + SETTLE)
        if seen is not None:
            finger = np.mean([each.finger for each in sightings[-FRAMES:]], axis=0)
            round_.samples.append(Sample(seen, finger, self._has_moved(round_, Sighting(now, seen, finger))))
        if seen is not None or now > round_.since + LONGEST_LOOK:
            self._back_off(round_, now)

    def _back_off(self, round_: Round, now: float) -> None:
        round_.waypoints = [round_.press[0]]
        _enter(round_, Stage.BACKING_OFF, now)

    def _learn(self, known: Knowledge, round_: Round) -> None:
        """A touch that nothing explains is left out: someone else may have moved the object."""
        if not round_.samples:
            return
        samples = known.samples + round_.samples
        round_.samples = []
        ensemble = self.calibrator.fit(samples)
        if ensemble is not None:
            known.samples = samples
            known.ensemble = ensemble

    def _has_moved(self, round_: Round, sighting: Sighting) -> bool:
        """The angle counts for half, since it is the noisier."""
        assert round_.rest is not None
        change = sighting.seen - round_.rest
        shift = abs(position(self._space.centred(sighting.seen)) - position(self._space.centred(round_.rest)))
        return bool(shift + self._space.size * abs(wrap(change[2])) / 2 > MOVED)


def _enter(round_: Round, stage: Stage, now: float) -> None:
    round_.stage = stage
    round_.since = now


def _bar(round_: Round) -> None:
    start, end = round_.press
    round_.barred.append(float(np.angle(position(start - end))))


def _advance(round_: Round, aim: np.ndarray, speed: float) -> bool:
    """Move the target in a straight line, and say whether it has arrived."""
    ticks = np.linalg.norm(aim - round_.target) / (speed * PERIOD)
    round_.target = round_.target + (aim - round_.target) / max(ticks, 1)
    return bool(ticks <= 1)


def _mean_since(sightings: list[Sighting], time: float) -> np.ndarray | None:
    """Return the mean of the newest poses, once there are enough of them from after that time."""
    if len(sightings) < FRAMES or sightings[-FRAMES].time < time:
        return None
    poses = np.array([each.seen for each in sightings[-FRAMES:]])
    poses[:, 2] = np.unwrap(poses[:, 2])
    return poses.mean(axis=0)
