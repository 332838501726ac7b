"""Telling, from the last second of frames, that the object is at rest or that a finger has just moved it."""

from collections import deque
from dataclasses import dataclass, field
from math import cos, inf, radians, sin

import numpy as np

from ...shapes.section import Section

KEPT = 1.2  # seconds: longer than one period of the object's rocking
STILL, MOVED = radians(1.2), radians(1.5)  # some times the noise of a pose
ONSET = 0.09  # seconds in which a touch that is not yet plain may already have turned the object
STEADY_WIDTH, SLID = 0.002, 0.002


@dataclass(frozen=True)
class Sighting:
    time: float
    pose: np.ndarray  # as seen
    grip: np.ndarray  # at that time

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

    def add(self, sighting: Sighting) -> None:
        self.all.append(sighting)
        while sighting.time - self.all[0].time > KEPT:
            self.all.popleft()

    @property
    def span(self) -> float:
        return self.all[-1].time - self.all[0].time

    def between(self, oldest: float, newest: float = 0.0) -> list[Sighting]:
        """By age in seconds. After a gap in the frames, the last one before it stands in."""
        now = self.all[-1].time
        earlier = [sighting for sighting in self.all if now - sighting.time >= newest]
        return [sighting for sighting in earlier if now - sighting.time <= oldest] or earlier[-1:]

    def swing(self, seconds: float) -> float:
        angles = [sighting.pose[2] for sighting in self.between(seconds)]
        return max(angles) - min(angles)

    def still_for(self) -> float:
        now, since = self.all[-1], self.all[-1].time
        for sighting in reversed(self.all):
            if abs(sighting.pose[2] - now.pose[2]) > 1.5 * STILL:
                return now.time - since
            since = sighting.time
        return inf

    def middle_of_swing(self) -> np.ndarray:
        """The pose at rest, even of an object that rocks."""
        poses = np.array([sighting.pose for sighting in self.all])
        return poses.mean(axis=0) if self.swing(KEPT) < STILL else (poses.min(axis=0) + poses.max(axis=0)) / 2

    def has_right_moved_it(self, rest: np.ndarray, section: Section) -> bool:
        """It has slid, or turned further from `rest` than its rocking explains, as the right finger came towards it."""
        now, before = self.all[-1], self.between(0.5, ONSET)
        if not before or not self._is_width_steady() or now.grip[0] > before[-1].grip[0] - 0.0003:
            return False
        rocking = float(np.std([sighting.pose[2] for sighting in before]))
        return now.pose[2] - rest[2] > max(MOVED, 3 * rocking) or self.slide_from(rest, section) > SLID

    def slide_from(self, rest: np.ndarray, section: Section) -> float:
        """How far to the left it is of where rolling would have taken it. One with a flat bottom slides, if pushed."""
        x, _, turn = (self.all[-1].pose - rest).tolist()
        return -x - section.rolled(section.rest + turn)

    def has_left_moved_it(self, section: Section) -> bool:
        """It has turned further than the right finger has rolled it, as the left one came down."""
        theta, phi = section.rest + 4 * MOVED, float(self.all[-1].grip[2])
        # How far the right finger moves along the table, for each radian that it rolls the object.
        radius = section.extent(theta) + (section.slope(theta) * cos(phi) - section.slope(theta - phi)) / sin(phi)

        def lead(sighting: Sighting) -> float:
            x, y = sighting.right_tip
            return sighting.pose[2] + (x - y / np.tan(sighting.grip[2])) / radius

        now, before = self.all[-1], self.between(0.25, ONSET)
        if not before or not self._is_width_steady() or now.grip[1] > before[0].grip[1] - 0.0003:
            return False
        return lead(now) > max(map(lead, before)) + MOVED

    def has_come_down_for(self, seconds: float) -> bool:
        heights = [sighting.grip[1] for sighting in self.between(seconds + 0.1, seconds)]
        return bool(heights) and heights[-1] < heights[0] - 0.0002

    def _is_width_steady(self) -> bool:
        widths = [sighting.grip[3] for sighting in self.between(0.2)]
        return max(widths) - min(widths) < STEADY_WIDTH
