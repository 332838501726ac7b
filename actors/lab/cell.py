"""Where the arm, the table and the fingers are: between a grip in the task frame and the arm's flange."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import atan2, cos, radians, sin
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from .kinematics import ARMS, PLAIN_FLANGE, TOUCH_FLANGE, Arm, ModelName, Placement, Posture

STROKE = 0.11  # of the WSG 50, as it reports it
LINK_RADIUS = 0.07  # around the elbow and the wrist
UNKNOWN_FLANGE = (
    f"cell.flange_length is not set, so the plain flange is assumed. Set it to {PLAIN_FLANGE} for that one, or to "
    f"{TOUCH_FLANGE} for the Touch flange, with which the fingers would be 26 mm too low."
)


@dataclass(frozen=True)
class Cell:
    """What a lab measures once. There is no default: a guess could drive the fingers into the table."""

    model: ModelName
    origin: tuple[float, float, float]  # of the task frame, on the table, in the frame of the arm's base
    tool_length: Annotated[float, Gt(0), Le(0.6)]  # from the flange's face to the fingertips
    heading_degrees: float = 0.0  # of the task's z axis, anticlockwise from the base's x axis
    mount_degrees: float = 0.0  # of the line on which the fingers open, about the flange's z from its y
    finger_thickness: Annotated[float, Gt(0), Le(0.1)] = 0.015
    width_offset: Annotated[float, Ge(-0.1), Le(0.1)] = 0.0  # the reported opening, less the true one
    flange_length: Annotated[float, Ge(0.03), Le(0.15)] | None = None  # from the origin of link 7 to that face

    def __post_init__(self) -> None:
        if not np.abs(self.origin).max() < 2:
            raise ValueError(f"origin is in metres, so {list(self.origin)} is in the wrong unit")
        if not np.isfinite([self.heading_degrees, self.mount_degrees]).all():
            raise ValueError("heading_degrees and mount_degrees must be finite")

    @cached_property
    def arm(self) -> Arm:
        return replace(ARMS[self.model], flange_length=self.flange_length or PLAIN_FLANGE)

    @cached_property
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

    def grip(self, flange: Placement, width: float) -> np.ndarray:
        centre, hand = self._hand(flange)
        x, y, _ = centre - width / 2 * hand[:, 1]
        return np.array([x, y, atan2(-hand[1, 2], -hand[0, 2]), width])

    def finger_height(self, flange: Placement, width: float) -> float:
        """Of the lowest corner of a fingertip, above the table."""
        centre, hand = self._hand(flange)
        return float(centre[1] - (width / 2 + self.finger_thickness) * abs(hand[1, 1]))

    def height(self, posture: Posture, width: float) -> float:
        """Of whatever is lowest: a fingertip, the wrist or the elbow."""
        links = posture.origins[3:, 2].min() - self.origin[2] - LINK_RADIUS
        return min(self.finger_height(posture.flange, width), float(links))

    def _hand(self, flange: Placement) -> tuple[np.ndarray, np.ndarray]:
        """The point between the fingertips and the hand's axes, in the task frame."""
        hand = self.axes.T @ flange.rotation @ self._mount
        return (flange.position - self.origin) @ self.axes + self.tool_length * hand[:, 2], hand
