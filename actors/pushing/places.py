"""Where an object may be: on the table, with its tag in the camera's view."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ...control.limits import Array
from ...control.shapes import ShapeFile
from ...control.skills.pushing.slider import Bounds, as_points
from ...documents import Node
from ...runtime.graph import Graph
from ...runtime.loading.actors import load_actor
from ...runtime.messages.params import convert
from ...runtime.problems import Where
from ..messages import CameraInfo
from ..vision.pose import rays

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

    def excess(self, points: Array) -> Array:
        return np.real((np.asarray(points)[..., None] - self.corners) / self.outwards).max(axis=-1) + self.margin


def misplaced(what: str, pose: Array, outline: np.ndarray, table: Bounds, view: View | None) -> str | None:
    """In words, why the object cannot be at this pose."""
    x, y, theta = pose
    points = np.r_[as_points(shapely.Polygon(outline).centroid), outline @ np.array([1, 1j])]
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


def misplaced_in(graph: Graph, tracker: str) -> Iterator[str]:
    """The same for a graph's start and goal, as far as its shipped actors tell of them."""
    producers = {edge.port: edge.topic.partition("/")[0] for edge in graph.edges if edge.consumer == tracker}

    def param(actor: str, name: str, kind: Any) -> Any:
        spec, where = graph.actors[actor], Where(actor)
        if name in spec.params:
            return convert(Node.of(spec.params[name], where), kind, name)
        return getattr(load_actor(spec.use, where.folder, where), name)

    def uses(actor: str | None, ending: str) -> bool:
        return actor is not None and graph.actors[actor].use == f"funnelflow.actors.{ending}"

    if not uses(builder := producers["plan"], "pushing.builder:PushBuilder"):
        return
    outline, table, view = param(builder, "shape", ShapeFile).outline, param(builder, "table", Bounds), None
    if uses(producers.get("info"), "sim.camera:Camera"):
        from ..sim.camera import look_at

        camera = look_at(
            *(param(producers["info"], name, np.ndarray) + np.zeros(3) for name in ("position", "looks_at"))
        )
        view = View.of(camera, param(tracker, "tag_height", float), param(tracker, "tag_size", float))
    poses = [
        ("start", param(name, "start_at", list[float]))
        for name in graph.actors
        if uses(name, "sim.push_shape:PushShapeWorld")
    ]
    for what, pose in (*poses, ("goal", param(tracker, "goal", list[float]))):
        if cause := misplaced(what, pose, outline, table, view):
            yield cause
