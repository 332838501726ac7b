"""Where the object is now, from a frame that is late and the finger's readings since.

Unlike the general `PoseEstimator`, it does not filter. A push's funnel allows for a bounded error of each frame, and a
filter's lag has no such bound.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import pi, remainder

import numpy as np

from ...tracking.estimator import LONGEST_DELAY
from .slider import Slider

USUAL_FRICTION = 1.5  # of the finger, as a multiple of the least that it may have


@dataclass
class Observer:
    seen: float = -np.inf  # when the newest frame was captured
    pose: np.ndarray = field(default_factory=lambda: np.zeros(3))  # as of the newest reading
    readings: list[tuple[float, float, float]] = field(default_factory=list)  # time, x and y
    still_since: float = 0.0  # the capture of the first frame that agrees with all since
    still_at: np.ndarray = field(default_factory=lambda: np.zeros(3))  # the pose in that frame

    def see(self, slider: Slider, time: float, pose: np.ndarray, noise: tuple[float, float]) -> None:
        """Take a frame's pose. One that differs by less than `noise`, in distance and angle, has not moved."""
        if self.seen == -np.inf or has_moved(slider, self.still_at, pose, noise):
            self.still_since = time
            self.still_at = pose
        self.seen = time
        self.pose = pose
        if self.readings:
            times, xs, ys = np.array(self.readings).T
            fingers = xs + 1j * ys
            for before, after in pairwise([np.interp(time, times, fingers), *fingers[times > time]]):
                self._carry(slider, complex(before), complex(after))

    def read(self, slider: Slider, time: float, finger: complex) -> None:
        """Take a reading of the finger."""
        oldest = time - LONGEST_DELAY
        if self.readings and oldest < self.seen < time:
            _, x, y = self.readings[-1]
            self._carry(slider, complex(x, y), finger)
        recent = [reading for reading in self.readings if reading[0] > oldest]
        self.readings = [*recent, (time, finger.real, finger.imag)]

    def _carry(self, slider: Slider, before: complex, after: complex) -> None:
        """Move the object by the contact model, for the part of the finger's move that would end inside it."""
        place, gap = slider.locate(slider.to_body(self.pose, after))
        if gap >= 0:
            return
        _, _, theta = self.pose
        _, normal = slider.contact(np.float64(place))
        move = (after - before) * np.exp(-1j * theta)
        inwards = (move / normal).real
        if inwards <= 0:
            return
        pushed = move * min(-gap / inwards, 1)
        friction = USUAL_FRICTION * slider.friction
        shift, turn, _ = slider.respond(np.float64(place), pushed, slider.radius_at(place), friction)
        self.pose = slider.pose(slider.to_world(self.pose, shift * np.exp(0.5j * turn)), theta + turn)


def has_moved(slider: Slider, before: np.ndarray, after: np.ndarray, by: tuple[float, float]) -> bool:
    """Return whether two poses differ by more than a distance or an angle."""
    distance, angle = by
    centre_before, theta_before = slider.body(before)
    centre, theta = slider.body(after)
    return bool(abs(centre - centre_before) > distance or abs(remainder(theta - theta_before, 2 * pi)) > angle)
