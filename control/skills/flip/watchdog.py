"""Signs that a calibration has stopped holding."""

from dataclasses import dataclass

import numpy as np

from .gripper import HEIGHT
from .tuning import FlipTuning

DRAGGED = "the object is being dragged"


@dataclass
class Watchdog:
    radius: float
    pose: np.ndarray  # the last one
    possible_at: float  # when a frame last made sense
    slide: float = 0.0  # along the table, since the hand came down

    def check(self, time: float, pose: np.ndarray, grip: np.ndarray, misfit: float, tuning: FlipTuning) -> str:
        """Return what is wrong, if anything. `misfit` is how far the object is seen in a finger or off the table."""
        x_before, y_before, theta_before = self.pose.tolist()
        x, y, theta = pose.tolist()
        # Whatever its shape, a rolling body turns about a point on the table.
        self.slide += x - x_before + (y + y_before) / 2 * (theta - theta_before)
        self.pose = pose
        if grip[HEIGHT] > 2 * self.radius:
            self.slide = 0.0
        if misfit < tuning.impossible_depth:
            self.possible_at = time

        if abs(self.slide) > tuning.dragged_after * self.radius:
            return DRAGGED
        if time > self.possible_at + tuning.impossible_for:
            return "the camera sees the object inside a finger or off the table"
        return ""
