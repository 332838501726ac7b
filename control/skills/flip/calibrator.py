"""Finding a lab's errors while an object is flipped: which constraints hold in each frame, and when to begin again.

The object at rest gives the tag's angle and the camera's height. The place where each finger first moves it ties
the camera to the robot. Rolling between the fingers gives the rest.
"""

from dataclasses import dataclass, field
from math import hypot, pi, radians

import numpy as np

from ...shapes.section import Section
from .diagnosis import CAMERA_MOVES, fault_at_rest, fault_in, suspect
from .fit import Fit, Sought
from .lab_model import Constraints, ErrorFilter
from .stance import Stance
from .touches import KEPT, MOVED, SLID, STILL, Sighting, Sightings
from .watchdog import IMPOSSIBLE, Watchdog

NOISE, ANGLE_NOISE = 0.0003, radians(0.15)  # of a residual, with what the model leaves out
TIMING = 0.005  # seconds by which a frame and a reading may disagree
DRIFT = 0.01  # the share of each motion by which the camera's error may change, as through a distorted lens
SLIP = 0.3  # the share of each motion by which an object may slip between both fingers
TOUCHING = 0.003  # a finger that seems this near to an object that follows it, touches it
FASTEST = 0.15  # m/s. An object that moves faster has been knocked, and may be in the air.
SWINGS_ON_FOR = 0.13  # seconds, for a half-circle
ADVANCING = 0.2  # rad/s
STEEP = radians(40)  # past this the left finger alone has no lever
LIFTED, UPRIGHT = radians(76), radians(100)  # past these the object may hang in the grasp, and be falling flat
MOST_RESTARTS = 2


