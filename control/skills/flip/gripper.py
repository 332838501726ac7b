"""The parallel gripper that flips an object. A grip is the left fingertip (x, y), the fingers' angle φ, and w."""

from math import cos, sin

import numpy as np

from ...shapes.section import Section

ACROSS, HEIGHT, ANGLE, WIDTH = range(4)  # the entries of a grip

FINGER_LENGTH = 0.08
FINGER_THICKNESS = 0.015
WIDEST = 0.1  # that the fingers are ever told to open
CLEARANCE = 0.008  # above the highest point that the object can reach
DRAW_BACK = 0.02  # by which the fingers open before they rise


def widened(grip: np.ndarray, by: float) -> np.ndarray:
    """Return the grip with its right finger further out."""
    return grip + np.array([0, 0, 0, by])


def raised(grip: np.ndarray, by: float) -> np.ndarray:
    return grip + np.array([0, by, 0, 0])


def clear_height(section: Section) -> float:
    """Return the height at which fingertips are clear of the object, however it lies."""
    return section.diameter + CLEARANCE


def open_and_rise(grip: np.ndarray, section: Section) -> tuple[np.ndarray, np.ndarray]:
    """Return the way out: each finger draws back from the object, and then both slide out along their own length."""
    _, y, phi, w = grip.tolist()
    if y > clear_height(section):
        return grip, grip
    spread = min(max(WIDEST - w, 0), DRAW_BACK)
    along = np.array([cos(phi), sin(phi), 0, 0])
    across = np.array([-sin(phi), cos(phi), 0, 0])
    # A tilted finger that draws back also sinks, so the hand rises by as much.
    opened = widened(grip, spread) + spread / 2 * (across + abs(cos(phi)) / sin(phi) * along)
    rise = max(clear_height(section) - opened[HEIGHT], 0)
    return opened, opened + along * rise / sin(phi)
