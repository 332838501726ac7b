"""Finding a lab's errors while an object is flipped: which constraints hold in each frame, and when to begin again.

The object at rest gives the tag's angle and the camera's height. The place where each finger first moves it ties
the camera to the robot. Rolling between the fingers gives the rest.
"""

from dataclasses import dataclass, field
from math import hypot, radians

import numpy as np

from ...shapes.section import Section
from .diagnosis import CAMERA_MOVES, fault_at_rest, fault_in, suspect
from .fit import Fit, Sought
from .gripper import ACROSS, ANGLE, HEIGHT, WIDTH
from .lab_model import Constraints, ErrorFilter
from .model import THETA, X, Y
from .stance import ABOVE_FACE, Stance, right_side
from .touches import KEPT, MOVED, SLID, STILL, Sighting, Sightings
from .tuning import FlipTuning
from .watchdog import Watchdog

STEEP = radians(40)  # past this, the left finger alone has no lever
LIFTED = radians(76)  # past this, the object may hang in the grasp
UPRIGHT = radians(100)  # and past this, it may be falling flat
REACH_MARGIN = 0.002  # above an object that is 10% too deep, within which a finger may touch it
LEAST_DRIFT = 2e-5  # by which the camera's error may change in each frame,
LEAST_SLIP = 1e-4  # and the object's place of rest
INSTANT = 0.001  # seconds, for finite differences


