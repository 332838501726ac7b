"""Telling that an object has jammed: the fingers press on it, and it turns no further.

The right finger must slide along the round face. One that grips as rubber does locks instead, once the fingers are
nearly along the flat face. The hand then holds the object still, or drags it along the table.
"""

from dataclasses import dataclass
from math import radians

ADVANCE = radians(2.5)  # a smaller turn may be the noise of the estimate
PUSHED_BACK = radians(6)  # an object that has lost this much is in someone's hand

CAUSE = (
    "the object jams between the fingers, and does not roll. The fingers grip it too well for so slippery a table, "
    "or something holds it. Make the right finger smoother or the table rougher"
)


@dataclass
class Progress:
    furthest: float  # θ, when it last advanced
    first_place: float  # along the table, less its rolling
    place: float
    stalled_for: float = 0.0  # seconds since then for which it was pressed
    dragged: float = 0.0  # metres by which the hand has slid it to the left

    def follow(self, theta: float, place: float, seconds: float, is_pressed: bool, is_drawn_left: bool) -> None:
        """Take in a step of so many seconds."""
        if is_pressed and is_drawn_left:
            self.dragged = max(self.dragged + self.place - place, 0.0)
        self.place = place
        if theta > self.furthest + ADVANCE:
            self.furthest = theta
            self.stalled_for = 0.0
        elif theta < self.furthest - PUSHED_BACK:
            self.stalled_for = 0.0
            self.dragged = 0.0
        elif is_pressed:
            self.stalled_for += seconds
