"""What the bridge allows."""

from dataclasses import dataclass
from math import cos, degrees, radians
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from .cell import STROKE, Cell
from .kinematics import LIMITS, Posture

JOINT_MARGIN = radians(2)  # the driver clamps at 1°, without a word
Positive = Annotated[float, Gt(0), Le(10)]
Share = Annotated[float, Gt(0), Le(1)]
Four = tuple[float, float, float, float]  # as in a grip: x, y, φ, w


class Fault(Exception):
    """Why the robot must not move."""


@dataclass(frozen=True)
class Limits:
    lowest: Four = (-0.2, 0.0, 1.05, 0.0)
    highest: Four = (0.15, 0.2, 2.45, STROKE)
    speeds: tuple[Positive, Positive, Positive, Positive] = (0.15, 0.15, 0.6, 0.2)
    clearance: Annotated[float, Ge(0)] = 0.001  # between the fingers and the table
    joint_speed: Share = 0.5  # of the rated speeds
    approach_speed: Share = 0.1  # likewise, on the way to the start
    give_way: Annotated[float, Gt(0)] = 4.0  # newtons on the hand, from which it yields
    let_go: Annotated[float, Gt(0)] = 1.5  # newtons of sudden sideways force, from which it opens and retreats
    torque: Share = 0.7  # of the external torques at which the driver aborts
    follow_degrees: Positive = 1.0  # how far a joint may be from all its recent commands
    stale_after: Positive = 0.1  # seconds without the arm's status. The slower gripper gets three times this.

    def __post_init__(self) -> None:
        if np.any(np.greater(self.lowest, self.highest)):
            raise ValueError("lowest must not be above highest")

    def confine(self, cell: Cell, grip: np.ndarray) -> np.ndarray:
        """The nearest grip that is in the workspace and clear of the table."""
        x, y, phi, w = np.minimum(np.maximum(grip, self.lowest), self.highest).tolist()
        w, thickness = min(w, STROKE - cell.width_offset), cell.finger_thickness
        overhang = max((w + thickness) * cos(phi), -thickness * cos(phi))
        return np.array([x, max(y, overhang + self.clearance), phi, w])


def check_joints(posture: Posture) -> None:
    """The comparison is written so that a NaN fails it."""
    inside = np.abs(posture.joints) <= LIMITS - JOINT_MARGIN
    if not inside.all():
        k = int(np.argmin(inside))
        raise Fault(
            f"joint {k + 1} would be at {degrees(posture.joints[k]):.1f}°, "
            f"and its limit is ±{degrees(LIMITS[k] - JOINT_MARGIN):.0f}°"
        )
