"""The second quarter turn, from fingers that have locked on the object short of its flat face.

The hand rolls with the object until that is past its balance, and opens. The object's own weight then lays it against
the left finger, where the right one can grasp it without having to slide.
"""

from math import cos, pi, radians, sin

import numpy as np

from ...shapes.section import Section
from .fit import Fit
from .gripper import FINGER_THICKNESS, WIDTH, widened
from .model import THETA
from .second_turn import HEEL_CLEARANCE, SecondTurn, letting_go, release_angle, tipping_angle
from .tuning import FlipTuning

LOCKED_FROM = radians(4)  # of φ − θ, at the goal
STEPS = 8  # of a tenth of a second each, in which the hand rolls with the object
SQUEEZE = 1.5  # times that of a usual grasp
PAST_BALANCE = radians(14)  # A heavy object trails the hand by a third of this.
OPENING = 0.012  # metres


def roll_locked(
    time: float, grip: np.ndarray, x: np.ndarray, fit: Fit, section: Section | None, tuning: FlipTuning
) -> SecondTurn:
    """Return the path that ends with the object leaning on the left finger. `x` is the flip's state."""
    section = section or Section.half_circle(fit.radius)
    tip_x, tip_y, phi, width = grip
    theta = x[THETA]
    ahead = phi - theta
    middle = _middle(x, section)
    reach = abs(middle - complex(tip_x, tip_y))

    # The object rolls on its round face, and then turns about its edge.
    angles = np.linspace(theta, tipping_angle(section, fit) + PAST_BALANCE, STEPS + 1)
    upright = fit.table + fit.radius
    on_edge = fit.table + fit.radius * np.sin(angles)
    heights = np.where(angles < pi / 2, np.interp(angles, [theta, pi / 2], [middle.imag, upright]), on_edge)
    rolled = np.r_[0, np.cumsum((heights[1:] + heights[:-1]) / 2 * np.diff(angles))]
    tips = middle.real - rolled + 1j * heights - reach * np.exp(1j * angles)
    lowest = fit.table + HEEL_CLEARANCE - FINGER_THICKNESS * np.cos(angles + ahead)
    widths = np.full(len(angles), width - SQUEEZE * tuning.grasp_squeeze)
    rolling = np.column_stack([tips.real, np.maximum(tips.imag, lowest), angles + ahead, widths])

    opened = widened(rolling[-1], OPENING)
    path = [(0.0, grip), *((0.1, each) for each in rolling[1:]), (0.15, opened), (0.4, opened)]
    return SecondTurn.along(time, path, tuning, ahead=ahead)


def grasp_leaning(
    time: float, command: np.ndarray, x: np.ndarray, fit: Fit, section: Section | None, tuning: FlipTuning
) -> SecondTurn:
    """Return the rest. The hand turns about its fingertip to lie along the face, grasps, and sets the object down.

    It first turns back to the usual angle. Any flatter, the finger would take the object with it as it withdraws.
    """
    section = section or Section.half_circle(fit.radius)
    tip_x, tip_y, _, width = command
    theta = x[THETA]
    along = np.array([tip_x, tip_y, theta, width])
    grasp = np.array([tip_x, tip_y, theta, fit.depth - tuning.grasp_squeeze])
    reach = abs(_middle(x, section) - complex(tip_x, tip_y))
    release = release_angle(section, fit, tuning)
    height = max((fit.radius - reach) * sin(release), HEEL_CLEARANCE - FINGER_THICKNESS * cos(release))
    down = np.array([tip_x, fit.table + height, release, grasp[WIDTH]])
    path = [(0.0, command), (0.2, along), (0.3, grasp), (0.1, grasp), (0.4, down), (0.2, down)]
    return SecondTurn.along(time, [*path, *letting_go(down, fit.radius + reach, tuning)], tuning)


def _middle(x: np.ndarray, section: Section) -> complex:
    """Return the middle of the flat face."""
    return complex(*(x[:THETA] - section.to_centroid(x[THETA])))
