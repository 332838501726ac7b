"""What the self-calibration tells the tracker and the finisher."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Sought = Literal["rest", "right", "left", ""]


@dataclass(frozen=True)
class Fit:
    """In metres, in the robot's frame."""

    sought: Sought  # what it must see next: the object at rest, then each finger moving it. Empty once it has.
    seen_grip: np.ndarray  # when the newest frame was captured
    still_for: float  # seconds for which the object has not turned. Infinite if it has not been seen to.
    clear: float  # how far from `seen_grip` the left finger surely is from the object
    rest_x: float  # where the object would come to rest
    table: float  # its height
    radius: float  # half the flat face's width
    depth: float  # the height of the flat face's middle above the table, at rest
    bulge: float  # how much wider the fingers must be than for the plan's shape, swollen to stand as high as the object
    trouble: str  # why it has begun again
    suspect: str  # the most unusual error and the measurement behind it, if one stands out
    fault: str  # what is past mending, and which measurement to redo
    # How well the state is known, as of the newest frame
    angle_deviation: float = 0.0  # one standard deviation of θ,
    reach_deviation: float = 0.0  # and of the left fingertip's place along the flat face
    misfit: float = 0.0  # how far the object was seen inside a finger or off the table
    surprise: float = 0.0  # by how much that frame refuted the θ that was predicted for it. It is π if none was.
