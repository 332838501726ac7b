"""How the hand is held while it feels for an object: the right finger beside it, and the left one above."""

from math import acos, cos, pi, radians, sin
from typing import NamedTuple

import numpy as np

from ...shapes.section import Section
from .gripper import FINGER_THICKNESS

SPARE = 1.04  # the width, as a share of that from the left fingertip's place to the object's right side
DROP = 1.56 * cos(radians(72))  # in heights of the object. For a half-circle, it tilts the hand to 72°.
OVERLAP = 0.003  # the least by which the right fingertip is below the edge of the flat face
ABOVE_FACE = 0.004  # by which the left fingertip clears an object that is 10% too deep
LEAST_LEAN = 0.1  # cos φ
MOST_LEAN = 0.6
PRESSED_TILT = radians(11)  # of the object, by the time that the left finger reaches it
TABLE_CLEARANCE = 0.003


class Stance(NamedTuple):
    height: float  # of the left fingertip
    phi: float
    width: float

    @classmethod
    def beside(cls, section: Section) -> "Stance":
        """The left finger clears an object that is 10% too deep, on a table 2 mm too high.

        It passes lower over one whose right edge is so low that the right finger would otherwise miss it.
        """
        face = section.face_height(-section.reach)
        edge = section.face_height(section.half_width)
        width = SPARE * (section.reach + right_side(section))
        drop = DROP * min(section.height, section.half_width) + face - edge
        # The hand must come down far enough for the left finger to reach the face, once that has tilted.
        lowest = max(face - PRESSED_TILT * section.reach - TABLE_CLEARANCE, 0)
        lean = min(max(drop / width, LEAST_LEAN), MOST_LEAN, lowest / (width + FINGER_THICKNESS))
        height = min(face + 0.1 * section.height + ABOVE_FACE, edge - OVERLAP + lean * width)
        return cls(height, acos(lean), width)

    @property
    def along(self) -> np.ndarray:
        """The direction up the fingers, as a change of grip."""
        return np.array([cos(self.phi), sin(self.phi), 0, 0])

    @property
    def drop(self) -> float:
        """How much lower the right fingertip is than the left."""
        return self.width * cos(self.phi)

    @property
    def floor(self) -> float:
        """The left fingertip's least height, with the right finger's heel clear of the table."""
        return self.drop + FINGER_THICKNESS * cos(self.phi) + TABLE_CLEARANCE


def right_side(section: Section) -> float:
    """Return how far the object at rest reaches to the right of its origin."""
    return float(section.extent(section.rest - pi / 2))
