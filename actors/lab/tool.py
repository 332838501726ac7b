"""What is on the flange, and where the table is. A tool turns a grip, which is in the task's terms, into a flange."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from funnelflow.actors.lab.kinematics import Kinematics, Placement, Posture
from funnelflow.actors.lab.limits import Limits

DOWN = np.diag([1.0, -1.0, -1.0])  # the axes of a flange that points at the table
LINK_RADIUS = 0.045  # as a share of the arm's length. That is 58 mm for a UR5e, and 37 mm for an xArm7.


class Tool(Protocol):
    @property
    def arm(self) -> Kinematics: ...

    @property
    def axes(self) -> np.ndarray:
        """The task frame's axes, as columns in the base's frame, whose z is up."""
        ...

    @property
    def lift(self) -> float:
        """The height above the start from which the tool comes straight down to it."""
        ...

    def flange(self, grip: np.ndarray) -> Placement: ...

    def grip(self, flange: Placement, opening: float) -> np.ndarray:
        """The inverse of `flange`. `opening` is that of the gripper, if there is one."""
        ...

    def confine(self, limits: Limits, grip: np.ndarray) -> np.ndarray:
        """The nearest grip that is in the workspace and clear of the table."""
        ...

    def finger_height(self, flange: Placement, grip: np.ndarray) -> float:
        """The height of the lowest fingertip above the table."""
        ...

    def height(self, posture: Posture, grip: np.ndarray) -> float:
        """The height of whatever is lowest: a fingertip, the wrist or the elbow."""
        ...


@dataclass(frozen=True)
class Rod:
    """One round finger along the flange's z axis, which points down. A grip is the x and y of its tip."""

    arm: Kinematics
    length: float  # from the flange to the fingertip
    origin: tuple[float, float, float]  # of the scene, on the table, in the base's frame
    tip_height: float = 0.004  # above the table, while it pushes
    lift: float = 0.04

    axes = np.eye(3)

    def flange(self, grip: np.ndarray) -> Placement:
        return Placement(np.array([grip[0], grip[1], self.tip_height + self.length]) + self.origin, DOWN)

    def grip(self, flange: Placement, opening: float) -> np.ndarray:
        return self.tip(flange)[:2]

    def tip(self, flange: Placement) -> np.ndarray:
        """The fingertip's position in the scene's frame."""
        return flange.position + self.length * flange.rotation[:, 2] - self.origin

    def confine(self, limits: Limits, grip: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(grip, limits.lowest), limits.highest)

    def finger_height(self, flange: Placement, grip: np.ndarray) -> float:
        return float(self.tip(flange)[2])

    def height(self, posture: Posture, grip: np.ndarray) -> float:
        return min(self.finger_height(posture.flange, grip), self.link_height(posture))

    @property
    def link_radius(self) -> float:
        return LINK_RADIUS * float(self.arm.model.levers[0])

    def link_height(self, posture: Posture) -> float:
        """The first two joints do not count: they stay with the base, which may stand beside the table."""
        lowest = posture.anchors[2:, 2].min(initial=np.inf)
        return float(lowest - self.origin[2] - self.link_radius)
