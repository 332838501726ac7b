"""The parallel gripper that flips an object. A grip is the left fingertip (x, y), the fingers' angle φ, and w."""

from math import cos, sin

import numpy as np

from ..shapes.section import Section

FINGER_THICKNESS, WIDEST = 0.015, 0.1


def clear_height(section: Section) -> float:
    """Fingertips this high are clear of the object, however it lies."""
    return section.diameter + 0.008


def open_and_rise(grip: np.ndarray, section: Section) -> tuple[np.ndarray, np.ndarray]:
    """The way out: each finger draws back from the object, and then both slide out along their own length."""
    x, y, phi, w = grip.tolist()
    if y > clear_height(section):
        return grip, grip
    spread = min(max(WIDEST - w, 0), 0.02)
    along, across = np.array([cos(phi), sin(phi), 0, 0]), np.array([-sin(phi), cos(phi), 0, 0])
    # A tilted finger that draws back also sinks, so the hand rises by as much.
    opened = np.array([x, y, phi, w + spread]) + spread / 2 * (across + abs(cos(phi)) / sin(phi) * along)
    return opened, opened + along * max(clear_height(section) - opened[1], 0) / sin(phi)
