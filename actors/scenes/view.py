"""The part of the table on which a camera can see a tag."""

from dataclasses import dataclass

import numpy as np
import shapely
from funnelflow.actors.messages import CameraInfo
from funnelflow.actors.vision.pose import rays
from funnelflow.control.contact.model import coordinates
from funnelflow.control.contact.scene import Point
from funnelflow.control.limits import Array

CARD = 1.0  # the radius of a tag with its white border, in sides of its black square
FURTHEST = 10.0  # metres, for a ray that never meets the table


@dataclass(frozen=True)
class View:
    """Where the middle of a tag may be for a camera to see all of it: the points that are inside each edge."""

    corners: np.ndarray
    outwards: np.ndarray
    margin: float

    @classmethod
    def of(cls, camera: CameraInfo, tag_height: float, tag_size: float) -> "View":
        size = camera.lens.size or 2 * camera.lens.matrix[:2, 2]
        eye = -camera.rotation.T @ camera.translation
        along = rays(camera.lens, np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * np.array(size, float)) @ camera.rotation
        depths = (eye[2] - tag_height) / np.maximum(-along[:, 2:], abs(eye[2] - tag_height) / FURTHEST + 1e-12)
        corners = (eye[:2] + along[:, :2] * depths) @ np.array([1, 1j])
        edges = np.roll(corners, -1) - corners
        return cls(corners, -1j * np.exp(1j * np.angle(edges)), CARD * tag_size)

    @property
    def outline(self) -> tuple[Point, ...]:
        inside = shapely.orient_polygons(shapely.Polygon(coordinates(self.corners)).buffer(-self.margin))
        return tuple(map(tuple, shapely.get_coordinates(inside)[:-1].tolist()))

    def excess(self, points: Array) -> Array:
        return np.real((np.asarray(points)[..., None] - self.corners) / self.outwards).max(axis=-1) + self.margin
