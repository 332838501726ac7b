"""Where the arm, the table and the fingers are: between a grip in the task frame and the arm's flange."""

from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from math import atan2, cos, pi, radians, remainder, sin
from string import Template
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.lab.kinematics import Kinematics, Placement, Posture
from funnelflow.actors.lab.limits import Fault, Limits, Positive, check_joints
from funnelflow.actors.lab.model import FLANGE, from_spec
from funnelflow.actors.sim.physics import mujoco

Four = tuple[float, float, float, float]  # as in a grip: x, y, φ, w
LENGTHS = {"iiwa7": {"shoulder": 0.34, "upper_arm": 0.40}, "iiwa14": {"shoulder": 0.36, "upper_arm": 0.42}}
RATED_SPEEDS = {"iiwa7": [98, 98, 100, 130, 140, 180, 180], "iiwa14": [85, 85, 100, 75, 130, 135, 135]}  # °/s
ELBOW_UP = np.array([0, 0.6, 0, -1.5, 0, 1.0, 0])
PLAIN_FLANGE = 0.045  # from the origin of link 7 to the flange's face
TOUCH_FLANGE = 0.071
STROKE = 0.11  # of the WSG 50, as it reports it
LINK_RADIUS = 0.07  # around the elbow and the wrist
UNKNOWN_FLANGE = (
    f"cell.flange_length is not set, so the plain flange is assumed. Set it to {PLAIN_FLANGE} for that one, or to "
    f"{TOUCH_FLANGE} for the Touch flange, with which the fingers would be 26 mm too low."
)


@dataclass(frozen=True)
class GripLimits(Limits):
    """The limits of the flip. `torque` is a share of the external torques at which the arm's driver aborts."""

    lowest: Four = (-0.2, 0.0, 1.05, 0.0)
    highest: Four = (0.15, 0.2, 2.45, STROKE)
    speeds: tuple[Positive, Positive, Positive, Positive] = (0.15, 0.15, 0.6, 0.2)
    smoothing: Annotated[float, Ge(0.01), Le(1)] = 0.04
    approach_degrees: Annotated[float, Gt(0)] = 360.0
    give_way: Annotated[float, Gt(0)] = 4.0
    follow_degrees: Positive = 1.0
    let_go: Annotated[float, Gt(0)] = 1.5  # newtons of sudden sideways force, from which it opens and retreats


@dataclass(frozen=True)
class Cell:
    """The bridge's tool. A lab measures it once, and it has no default: a guess could drive it into the table."""

    model: Literal["iiwa7", "iiwa14"]
    origin: tuple[float, float, float]  # of the task frame, on the table, in the frame of the arm's base
    tool_length: Annotated[float, Gt(0), Le(0.6)]  # from the flange's face to the fingertips
    heading_degrees: float = 0.0  # of the task's z axis, anticlockwise from the base's x axis
    mount_degrees: float = 0.0  # of the line on which the fingers open, about the flange's z from its y
    finger_thickness: Annotated[float, Gt(0), Le(0.1)] = 0.015
    width_offset: Annotated[float, Ge(-0.1), Le(0.1)] = 0.0  # the reported opening, less the true one
    flange_length: Annotated[float, Ge(0.03), Le(0.15)] | None = None  # from the origin of link 7 to that face

    @property
    def lift(self) -> float:
        """The start is well above the table already."""
        return 0.0

    def __post_init__(self) -> None:
        if not np.abs(self.origin).max() < 2:
            raise ValueError(f"origin is in metres, so {list(self.origin)} is in the wrong unit")
        if not np.isfinite([self.heading_degrees, self.mount_degrees]).all():
            raise ValueError("heading_degrees and mount_degrees must be finite")

    @property
    def arm(self) -> Kinematics:
        return self._kinematics

    @cached_property
    def _kinematics(self) -> Kinematics:
        template = Template((files("funnelflow.actors.lab.iiwa_wsg") / "iiwa.xml").read_text().split("-->", 1)[1])
        text = template.substitute(LENGTHS[self.model], flange=self.flange_length or PLAIN_FLANGE)
        speeds = {str(joint): radians(speed) for joint, speed in enumerate(RATED_SPEEDS[self.model], 1)}
        return Kinematics(from_spec(mujoco.MjSpec.from_string(text), FLANGE, speeds))

    def start_posture(self, grip: np.ndarray) -> Posture:
        """The same on every run, so that what a dry run finds holds for the real one. Raises Fault."""
        goal = self.flange(grip)
        guess = ELBOW_UP.copy()
        guess[0] = atan2(goal.position[1], goal.position[0])
        guess[6] = remainder(guess[0] - radians(self.heading_degrees + self.mount_degrees), 2 * pi)
        posture = self.arm.reach(goal, guess)
        if posture is None:
            raise Fault(f"the start is out of the arm's reach: its flange would be at {goal.position.round(2)} m")
        check_joints(self.arm.model, posture.joints)
        return posture

    @property
    def axes(self) -> np.ndarray:
        """The task's, as columns in the base's frame, whose z is up."""
        c, s = cos(radians(self.heading_degrees)), sin(radians(self.heading_degrees))
        return np.array([[-s, 0, c], [c, 0, s], [0, 1, 0]])

    @cached_property
    def _mount(self) -> np.ndarray:
        """The hand's axes in the flange's frame. The right finger is on the hand's y axis."""
        c, s = cos(radians(self.mount_degrees)), sin(radians(self.mount_degrees))
        return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])

    def flange(self, grip: np.ndarray) -> Placement:
        """The fingers open about the hand's centre, so the hand moves to keep the left one in place."""
        x, y, phi, w = grip.tolist()
        c, s = cos(phi), sin(phi)
        position = np.array([x + w / 2 * s + self.tool_length * c, y - w / 2 * c + self.tool_length * s, 0])
        hand = np.array([[0, s, -c], [0, -c, -s], [-1, 0, 0]])
        return Placement(self.origin + self.axes @ position, self.axes @ hand @ self._mount.T)

    def grip(self, flange: Placement, opening: float) -> np.ndarray:
        centre, hand = self._hand(flange)
        x, y, _ = centre - opening / 2 * hand[:, 1]
        return np.array([x, y, atan2(-hand[1, 2], -hand[0, 2]), opening])

    def confine(self, limits: Limits, grip: np.ndarray) -> np.ndarray:
        x, y, phi, width = np.minimum(np.maximum(grip, limits.lowest), limits.highest).tolist()
        width = min(width, STROKE - self.width_offset)
        overhang = max((width + self.finger_thickness) * cos(phi), -self.finger_thickness * cos(phi))
        return np.array([x, max(y, overhang + limits.clearance), phi, width])

    def finger_height(self, flange: Placement, grip: np.ndarray) -> float:
        centre, hand = self._hand(flange)
        return float(centre[1] - (grip[3] / 2 + self.finger_thickness) * abs(hand[1, 1]))

    def height(self, posture: Posture, grip: np.ndarray) -> float:
        links = posture.anchors[3:, 2].min() - self.origin[2] - LINK_RADIUS
        return min(self.finger_height(posture.flange, grip), float(links))

    def _hand(self, flange: Placement) -> tuple[np.ndarray, np.ndarray]:
        """The point between the fingertips and the hand's axes, in the task frame."""
        hand = self.axes.T @ flange.rotation @ self._mount
        return (flange.position - self.origin) @ self.axes + self.tool_length * hand[:, 2], hand
