"""Where the object is now, from a frame that is late and the finger's readings since."""

from dataclasses import dataclass, field
from math import pi, remainder

import numpy as np

from .slider import Slider

LONGEST_DELAY = 0.6  # seconds for which readings are kept


@dataclass
class Observer:
    seen: float = -np.inf  # when the newest frame was captured
    pose: np.ndarray = field(default_factory=lambda: np.zeros(3))  # as of the newest reading
    readings: list[tuple[float, float, float]] = field(default_factory=list)  # time, x and y
    still_since: float = 0.0  # the capture of the first frame that agrees with all since
    still_at: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def see(self, slider: Slider, time: float, pose: np.ndarray, noise: tuple[float, float]) -> None:
        """A pose that differs by less than `noise` in distance and angle has not moved."""
        if self.seen == -np.inf or has_moved(slider, self.still_at, pose, noise):
            self.still_since, self.still_at = time, pose
        self.seen, self.pose = time, pose
        if self.readings:
            times, xs, ys = np.array(self.readings).T
            path = [np.interp(time, times, xs + 1j * ys), *(xs + 1j * ys)[times > time]]
            for k in range(1, len(path)):
                self._carry(slider, complex(path[k - 1]), complex(path[k]))

    def read(self, slider: Slider, time: float, finger: complex) -> None:
        if self.readings and time > self.seen > time - LONGEST_DELAY:
            self._carry(slider, complex(*self.readings[-1][1:]), finger)
        self.readings = [
            *(each for each in self.readings if each[0] > time - LONGEST_DELAY),
            (time, finger.real, finger.imag),
        ]

    def _carry(self, slider: Slider, before: complex, after: complex) -> None:
        """Move the object by the contact model, for the part of the finger's move that would end inside it."""
        place, gap = slider.locate(slider.to_body(self.pose, after))
        if gap >= 0:
            return
        move = (after - before) * np.exp(-1j * self.pose[2])
        if (inwards := (move / slider.contact(np.float64(place))[1]).real) > 0:
            pushed = move * min(-gap / inwards, 1)
            moves, turns, _ = slider.respond(np.float64(place), pushed, slider.radius_at(place), 1.5 * slider.friction)
            self.pose = slider.pose(slider.to_world(self.pose, moves * np.exp(0.5j * turns)), self.pose[2] + turns)


def has_moved(slider: Slider, before: np.ndarray, after: np.ndarray, by: tuple[float, float]) -> bool:
    distance = abs(slider.body(after)[0] - slider.body(before)[0])
    return bool(distance > by[0] or abs(remainder(after[2] - before[2], 2 * pi)) > by[1])