@dataclass
class Calibrator:
    errors: ErrorFilter
    sought: Sought = "rest"
    sightings: Sightings = field(default_factory=Sightings)
    rest: np.ndarray | None = None  # the pose that is seen at rest
    level: float | None = None  # the angle that was seen at rest, when a finger last found the object
    clear: float = 0.0  # as in `Fit`
    watchdog: Watchdog | None = None
    is_within_reach: bool = False  # whether a finger was low enough to touch the object in the last frame
    is_untouched: bool = True  # none has been yet, so a few still frames show that it is at rest
    restarts: int = 0
    trouble: str = ""  # these three are as in `Fit`
    suspect: str = ""
    fault: str = ""
    tuning: FlipTuning = field(default_factory=FlipTuning)
    angle_deviation: float = 0.0  # and so are these three
    reach_deviation: float = 0.0
    misfit: float = 0.0

    @property
    def section(self) -> Section:
        return self.errors.section

    @property
    def is_tied(self) -> bool:
        """Whether a touch has tied the camera to the robot. Until then, positions are best left as they are seen."""
        return self.sought in ("left", "")

    def see(self, now: Sighting) -> None:
        """Learn from one frame."""
        is_overtaken = self.sightings.all and now.time <= self.sightings.all[-1].time
        if self.fault or is_overtaken:
            return
        self.sightings.add(now)
        if not self.is_tied:
            self._watch_rest(now)
        if self.sought == "right":
            self._await_right(now)
        elif self.sought == "left":
            self._await_left(now)
        elif not self.sought and self.watchdog:
            self._follow(now, self.watchdog)

    def correct(self, pose: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the true pose and its rates. The object is taken to be on the table, whatever height is seen."""
        if not self.is_tied:
            return pose - [0, 0, self._angle_error()], rates
        x, _, theta = self.errors.lab.pose(np.column_stack([pose, pose + INSTANT * rates]))
        now, soon = np.array([x, self.height(theta), theta]).T
        return now, (soon - now) / INSTANT

    def height(self, theta: np.ndarray) -> np.ndarray:
        """Return the true height of the object's origin, when it lies on the table at this angle."""
        lab = self.errors.lab
        return lab.errors.table + lab.extent(theta)

    def bulge(self, pose: np.ndarray, grip: np.ndarray) -> float:
        """Return `Fit.bulge`, for a corrected pose."""
        if not self.is_tied:
            return 0.0
        _, y, theta = pose
        to_finger = theta - grip[ANGLE]
        oversize = y - self.section.extent(theta)
        return float(self.errors.lab.extent(to_finger) - self.section.extent(to_finger) - oversize)

    def fit(self, bulge: float) -> Fit:
        errors = self.errors.lab.errors
        now = self.sightings.all[-1]
        seen_at_rest = now.pose if self.rest is None else self.rest
        return Fit(
            sought=self.sought,
            seen_grip=now.grip,
            still_for=self.sightings.still_for(),
            clear=self.clear,
            rest_x=errors.rest_x if self.is_tied else float(seen_at_rest[X]),
            table=errors.table,
            radius=self.section.half_width + errors.radius,
            depth=self.section.height + errors.radius + errors.depth,
            bulge=bulge,
            trouble=self.trouble,
            suspect=self.suspect,
            fault=self.fault,
            angle_deviation=self.angle_deviation,
            reach_deviation=self.reach_deviation,
            misfit=self.misfit,
        )

    def _angle_error(self) -> float:
        seen = self.level if self.sought == "rest" or self.rest is None else float(self.rest[THETA])
        return 0.0 if seen is None else seen - self.section.rest

    def _watch_rest(self, now: Sighting) -> None:
        section = self.section
        was_within_reach = self.is_within_reach
        lowest_tip = min(now.grip[HEIGHT], now.right_tip[Y])
        self.is_within_reach = bool(lowest_tip < section.top + 0.1 * section.height + REACH_MARGIN)
        if self.is_within_reach:
            return
        if was_within_reach:  # what a finger did to it says nothing of its rest
            self.sightings = Sightings.of(now)
            self.is_untouched = False

        sightings = self.sightings
        self.rest = sightings.middle_of_swing()
        fault = fault_at_rest(self.rest, section)
        has_waited = sightings.span > 0.75 * KEPT
        is_resting = self.is_untouched and len(sightings.all) >= 3 and sightings.swing(KEPT) < 2 * STILL
        is_held = self.level is not None and 4 * MOVED < abs(self.rest[THETA] - self.level) < UPRIGHT
        is_ready = (is_resting or has_waited) and not fault and not is_held
        self.sought = "right" if is_ready else "rest"
        self.fault = fault if has_waited and not is_held else ""

    def _await_right(self, now: Sighting) -> None:
        assert self.rest is not None
        section = self.section
        least_height = max(Stance.beside(section).height - ABOVE_FACE, section.face_height(-section.reach))
        is_left_above = now.grip[HEIGHT] > least_height
        is_right_beside = now.right_tip[Y] < section.face_height(section.half_width)
        if not (is_left_above and is_right_beside and self.sightings.has_right_moved_it(self.rest, section)):
            return

        # However wrong the camera is, that is no reason to doubt the object or the table.
        camera_x = now.pose[X] - (now.right_tip[X] - right_side(section))
        camera_y = self.rest[Y] - section.height
        self.errors = ErrorFilter.knowing_nothing(section, camera_x, camera_y)
        self.level = float(self.rest[THETA])

        noise = self.tuning.position_noise
        at_rest = self.errors.linearise(self.rest, now.grip)
        at_rest.impose("tilt", self.tuning.angle_noise)
        at_rest.impose("height", noise)
        at_rest.impose("slip", noise)
        self.errors.loosen(rest_x=noise)
        self.sought = "left"
        self._learn_from_right(self.errors.linearise(now.pose, now.grip))

    def _await_left(self, now: Sighting) -> None:
        assert self.rest is not None
        section = self.section
        constraints = self._constraints(now, slip=self.tuning.slip / 3)
        # When the right finger stops, the object swings on for a moment, as if the left one had moved it.
        has_stopped_swinging = self.sightings.has_come_down_for(self.tuning.swings_on_for * section.slowness)
        deviations = 3.5 if has_stopped_swinging else 2
        is_near = constraints.value("left") < deviations * constraints.deviation("left")
        has_slid = self.sightings.slide_from(self.rest, section) > SLID / 2
        is_back_at_rest = constraints.value("tilt") < MOVED / 2 and not has_slid
        has_risen = now.right_tip[Y] > section.top + 0.2 * section.height

        if is_near and self.sightings.has_left_moved_it(section):
            constraints.impose("left", self.tuning.position_noise)
            self.sought = ""
            self._note_doubts(constraints, misfit=0.0)
            self.watchdog = Watchdog(section.diameter / 2, np.array(self.errors.lab.pose(now.pose)), now.time)
        elif is_back_at_rest or has_risen:
            self.sought = "right"  # that finger has lost it, or never had it
        else:
            self._learn_from_right(constraints)

    def _learn_from_right(self, constraints: Constraints) -> None:
        noise = self.tuning.position_noise
        if constraints.value("right") < noise + 5 * max(constraints.deviation("right") - noise, 0):
            constraints.impose("right", noise)
        if constraints.is_as_expected("height", noise):
            constraints.impose("height", noise)
        self._learn_from_slip(constraints, noise)
        self.clear = max(constraints.value("left") - 2 * constraints.deviation("left"), 0)

    def _follow(self, now: Sighting, watchdog: Watchdog) -> None:
        constraints = self._constraints(now, self.tuning.slip)
        pose = np.array(self.errors.lab.pose(now.pose))
        x, y, theta = pose.tolist()
        if abs(theta) >= UPRIGHT:
            watchdog.check(now.time, pose, now.grip, 0.0, self.tuning)
            return

        # The left gap is to the flat face's plane, which goes on past its edges.
        is_over_face = hypot(now.grip[ACROSS] - x, now.grip[HEIGHT] - y) < 0.9 * self.section.half_width
        gaps = {finger: constraints.value(finger) for finger in ("right", "left")} if is_over_face else {}
        off_table = abs(constraints.value("height")) if abs(theta) < LIFTED else 0.0
        misfit = max([off_table, *(-gap for gap in gaps.values())])
        self._learn_from_rolling(now, constraints, gaps, is_possible=misfit < self.tuning.impossible_depth)
        self._note_doubts(constraints, misfit)

        trouble = watchdog.check(now.time, pose, now.grip, misfit, self.tuning)
        self.suspect = suspect(self.errors)
        if fault := fault_in(self.errors):
            self.fault = fault if self.restarts else ""  # the first time, it may be someone's hand
            trouble = "an error seems too large to be true"
        if trouble and not self.fault:
            self._begin_again(now, trouble)

    def _note_doubts(self, constraints: Constraints, misfit: float) -> None:
        self.angle_deviation = constraints.deviation("tilt")
        self.reach_deviation = constraints.deviation("reach")
        self.misfit = misfit

    def _learn_from_rolling(
        self, now: Sighting, constraints: Constraints, gaps: dict[str, float], is_possible: bool
    ) -> None:
        tuning = self.tuning
        before = self.sightings.previous
        theta = constraints.value("tilt") + self.section.rest
        seconds = max(now.time - before.time, INSTANT)
        speed = self._moved(before, now) / seconds
        hand_speed = np.abs(now.grip - before.grip)[[ACROSS, HEIGHT, WIDTH]].max() / seconds
        noise = hypot(tuning.position_noise, tuning.timing_error * max(speed, hand_speed))

        if is_possible and speed < tuning.knocked_speed:
            if abs(theta) < LIFTED and constraints.is_as_expected("height", noise):
                constraints.impose("height", noise)
            is_tilted = theta > self.section.rest + 2 * MOVED
            is_advancing = is_tilted and now.pose[THETA] - before.pose[THETA] > tuning.advancing_spin * seconds
            for finger in self._touching(gaps, theta, now.grip[ANGLE], is_advancing):
                constraints.impose(finger, noise)
        self._learn_from_slip(constraints, noise)

    def _touching(self, gaps: dict[str, float], theta: float, phi: float, is_advancing: bool) -> list[str]:
        """Return the fingers that must be touching the object, whatever gaps the camera shows."""
        within = self.tuning.touching_within
        touching = {finger for finger, gap in gaps.items() if gap < 0}  # none is ever inside it
        if gaps and is_advancing and min(gaps.values()) < within:  # something turns it
            touching.add(min(gaps, key=gaps.__getitem__))
        if theta > STEEP and (is_advancing or abs(phi - theta) < MOVED):
            # It is pinched, or else the tracker would close the gap.
            touching |= {finger for finger, gap in gaps.items() if gap < 2 * within}
        return sorted(touching)

    def _learn_from_slip(self, constraints: Constraints, noise: float) -> None:
        """Either it has rolled, or else it has slipped and has a new place of rest."""
        if not constraints.is_as_expected("slip", noise):
            self.errors.loosen(rest_x=1.0)
        constraints.impose("slip", noise)

    def _constraints(self, now: Sighting, slip: float) -> Constraints:
        """Let the errors drift with the object's motion since the last frame, and linearise about this one."""
        moved = self._moved(self.sightings.previous, now)
        drift = self.tuning.camera_drift * moved + LEAST_DRIFT
        self.errors.loosen(camera_x=drift, camera_y=drift, rest_x=slip * moved + LEAST_SLIP)
        return self.errors.linearise(now.pose, now.grip)

    def _moved(self, before: Sighting, now: Sighting) -> float:
        dx, dy, turn = (now.pose - before.pose).tolist()
        return max(hypot(dx, dy), abs(turn) * self.section.half_width)

    def _begin_again(self, now: Sighting, trouble: str) -> None:
        self.restarts += 1
        self.trouble = trouble
        if self.restarts > self.tuning.recalibrations:
            self.fault = f"{trouble}, after {self.restarts} calibrations. {self.suspect or CAMERA_MOVES}"
        else:
            self.sought = "rest"
            self.rest = None
            self.sightings = Sightings.of(now)
