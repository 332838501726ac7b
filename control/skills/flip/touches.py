"""Telling, from the last second of frames, that the object is at rest or that a finger has just moved it."""

from collections import deque
from dataclasses import dataclass, field
from math import cos, inf, radians, sin

import numpy as np

from ...shapes.section import Section
from .gripper import ACROSS, ANGLE, HEIGHT, WIDTH

KEPT = 1.2  # seconds: longer than one period of the object's rocking
STILL = radians(1.2)  # a smaller swing may be the noise of a pose
MOVED = radians(1.5)  # and a larger turn is not
SLID = 0.002  # nor is a longer slide
ONSET = 0.09  # seconds in which a touch that is not yet plain may already have turned the object
STEADY_WIDTH = 0.002  # a gripper whose width changes by more is not simply moving towards the object
HELD_BACK = 0.004  # a hand that has come down by less in 0.6 s is held back
CLOSED_IN = 0.0003  # how far a finger must have come, to be what has moved the object


@dataclass(frozen=True)
class Sighting:
    time: float
    pose: np.ndarray  # as seen
    grip: np.ndarray  # at that time

    @property
    def theta(self) -> float:
        return self.pose[2]

    @property
    def right_tip(self) -> tuple[float, float]:
        x, y, phi, w = self.grip.tolist()
        return x + w * sin(phi), y - w * cos(phi)


@dataclass
class Sightings:
    all: deque[Sighting] = field(default_factory=deque)

    @classmethod
    def of(cls, first: Sighting) -> "Sightings":
        return cls(deque([first]))

    @property
    def previous(self) -> Sighting:
        return self.all[max(len(self.all) - 2, 0)]

    @property
    def span(self) -> float:
        return self.all[-1].time - self.all[0].time

    def add(self, sighting: Sighting) -> None:
        self.all.append(sighting)
        while sighting.time - self.all[0].time > KEPT:
            self.all.popleft()

    def between(self, oldest: float, newest: float = 0.0) -> list[Sighting]:
        """Return those whose age in seconds is in this range. After a gap, the last one before it stands in."""
        now = self.all[-1].time
        earlier = [sighting for sighting in self.all if now - sighting.time >= newest]
        return [sighting for sighting in earlier if now - sighting.time <= oldest] or earlier[-1:]

    def swing(self, seconds: float) -> float:
        """Return the range of the object's angle over the last `seconds`."""
        angles = [sighting.theta for sighting in self.between(seconds)]
        return max(angles) - min(angles)

    def still_for(self) -> float:
        """Return the seconds since the object was at another angle, or infinity if it has not been seen at one."""
        now = self.all[-1]
        since = now.time
        for sighting in reversed(self.all):
            if abs(sighting.theta - now.theta) > 1.5 * STILL:
                return now.time - since
            since = sighting.time
        return inf

    def middle_of_swing(self) -> np.ndarray:
        """Return the pose at rest, even of an object that rocks."""
        poses = np.array([sighting.pose for sighting in self.all])
        if self.swing(KEPT) < STILL:
            return poses.mean(axis=0)
        return (poses.min(axis=0) + poses.max(axis=0)) / 2

    def has_right_moved_it(self, rest: np.ndarray, section: Section) -> bool:
        """It has slid, or turned further from `rest` than its rocking explains, as the right finger came towards it."""
        now = self.all[-1]
        before = self.between(0.5, ONSET)
        if not before or not self._is_width_steady() or now.grip[ACROSS] > before[-1].grip[ACROSS] - CLOSED_IN:
            return False
        _, _, rest_theta = rest
        rocking = float(np.std([sighting.theta for sighting in before]))
        return now.theta - rest_theta > max(MOVED, 3 * rocking) or self.slide_from(rest, section) > SLID

    def slide_from(self, rest: np.ndarray, section: Section) -> float:
        """Return how far left it is of where rolling would have taken it. One with a flat bottom slides, if pushed."""
        x, _, turn = (self.all[-1].pose - rest).tolist()
        return -x - section.rolled(section.rest + turn)

    def has_left_moved_it(self, section: Section) -> bool:
        """It has turned further than the right finger has rolled it, as the left one came down."""
        now = self.all[-1]
        before = self.between(0.25, ONSET)
        if not before or not self._is_width_steady() or now.grip[HEIGHT] > before[0].grip[HEIGHT] - CLOSED_IN:
            return False

        # How far the right finger moves along the table, for each radian that it rolls the object.
        theta = section.rest + 4 * MOVED
        phi = float(now.grip[ANGLE])
        radius = section.extent(theta) + (section.slope(theta) * cos(phi) - section.slope(theta - phi)) / sin(phi)

        def unexplained_turn(sighting: Sighting) -> float:
            x, y = sighting.right_tip
            return sighting.theta + (x - y / np.tan(sighting.grip[ANGLE])) / radius

        if unexplained_turn(now) > max(map(unexplained_turn, before)) + MOVED:
            return True
        # A fingertip that grips a heavy object is held back by it, and turns it slowly.
        long_before = self.between(0.6, 0.45)
        is_held_back = bool(long_before) and long_before[0].grip[HEIGHT] < now.grip[HEIGHT] + HELD_BACK
        return is_held_back and unexplained_turn(now) > max(map(unexplained_turn, long_before)) + 2 * MOVED

    def has_come_down_for(self, seconds: float) -> bool:
        """Return whether the hand was already on its way down, so many seconds ago."""
        heights = [sighting.grip[HEIGHT] for sighting in self.between(seconds + 0.1, seconds)]
        return bool(heights) and heights[-1] < heights[0] - 0.0002

    def _is_width_steady(self) -> bool:
        widths = [sighting.grip[WIDTH] for sighting in self.between(0.2)]
        return max(widths) - min(widths) < STEADY_WIDTH
