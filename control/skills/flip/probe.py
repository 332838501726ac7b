"""Feeling for the object: the right finger comes from the side until the object moves, then the left from above.

The hand is tilted, so that the right finger reaches below the flat face while the left passes above it. Heights go
by the table and the plan's shape, never by the camera. Near the object, no command is more than a few millimetres
past a place at which a frame has shown the hand to be free. So a late camera or a slow robot slows the motion, and
an obstacle stops it.
"""

from dataclasses import dataclass
from math import pi, radians, sin
from typing import Literal, NamedTuple

import numpy as np

from ...shapes.section import Section
from ...tasks.gripper import open_and_rise
from .diagnosis import ANGLE, ARM, CAMERA, OBJECT
from .fit import Fit
from .stance import Stance

UP, RIGHT = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0]])
MARGIN, FURTHEST = 0.02, 0.05  # along x from where the object is seen: the sweep's start, and the end of the search
LOWER_REACH, SWEEP_REACH, PRESS_REACH = 0.016, 0.0065, 0.0028  # how far past a free place each motion may command
HARDEST_PRESS = 0.004  # how far below the hand a command may lie
FAST, GENTLE = 0.1, 0.02  # m/s
SERVO_LAG, STALLED_FOR, LONGEST_WAIT = 0.04, 1.0, 30.0  # seconds
LONGEST_PRESS, FURTHEST_BACK = 2.0, 0.015  # seconds, and metres that the hand may draw back to lower the object
TOO_FAR = radians(14)  # past this the left finger has too little lever
TIPPED_BACK = radians(-5)  # the right finger is on the flat face, if it lasts
MOST_RETRIES = 3
ARRIVED = 0.003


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
        return self.fit.still_for > 0.3


