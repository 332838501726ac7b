"""Where an object may be: on the table, with its tag in the camera's view."""

from dataclasses import dataclass

import numpy as np
import shapely
from funnelflow.actors.messages import CameraInfo
from funnelflow.actors.vision.pose import rays
from funnelflow.control.contact.model import coordinates
from funnelflow.control.contact.scene import Point
from funnelflow.control.limits import Array
from funnelflow.control.skills.pushing.plan import Bounds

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


def misplaced(what: str, pose: Array, outline: np.ndarray, table: Bounds, view: View | None) -> str | None:
    """In words, why the object cannot be at this pose."""
    x, y, theta = pose
    points = np.vstack([shapely.Polygon(outline).centroid.coords, outline]) @ np.array([1, 1j])
    points = complex(x, y) + points * np.exp(1j * theta)
    where = (
        f"the {what} [{x:g}, {y:g}, {theta:g}] puts the object's middle at ({points[0].real:.3f}, {points[0].imag:.3f})"
    )
    if (past := table.excess(points).max()) > 1e-9:
        return (
            f"{where}, with its edge {past:.3g} m off the table, which spans {list(table.low)} to {list(table.high)}. "
            "A pose is [x, y, θ] of the shape file's own frame, in metres and radians."
        )
    if view and (past := view.excess(points[0])) > 0:
        return f"{where}, with its tag {past:.3g} m out of the camera's view. Move it, or the camera."
    return None