@dataclass
class Calibrator:
    errors: ErrorFilter
    sought: Sought = "rest"
    sightings: Sightings = field(default_factory=Sightings)
    rest: np.ndarray | None = None  # the pose that is seen at rest
    level: float | None = None  # the angle that was seen at rest, when a finger last found the object
    clear: float = 0.0
    watchdog: Watchdog | None = None
    is_within_reach: bool = False  # whether a finger was low enough to touch the object in the last frame
    is_untouched: bool = True  # none has been yet, so a few still frames show that it is at rest
    restarts: int = 0
    trouble: str = ""
    suspect: str = ""
    fault: str = ""

    @property
    def section(self) -> Section:
        return self.errors.section

    @property
    def is_tied(self) -> bool:
        """Whether a touch has tied the camera to the robot. Until then, positions are best left as they are seen."""
        return self.sought in ("left", "")

    def see(self, now: Sighting) -> None:
        if self.fault or (self.sightings.all and now.time <= self.sightings.all[-1].time):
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
        """The true pose and its rates. The object is taken to be on the table, whatever height is seen."""
        if not self.is_tied:
            return pose - [0, 0, self._angle_error()], rates
        lab, moment = self.errors.lab, 0.001
        x, _, theta = lab.pose(np.c_[pose, pose + moment * rates])
        now, soon = np.array([x, self.height(theta), theta]).T
        return now, (soon - now) / moment

    def height(self, theta: np.ndarray) -> np.ndarray:
        lab = self.errors.lab
        return lab.errors.table + lab.extent(theta)

    def bulge(self, pose: np.ndarray, grip: np.ndarray) -> float:
        if not self.is_tied:
            return 0.0
        angle, h = pose[2] - grip[2], self.section.extent
        return float(self.errors.lab.extent(angle) - h(angle) - (pose[1] - h(pose[2])))

    def fit(self, bulge: float) -> Fit:
        errors, now = self.errors.lab.errors, self.sightings.all[-1]
        return Fit(
            sought=self.sought,
            seen_grip=now.grip,
            still_for=self.sightings.still_for(),
            clear=self.clear,
            rest_x=errors.rest_x if self.is_tied else float((now.pose if self.rest is None else self.rest)[0]),
            table=errors.table,
            radius=self.section.half_width + errors.radius,
            depth=self.section.height + errors.radius + errors.depth,
            bulge=bulge,
            trouble=self.trouble,
            suspect=self.suspect,
            fault=self.fault,
        )

    def _angle_error(self) -> float:
        seen = self.level if self.sought == "rest" or self.rest is None else float(self.rest[2])
        return 0.0 if seen is None else seen - self.section.rest

    def _watch_rest(self, now: Sighting) -> None:
        sightings, section = self.sightings, self.section
        was_within_reach = self.is_within_reach
        self.is_within_reach = bool(min(now.grip[1], now.right_tip[1]) < section.top + 0.1 * section.height + 0.002)
        if self.is_within_reach:
            return
        if was_within_reach:  # what a finger did to it says nothing of its rest
            sightings = self.sightings = Sightings.of(now)
            self.is_untouched = False
        self.rest = sightings.middle_of_swing()
        fault, has_waited = fault_at_rest(self.rest, section), sightings.span > 0.75 * KEPT
        is_resting = self.is_untouched and len(sightings.all) >= 3 and sightings.swing(KEPT) < 2 * STILL
        is_held = self.level is not None and 4 * MOVED < abs(self.rest[2] - self.level) < UPRIGHT
        self.sought = "right" if (is_resting or has_waited) and not (fault or is_held) else "rest"
        self.fault = fault if has_waited and not is_held else ""

    def _await_right(self, now: Sighting) -> None:
        assert self.rest is not None
        section = self.section
        is_left_above = now.grip[1] > max(Stance.beside(section).height - 0.004, section.face_height(-section.reach))
        is_alone = is_left_above and now.right_tip[1] < section.face_height(section.half_width)
        if not is_alone or not self.sightings.has_right_moved_it(self.rest, section):
            return
        # However wrong the camera is, that is no reason to doubt the object or the table.
        side = section.extent(section.rest - pi / 2)
        shift = now.pose[0] - (now.right_tip[0] - side), self.rest[1] - section.height
        self.errors, self.level = ErrorFilter.knowing_nothing(section, *shift), float(self.rest[2])
        at_rest = self.errors.linearise(self.rest, now.grip)
        for name, noise in (("tilt", ANGLE_NOISE), ("height", NOISE), ("slip", NOISE)):
            at_rest.impose(name, noise)
        self.errors.loosen(rest_x=NOISE)
        self.sought = "left"
        self._learn_from_right(self.errors.linearise(now.pose, now.grip))

    def _await_left(self, now: Sighting) -> None:
        constraints = self._constraints(now, slip=SLIP / 3)
        # When the right finger stops, the object swings on for a moment, as if the left one had moved it.
        doubts = 3.5 if self.sightings.has_come_down_for(SWINGS_ON_FOR * self.section.slowness) else 2
        is_near = constraints.value("left") < doubts * constraints.doubt("left")
        assert self.rest is not None
        has_slid = self.sightings.slide_from(self.rest, self.section) > SLID / 2
        is_back = constraints.value("tilt") < MOVED / 2 and not has_slid
        if is_near and self.sightings.has_left_moved_it(self.section):
            constraints.impose("left", NOISE)
            self.sought = ""
            self.watchdog = Watchdog(self.section.diameter / 2, np.array(self.errors.lab.pose(now.pose)), now.time)
        elif is_back or now.right_tip[1] > self.section.top + 0.2 * self.section.height:
            self.sought = "right"  # that finger has lost it, or never had it
        else:
            self._learn_from_right(constraints)

    def _learn_from_right(self, constraints: Constraints) -> None:
        if constraints.value("right") < NOISE + 5 * max(constraints.doubt("right") - NOISE, 0):
            constraints.impose("right", NOISE)
        if constraints.is_as_expected("height", NOISE):
            constraints.impose("height", NOISE)
        self._learn_from_slip(constraints, NOISE)
        self.clear = max(constraints.value("left") - 2 * constraints.doubt("left"), 0)

    def _follow(self, now: Sighting, watchdog: Watchdog) -> None:
        constraints = self._constraints(now, SLIP)
        x, y, theta = (float(value) for value in self.errors.lab.pose(now.pose))
        # The left gap is to the flat face's plane, which goes on past its edges.
        is_over_face = hypot(now.grip[0] - x, now.grip[1] - y) < 0.9 * self.section.half_width
        gaps = {finger: constraints.value(finger) for finger in ("right", "left") if is_over_face}
        misfit = 0.0
        if abs(theta) < UPRIGHT:
            off_table = abs(constraints.value("height")) if abs(theta) < LIFTED else 0.0
            misfit = max([off_table, *(-gap for gap in gaps.values())])
            self._learn_from_rolling(now, constraints, gaps, is_possible=misfit < IMPOSSIBLE)
        trouble = watchdog.check(now.time, np.array([x, y, theta]), now.grip, misfit)
        if abs(theta) >= UPRIGHT:
            return
        self.suspect = suspect(self.errors)
        if fault := fault_in(self.errors):  # once may be someone's hand
            self.fault = fault if self.restarts else ""
            trouble = "an error seems too large to be true"
        if trouble and not self.fault:
            self._begin_again(now, trouble)

    def _learn_from_rolling(
        self, now: Sighting, constraints: Constraints, gaps: dict[str, float], is_possible: bool
    ) -> None:
        before, theta = self.sightings.previous, constraints.value("tilt") + self.section.rest
        seconds = max(now.time - before.time, 0.001)
        speed = self._moved(before, now) / seconds
        noise = hypot(NOISE, TIMING * max(speed, *np.abs(now.grip - before.grip)[[0, 1, 3]] / seconds))

        if is_possible and speed < FASTEST:
            if abs(theta) < LIFTED and constraints.is_as_expected("height", noise):
                constraints.impose("height", noise)
            is_tilted = theta > self.section.rest + 2 * MOVED
            is_advancing = is_tilted and now.pose[2] - before.pose[2] > ADVANCING * seconds
            for finger in _touching(gaps, theta, now.grip[2], is_advancing):
                constraints.impose(finger, noise)
        self._learn_from_slip(constraints, noise)

    def _learn_from_slip(self, constraints: Constraints, noise: float) -> None:
        """Either it has rolled, or else it has slipped and has a new place of rest."""
        if not constraints.is_as_expected("slip", noise):
            self.errors.loosen(rest_x=1.0)
        constraints.impose("slip", noise)

    def _constraints(self, now: Sighting, slip: float) -> Constraints:
        moved = self._moved(self.sightings.previous, now)
        drift = DRIFT * moved + 2e-5
        self.errors.loosen(camera_x=drift, camera_y=drift, rest_x=slip * moved + 1e-4)
        return self.errors.linearise(now.pose, now.grip)

    def _moved(self, before: Sighting, now: Sighting) -> float:
        dx, dy, turn = (now.pose - before.pose).tolist()
        return max(hypot(dx, dy), abs(turn) * self.section.half_width)

    def _begin_again(self, now: Sighting, trouble: str) -> None:
        self.restarts, self.trouble = self.restarts + 1, trouble
        if self.restarts > MOST_RESTARTS:
            self.fault = f"{trouble}, after {self.restarts} calibrations. {self.suspect or CAMERA_MOVES}"
        else:
            self.sought, self.rest, self.sightings = "rest", None, Sightings.of(now)


def _touching(gaps: dict[str, float], theta: float, phi: float, is_advancing: bool) -> list[str]:
    """The fingers that must be touching the object, whatever gaps the camera shows."""
    touching = {finger for finger, gap in gaps.items() if gap < 0}  # none is ever inside it
    if gaps and is_advancing and min(gaps.values()) < TOUCHING:  # something turns it
        touching.add(min(gaps, key=gaps.__getitem__))
    # It is pinched, or else the tracker would close the gap.
    if theta > STEEP and (is_advancing or abs(phi - theta) < MOVED):
        touching |= {finger for finger, gap in gaps.items() if gap < 2 * TOUCHING}
    return sorted(touching)
