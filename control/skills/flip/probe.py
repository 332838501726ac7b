"""Feeling for the object: the right finger comes from the side until the object moves, then the left from above.

The hand is tilted, so that the right finger reaches below the flat face while the left passes above it. Heights go
by the table and the plan's shape, never by the camera. Near the object, no command is more than a few millimetres
past a place at which a frame has shown the hand to be free. So a late camera or a slow robot slows the motion, and
an obstacle stops it.
"""

from dataclasses import dataclass, field
from math import sin
from typing import Literal, NamedTuple

import numpy as np

from ...shapes.section import Section
from . import diagnosis
from .diagnosis import ARM, CAMERA, OBJECT
from .fit import Fit
from .gripper import ACROSS, HEIGHT, WIDTH, open_and_rise
from .stance import Stance, right_side
from .tuning import FlipTuning

UP = np.array([0.0, 1, 0, 0])
RIGHT = np.array([1.0, 0, 0, 0])

STILL_FOR = 0.3  # seconds without turning, after which the object counts as still
MOVED = 0.001  # a hand whose grip has changed by less has not moved
TURNED_WITHIN = 0.05  # radians by which the hand's angle may miss, at a waypoint
TIPPED_FOR = 0.4  # seconds for which an object may be tipped back while it rocks,
TIPPED_STILL_FOR = 0.05  # and while it is still
HOVER = 0.006  # above an object that is 10% too deep


class Moment(NamedTuple):
    """What one step has to go by."""

    time: float
    seconds: float  # since the last step
    age: float  # of the newest frame
    tilt: float  # of the object, from its angle at rest
    grip: np.ndarray
    fit: Fit

    @property
    def is_still(self) -> bool:
        return self.fit.still_for > STILL_FOR


