"""Signs that a calibration has stopped holding."""

from dataclasses import dataclass

import numpy as np

DRAGGED = 1.2  # radii of sliding: more than a shove of 2 cm causes
IMPOSSIBLE, IMPOSSIBLE_FOR = 0.004, 0.5  # metres and seconds inside a finger or off the table


@dataclass
class Watchdog:
    radius: float
    pose: np.ndarray  # the last one
    possible_at: float  # when a frame last made sense
    slide: float = 0.0  # along the table, since the hand came down

    def check(self, time: float, pose: np.ndarray, grip: np.ndarray, misfit: float) -> str:
        """What is wrong, if anything. `misfit` is how far the object is seen inside a finger or off the table."""
        # Whatever its shape, a rolling body turns about a point on the table.
        self.slide += float(pose[0] - self.pose[0] + (pose[1] + self.pose[1]) / 2 * (pose[2] - self.pose[2]))
        self.pose = pose
        if grip[1] > 2 * self.radius:
            self.slide = 0.0
        if misfit < IMPOSSIBLE:
            self.possible_at = time
        if abs(self.slide) > DRAGGED * self.radius:
            return "the object is being dragged"
        if time > self.possible_at + IMPOSSIBLE_FOR:
            return "the camera sees the object inside a finger or off the table"
        return ""
