"""The world of `flip-shape`: a prism of any convex cross-section, and the carrot's gripper."""

from typing import Annotated, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Prism
from funnelflow.actors.sim.carrot import HOME, LENGTH, Gripper
from funnelflow.actors.sim.physics import Physics, Solid
from funnelflow.actors.sim.world import World
from funnelflow.control.shapes import ShapeFile
from funnelflow.control.shapes.convex import level_hull, resting_angle, support


class Rolling(Gripper):
    def turned_back(self, pose: np.ndarray, angle: float) -> np.ndarray:
        """The origin's height changes on the way, and with it how far each degree rolls."""
        heights = support(self.solid.shape.outline, np.linspace(pose[2] - angle, pose[2], 30))
        return pose + np.array([heights.mean() * angle, 0, -angle])


class ShapeWorld(World):
    """The object's origin is the middle of its flat face. It starts at rest, with its tag on its near end."""

    shape: Final[ShapeFile]  # pyright: ignore[reportGeneralTypeIssues]
    mass: Final[Annotated[float, Gt(0)]] = 0.006565
    tag_at: Final[tuple[float, float, float]] = (0.0, -0.015, LENGTH / 2)

    def build(self, placement: float) -> Physics:
        hull = level_hull(self.shape.outline)
        theta = resting_angle(hull)
        start = (placement, float(support(hull, theta)), 0.0)
        prism = Prism("shape", hull, self.tag_at[2])
        solid = Solid(prism, start, self.tag_at, self.mass, self.friction_table, self.friction_finger, theta=theta)
        above = max(start[1] + 0.04 - HOME[1], 0)
        return Rolling(solid, HOME + np.array([0, above, 0, 0]))
