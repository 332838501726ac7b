"""The carrot's world: a half-cylinder and a parallel gripper."""

from math import asin, cos, pi, sin
from typing import Annotated, Final, Literal

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.messages import Prism
from funnelflow.actors.sim.physics import Physics, Solid, arc
from funnelflow.actors.sim.world import World

LENGTH = 0.11
FACETS = 96
STROKE = 0.11
HOME = np.array([-0.035, 0.09, pi / 2, 0.07])  # open, above the object


class Gripper(Physics):
    """A grip is (x, y, φ, w): the left fingertip, the fingers' angle and their separation."""

    robot_file = "gripper.xml"
    fingers = ("right", "left")

    def command(self, grip: np.ndarray, forced_width: float | None = None) -> None:
        """The fingers open about the hand's centre, so `forced_width` moves both off their targets."""
        x, y, phi, w = grip.tolist()
        half = min(w if forced_width is None else forced_width, STROKE) / 2
        self.data.ctrl[:] = x + w / 2 * sin(phi), y - w / 2 * cos(phi), phi, half, half

    @property
    def grip(self) -> np.ndarray:
        x, y, phi, left, right = self.data.qpos[7:].tolist()
        return np.array([x - left * sin(phi), y + left * cos(phi), phi, left + right])


class CarrotWorld(World):
    """The object's origin is the middle of its flat face. The tag is a card on its near end."""

    radius: Final[Annotated[float, Gt(0)]] = 0.036
    mass: Final[Annotated[float, Gt(0)]] = 0.006565
    depth_error: Final[Annotated[float, Ge(-0.5), Le(0.5)]] = 0.0  # it is this share deeper than a half-circle
    section: Final[Literal["squashed", "cut"]] = "squashed"  # to that depth: a half-ellipse, or a circle cut off centre

    def carrot(self, placement: float) -> Solid:
        shape = Prism("carrot", self._outline(), LENGTH / 2)
        start = (placement, self.radius * (1 + self.depth_error), 0)
        tag_at = (0, -0.015, LENGTH / 2)
        return Solid(shape, start, tag_at, self.mass, self.friction_table, self.friction_finger)

    def build(self, placement: float) -> Physics:
        return Gripper(self.carrot(placement), HOME)

    def _outline(self) -> np.ndarray:
        if self.section == "squashed":
            return arc(self.radius, pi, FACETS) * [1, 1 + self.depth_error]
        beyond = asin(self.depth_error)
        angles = np.linspace(-beyond, pi + beyond, FACETS + 1)
        return self.radius * np.c_[np.cos(angles), -np.sin(angles) - self.depth_error]
