"""Why the gripper cannot flip a cross-section, told from its geometry before anything is planned."""

from math import degrees, radians

import numpy as np

from ...shapes import BadShape
from ...shapes.section import NUDGE, Section
from .gripper import WIDEST
from .model import FASTEST_TURN, GRASP_FROM, GRAVITY
from .stance import Stance

STEEPEST_REST = radians(30)
SLOWEST = 5.0  # times a half-circle's time to rock back
FLAT_WITHIN = radians(15)  # in so small a turn,
LONGEST_JUMP = 0.6  # its weight's lever may grow by so many half widths
LEAST_CLEARANCE = 0.001  # of the left fingertip over the flat face, while the right one feels for the edge


def check_flippable(section: Section) -> None:
    """Raises BadShape, with the reason."""
    _check_rest(section)
    _check_size(section)
    _check_rolling(section)


def _check_rest(section: Section) -> None:
    if abs(section.rest) > STEEPEST_REST:
        raise BadShape(
            f"it does not rest flat side up, but rolls over by {abs(degrees(section.rest)):.0f}°, and "
            f"{degrees(STEEPEST_REST):.0f}° is the most. It is too deep, too pointed or too lopsided."
        )
    if section.slowness > SLOWEST:
        raise BadShape("it barely rests flat side up, and would stay tilted after a touch. It is too deep or pointed.")


def _check_size(section: Section) -> None:
    stance = Stance.beside(section)
    if stance.width > WIDEST:
        raise BadShape(
            f"it is too wide for the gripper. The fingers would be {1000 * stance.width:.0f} mm apart, and they open "
            f"to {1000 * WIDEST:.0f} mm. Check its unit, or scale it down."
        )
    if stance.height < section.face_height(-section.reach) + LEAST_CLEARANCE:
        raise BadShape(
            f"it is too low for the gripper. Its right edge rests {1000 * section.face_height(section.half_width):.0f} "
            "mm above the table, where the finger cannot get under it. Check its unit, or scale it up."
        )


def _check_rolling(section: Section) -> None:
    if section.contact(section.rest + NUDGE) > section.reach:
        raise BadShape("its bottom is flat out to where the left finger presses, so that finger cannot tilt it.")
    # The fingers only turn it forwards, so nothing brakes it where its centre of mass goes downhill.
    angles = np.linspace(section.rest, GRASP_FROM, 200)
    jumps = section.lever(angles + FLAT_WITHIN / 2) - section.lever(angles - FLAT_WITHIN / 2)
    if jumps[len(angles) // 3 :].max() > LONGEST_JUMP * section.half_width:
        raise BadShape(
            f"it has a long flat side, on which it lies at a tilt of {degrees(angles[jumps.argmax()]):.0f}°. "
            "The fingers would drag it from there, and not lift it."
        )
    heights = section.extent(angles) + section.to_centroid(angles)[1]
    inertias = section.inertia + heights**2 + section.lever(angles) ** 2  # about the table's contact
    spins = np.sqrt(2 * GRAVITY * (np.maximum.accumulate(heights) - heights) / inertias)
    if spins.max() > FASTEST_TURN:
        brink = angles[heights[: spins.argmax()].argmax()]
        raise BadShape(
            f"it does not roll, but topples onto another side once it is tilted to {degrees(brink):.0f}°, "
            "faster than the fingers follow."
        )
