"""One round finger, and an object that it pushes across a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from funnelflow.actors.messages import Prism, Scene, Truth
from funnelflow.actors.sim.physics import Physics, Solid
from funnelflow.actors.sim.pieces import convex_pieces

SERVO_LAG = 0.035
DETAIL = 1e-4  # finer than this, an outline is smoothed for the physics


class Finger(Physics):
    """A grip is the middle of the fingertip."""

    robot_file = "finger.xml"
    fingers = ("finger",)

    def command(self, grip: np.ndarray, forced_width: float | None = None) -> None:
        self.data.ctrl[:] = grip

    @property
    def grip(self) -> np.ndarray:
        return self.data.qpos[7:].copy()

    def turned_back(self, pose: np.ndarray, angle: float) -> np.ndarray:
        """An upright box turns about its lower left edge, and one seen from above about its middle."""
        arm = -complex(*self.solid.shape.outline[0]) * self.upright
        move = arm * (np.exp(1j * (pose[2] - angle)) - np.exp(1j * pose[2]))
        return pose + np.array([move.real, move.imag, -angle])


class Tabletop(Finger):
    """Any outline, seen from above, with its tag on top over its centroid.

    MuJoCo's body has its origin at the centroid. `start`, the scene and the truth are in the outline's own frame.
    """

    def __init__(
        self,
        shape: Prism,
        start: tuple[float, float, float],
        home: np.ndarray,
        radius: float = 0.005,
        **material: float,
    ) -> None:
        polygon, half, (x, y, theta) = shapely.Polygon(shape.outline), shape.half_depth, start
        self._shape, self._centroid = shape, np.array([*polygon.centroid.coords[0], 0])
        centred = shapely.get_coordinates(polygon.simplify(DETAIL))[:-1] - self._centroid[:2]
        at = complex(x, y) + complex(*self._centroid[:2]) * np.exp(1j * theta)
        pieces = tuple(convex_pieces(centred))
        solid = Solid(
            replace(shape, outline=centred),
            (at.real, at.imag, half),
            (0, 0, half),
            **material,
            pieces=pieces,
            theta=theta,
        )
        finger = {"finger_z": max(0.8 * half, radius + 0.2 * half + 0.001), "finger_size": f"{radius} {0.2 * half}"}
        super().__init__(solid, home, False, stiffness=2000, damping=2000 * SERVO_LAG, **finger)

    def describe(self) -> Any:
        """The finger does not meet the table. It has no joint that could give way if the arm's error puts it there."""
        spec = super().describe()
        spec.add_exclude(bodyname1="world", bodyname2="finger")
        return spec

    def truth(self, disturbed: bool) -> Truth:
        truth = super().truth(disturbed)
        truth.positions[0] -= truth.rotations[0] @ self._centroid
        return truth

    def scene(self) -> Scene:
        scene = super().scene()
        return Scene([self._shape, *scene.prisms[1:]], scene.tag_at + self._centroid, upright=False)