@dataclass
class Probe:
    section: Section  # the plan's
    command: np.ndarray  # at first, where the hand is
    patience: float = 1.0
    stage: Literal["open", "rise", "hover", "lower", "sweep", "press", "unload"] = "open"
    margin: float = MARGIN
    origin: np.ndarray | None = None
    moved_to: np.ndarray | None = None  # where the hand was when it last moved, and when
    moved_at: float = 0.0
    level_at: float = 0.0  # when the object was last not tipped back
    pressed_for: float = 0.0
    pressed_from: float = 0.0  # the hand's x
    waited: float = 0.0
    retries: int = 0
    failure: str = ""

    @property
    def stance(self) -> Stance:
        return Stance.beside(self.section)

    def step(self, now: Moment) -> np.ndarray:
        if self.moved_to is None or np.abs(now.grip - self.moved_to).max() > 0.001:
            self.moved_at, self.moved_to = now.time, now.grip
        if now.tilt > TIPPED_BACK or self.stage not in ("lower", "sweep"):
            self.level_at = now.time

        if self.stage in ("open", "rise"):
            self._get_clear(now)
        elif self.stage == "hover":
            self._hover(now)
        elif self.stage == "unload":
            self._unload(now)
        elif abs(now.grip[3] - self.stance.width) > ARRIVED:  # someone has opened the gripper: wait
            self._wait(now, "the gripper does not close")
        elif now.fit.sought == "left":
            self._press(now)
        elif now.fit.sought == "rest":
            self._back_up(now, f"the object moves before a finger should reach it. {CAMERA} {OBJECT} {ARM}")
        elif self._is_stalled(now) or now.time > self.level_at + (0.05 if now.is_still else 0.4):
            self.margin += MARGIN
            self._back_up(now, f"the fingers keep coming down on the object, not beside it. {CAMERA} {OBJECT}")
        elif now.tilt > TIPPED_BACK and self.stage == "lower":
            self._lower(now)
        elif now.tilt > TIPPED_BACK:
            self._sweep(now)
        if self.stage in ("lower", "sweep", "press"):
            self.command[1] = max(self.command[1], now.grip[1] - HARDEST_PRESS)
        return self.command.copy()

    def path(self, rest_x: float) -> list[np.ndarray]:
        """The corners of the motion, for an object that is seen at `rest_x` and never found."""
        start, stance = self._start(rest_x), self.stance
        end = start - (self.margin + FURTHEST + SWEEP_REACH) * RIGHT
        return [start + stance.drop * UP, start, end, end - (end[1] - stance.floor) / sin(stance.phi) * stance.along]

    def _get_clear(self, now: Moment) -> None:
        self.origin = now.grip if self.origin is None else self.origin
        opened, risen = open_and_rise(self.origin, self.section)
        self.command = (opened if self.stage == "open" else risen).copy()
        if self._is_stalled(now) or np.abs(now.grip - self.command).max() < 2 * ARRIVED:
            self.stage, self.moved_to = "rise" if self.stage == "open" else "hover", None

    def _hover(self, now: Moment) -> None:
        """Beside the object and above it: well above while it may be rocking, which raises its edges."""
        start, is_ready = self._start(now.fit.rest_x), now.fit.sought != "rest"
        section = self.section
        height = section.top + 0.1 * section.height + 0.006 if now.is_still and is_ready else section.diameter
        self.command = np.array([start[0], height + self.stance.drop, *start[2:]])
        if (np.abs(now.grip - self.command) < [ARRIVED, 3 * ARRIVED, 0.05, ARRIVED]).all():
            self.stage = "lower" if is_ready else "hover"
            self._wait(now, f"the object does not come level. Something holds it, or its tag has turned. {ANGLE}")
        elif self._is_stalled(now):
            self.failure = f"the robot does not reach the grip {self.command.round(3)}. Widen its limits."

    def _lower(self, now: Moment) -> None:
        height = self._start(now.fit.rest_x)[1]
        self._advance(now, -UP, LOWER_REACH, FAST if now.is_still else 2 * GENTLE)
        self.command[1] = max(self.command[1], height)
        if now.grip[1] < height + 2 * ARRIVED:
            self.stage = "sweep"

    def _sweep(self, now: Moment) -> None:
        _, start, end, _ = self.path(now.fit.rest_x)
        self.stage, self.command[1] = "sweep", start[1]
        self._advance(now, -RIGHT, SWEEP_REACH, FAST / self.section.slowness if now.is_still else GENTLE)
        if self.command[0] < end[0]:
            self.failure = f"no object is within {100 * FURTHEST:g} cm of where it is seen. {CAMERA} {OBJECT} {ARM}"

    def _press(self, now: Moment) -> None:
        """Down along the fingers, so that the right one goes on holding the object."""
        if self.stage != "press":
            self.stage, self.command[0] = "press", now.grip[0]
            self.pressed_for, self.pressed_from = 0.0, now.grip[0]
        self.pressed_for += now.seconds
        if now.tilt > TOO_FAR and (now.is_still or now.fit.clear):
            self._advance(now, RIGHT, SWEEP_REACH, GENTLE)
        elif self.command[1] > self.stance.floor:
            slowed = now._replace(seconds=now.seconds / self.section.slowness)  # so that it has stopped swinging on
            self._advance(slowed, -self.stance.along, PRESS_REACH + now.fit.clear, FAST)
        is_overdue = self._is_stalled(now) or self.pressed_for > self.patience * LONGEST_PRESS
        if is_overdue or self.command[0] > self.pressed_from + FURTHEST_BACK:
            self._back_up(now, f"the left finger does not find the flat face where it should be. {OBJECT} {ARM}")

    def _wait(self, now: Moment, why: str) -> None:
        self.moved_at, self.waited = now.time, self.waited + now.seconds
        self.failure = why if self.waited > LONGEST_WAIT else ""

    def _back_up(self, now: Moment, why: str) -> None:
        self.stage, self.moved_to, self.retries = "unload", None, self.retries + 1
        self.command[:2] = now.grip[:2]
        self.failure = why if self.retries > MOST_RETRIES else ""

    def _unload(self, now: Moment) -> None:
        """Slowly, so that a tipped object comes level without rocking."""
        self._advance(now, UP, LOWER_REACH, GENTLE)
        if now.grip[1] > self._start(now.fit.rest_x)[1] + self.stance.drop or self._is_stalled(now):
            self.stage = "hover"

    def _advance(self, now: Moment, direction: np.ndarray, reach: float, fastest: float) -> None:
        room = max(reach - (self.command - now.fit.seen_grip) @ direction, 0)
        speed = min(reach / (now.age + SERVO_LAG), fastest)
        self.command = self.command + min(now.seconds * speed, room) * direction

    def _is_stalled(self, now: Moment) -> bool:
        return now.time > self.moved_at + self.patience * STALLED_FOR

    def _start(self, rest_x: float) -> np.ndarray:
        """Where the sweep begins."""
        stance, side = self.stance, self.section.extent(self.section.rest - pi / 2)
        x = rest_x + side + self.margin - stance.width * sin(stance.phi)
        return np.array([x, stance.height, stance.phi, stance.width])