@dataclass
class Probe:
    section: Section  # the plan's
    command: np.ndarray  # at first, where the hand is
    patience: float = 1.0
    stage: Literal["open", "rise", "hover", "lower", "sweep", "press", "unload"] = "open"
    margin: float = FlipTuning.sweep_margin  # it grows each time that a finger comes down on the object
    origin: np.ndarray | None = None
    moved_to: np.ndarray | None = None  # where the hand was when it last moved,
    moved_at: float = 0.0  # and when
    level_at: float = 0.0  # when the object was last not tipped back
    pressed_for: float = 0.0
    pressed_from: float = 0.0  # the hand's x
    waited: float = 0.0
    retries: int = 0
    failure: str = ""  # why it has given up
    tuning: FlipTuning = field(default_factory=FlipTuning)

    @property
    def stance(self) -> Stance:
        return Stance.beside(self.section)

    def step(self, now: Moment) -> np.ndarray:
        """Return the next command."""
        if self.moved_to is None or np.abs(now.grip - self.moved_to).max() > MOVED:
            self.moved_at = now.time
            self.moved_to = now.grip
        if not self._is_tipped_back(now) or self.stage not in ("lower", "sweep"):
            self.level_at = now.time

        if self.stage in ("open", "rise"):
            self._get_clear(now)
        elif self.stage == "hover":
            self._hover(now)
        elif self.stage == "unload":
            self._unload(now)
        else:
            self._feel(now)
        if self.stage in ("lower", "sweep", "press"):
            self.command[HEIGHT] = max(self.command[HEIGHT], now.grip[HEIGHT] - self.tuning.hardest_press)
        return self.command.copy()

    def path(self, rest_x: float) -> list[np.ndarray]:
        """Return the corners of the motion, for an object that is seen at `rest_x` and never found."""
        stance = self.stance
        start = self._start(rest_x)
        end = start - (self.margin + self.tuning.search_distance + self.tuning.sweep_reach) * RIGHT
        pressed = end - (end[HEIGHT] - stance.floor) / sin(stance.phi) * stance.along
        return [start + stance.drop * UP, start, end, pressed]

    def _get_clear(self, now: Moment) -> None:
        if self.origin is None:
            self.origin = now.grip
        opened, risen = open_and_rise(self.origin, self.section)
        self.command = (opened if self.stage == "open" else risen).copy()
        has_arrived = np.abs(now.grip - self.command).max() < 2 * self.tuning.arrived_within
        if has_arrived or self._is_stalled(now):
            self.stage = "rise" if self.stage == "open" else "hover"
            self.moved_to = None

    def _hover(self, now: Moment) -> None:
        """Wait beside the object and above it: well above while it may be rocking, which raises its edges."""
        section = self.section
        is_ready = now.fit.sought != "rest"
        height = section.top + 0.1 * section.height + HOVER if now.is_still and is_ready else section.diameter
        self.command = self._start(now.fit.rest_x)
        self.command[HEIGHT] = height + self.stance.drop

        within = self.tuning.arrived_within
        if (np.abs(now.grip - self.command) < [within, 3 * within, TURNED_WITHIN, within]).all():
            self.stage = "lower" if is_ready else "hover"
            cause = "the object does not come level. Something holds it, or its tag has turned."
            self._wait(now, f"{cause} {diagnosis.ANGLE}")
        elif self._is_stalled(now):
            self.failure = f"the robot does not reach the grip {self.command.round(3)}. Widen its limits."

    def _feel(self, now: Moment) -> None:
        """Lower, sweep or press, unless something is wrong."""
        stays_tipped = now.time > self.level_at + (TIPPED_STILL_FOR if now.is_still else TIPPED_FOR)
        if abs(now.grip[WIDTH] - self.stance.width) > self.tuning.arrived_within:  # someone has opened the gripper
            self._wait(now, "the gripper does not close")
        elif now.fit.sought == "left":
            self._press(now)
        elif now.fit.sought == "rest":
            self._back_up(now, f"the object moves before a finger should reach it. {CAMERA} {OBJECT} {ARM}")
        elif stays_tipped or self._is_stalled(now):
            self.margin += self.tuning.sweep_margin
            self._back_up(now, f"the fingers keep coming down on the object, not beside it. {CAMERA} {OBJECT}")
        elif self._is_tipped_back(now):
            pass  # it may only be rocking
        elif self.stage == "lower":
            self._lower(now)
        else:
            self._sweep(now)

    def _lower(self, now: Moment) -> None:
        tuning = self.tuning
        height = self.stance.height
        self._advance(now, -UP, tuning.lower_reach, tuning.fast_speed if now.is_still else 2 * tuning.gentle_speed)
        self.command[HEIGHT] = max(self.command[HEIGHT], height)
        if now.grip[HEIGHT] < height + 2 * tuning.arrived_within:
            self.stage = "sweep"

    def _sweep(self, now: Moment) -> None:
        tuning = self.tuning
        _, start, end, _ = self.path(now.fit.rest_x)
        self.stage = "sweep"
        self.command[HEIGHT] = start[HEIGHT]
        speed = tuning.fast_speed / self.section.slowness if now.is_still else tuning.gentle_speed
        self._advance(now, -RIGHT, tuning.sweep_reach, speed)
        if self.command[ACROSS] < end[ACROSS]:
            centimetres = 100 * tuning.search_distance
            self.failure = f"no object is within {centimetres:g} cm of where it is seen. {CAMERA} {OBJECT} {ARM}"

    def _press(self, now: Moment) -> None:
        """Move down along the fingers, so that the right one goes on holding the object."""
        tuning = self.tuning
        if self.stage != "press":
            self.stage = "press"
            self.command[ACROSS] = now.grip[ACROSS]
            self.pressed_from = now.grip[ACROSS]
            self.pressed_for = 0.0
        self.pressed_for += now.seconds
        if now.tilt > tuning.steepest_press and (now.is_still or now.fit.clear):
            self._advance(now, RIGHT, tuning.sweep_reach, tuning.gentle_speed)
        elif self.command[HEIGHT] > self.stance.floor:
            slowed = now._replace(seconds=now.seconds / self.section.slowness)  # so that it has stopped swinging on
            self._advance(slowed, -self.stance.along, tuning.press_reach + now.fit.clear, tuning.fast_speed)
        is_overdue = self._is_stalled(now) or self.pressed_for > self.patience * tuning.longest_press
        if is_overdue or self.command[ACROSS] > self.pressed_from + tuning.furthest_back:
            self._back_up(now, f"the left finger does not find the flat face where it should be. {OBJECT} {ARM}")

    def _wait(self, now: Moment, why: str) -> None:
        self.moved_at = now.time
        self.waited += now.seconds
        self.failure = why if self.waited > self.tuning.longest_wait else ""

    def _back_up(self, now: Moment, why: str) -> None:
        self.stage = "unload"
        self.moved_to = None
        self.command[[ACROSS, HEIGHT]] = now.grip[[ACROSS, HEIGHT]]
        self.retries += 1
        self.failure = why if self.retries > self.tuning.probe_retries else ""

    def _unload(self, now: Moment) -> None:
        """Rise slowly, so that a tipped object comes level without rocking."""
        self._advance(now, UP, self.tuning.lower_reach, self.tuning.gentle_speed)
        if now.grip[HEIGHT] > self.stance.height + self.stance.drop or self._is_stalled(now):
            self.stage = "hover"

    def _advance(self, now: Moment, direction: np.ndarray, reach: float, fastest: float) -> None:
        """Move the command on, but no further than `reach` past where the newest frame shows the hand."""
        room = max(reach - (self.command - now.fit.seen_grip) @ direction, 0)
        speed = min(reach / (now.age + self.tuning.servo_lag), fastest)
        self.command = self.command + min(now.seconds * speed, room) * direction

    def _is_stalled(self, now: Moment) -> bool:
        return now.time > self.moved_at + self.patience * self.tuning.stalled_for

    def _is_tipped_back(self, now: Moment) -> bool:
        return now.tilt <= -self.tuning.tipped_back

    def _start(self, rest_x: float) -> np.ndarray:
        """Return the grip at which the sweep begins."""
        stance = self.stance
        x = rest_x + right_side(self.section) + self.margin - stance.width * sin(stance.phi)
        return np.array([x, stance.height, stance.phi, stance.width])
