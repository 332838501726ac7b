"""The shadow of a mesh's faces. It is traced from the few edges on their silhouette, and not joined from every face."""

import math
from functools import cached_property
from typing import Any

import contourpy
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from .mesh_files import Faces
from .outline import without_holes

DIGITS = 7  # of its size, to which corners are rounded. On integers, the side of an edge that a face lies on is exact.
ROW = 2**26  # more than any such integer, so that a corner's two fit in one
MOST_EXACT_EDGES = 4000  # a scan's rough walls give more, which cross each other so often that pixels are quicker
FINE = 2000  # pixels across such a shadow
COARSE = 200  # pixels across one that is only measured
PROBES = 50  # points across one that is searched for holes
LEVEL = 0.25  # of the contour between empty (0) and drawn (1) pixels. Below a half, it keeps diagonal ones together.


class Shadow:
    def __init__(self, faces: Faces) -> None:
        """The faces are already projected, so each corner has two numbers."""
        self._faces = faces
        points = np.concatenate([group.reshape(-1, 2) for group in faces])
        self._extent = np.ptp(points, axis=0)
        # A power of ten, so that round numbers stay so.
        self._step = 10.0 ** (math.floor(math.log10(self._extent.max())) + 1 - DIGITS)
        self._origin = np.floor(points.min(axis=0) / self._step)

    def solid(self) -> BaseGeometry:
        """All that lies inside its outer edge."""
        if len(self._edges) > MOST_EXACT_EDGES:
            return self._traced(self._extent.max() / FINE)
        network = shapely.union_all(shapely.linestrings(self._edges))
        return without_holes(shapely.coverage_union_all(shapely.get_parts(shapely.polygonize([network]))))

    def fullness(self) -> float:
        """The share of its bounds that it fills, with any holes."""
        return self._traced(self._extent / COARSE).area / self._extent.prod()

    def covers(self, area: BaseGeometry) -> bool:
        """Whether each of a grid of points in the area lies under a face."""
        if area.is_empty:
            return True
        left, bottom, right, top = area.bounds
        x, y = np.meshgrid(np.linspace(left, right, PROBES), np.linspace(bottom, top, PROBES))
        is_inside = shapely.contains_xy(area, x, y)
        points = np.asarray(shapely.points(x[is_inside], y[is_inside]))
        polygons = np.concatenate([np.asarray(shapely.polygons(group)) for group in self._faces])
        covered = shapely.STRtree(polygons).query(points, "intersects")[0]
        return len(np.unique(covered)) == len(points)

    @cached_property
    def _edges(self) -> np.ndarray:
        """Those that do not have faces on both sides, as edges × 2 ends × 2."""
        found = [_edges_with_sides((np.rint(it / self._step) - self._origin).astype(np.int64)) for it in self._faces]
        ends, sides = (np.concatenate(part) for part in zip(*found, strict=True))
        sides[ends[:, 0] > ends[:, 1]] *= -1
        corners, numbers = np.unique(np.sort(ends, axis=1), return_inverse=True)
        edges, edge_numbers = np.unique(numbers.reshape(-1, 2) @ [len(corners), 1], return_inverse=True)
        has_face = np.zeros((len(edges), 3), bool)  # by the side, of which -1 is the last
        has_face[edge_numbers, sides] = True
        outer = edges[~(has_face[:, 1] & has_face[:, -1])]
        first, second = np.divmod(outer, max(len(corners), 1))
        packed = np.column_stack([corners[first], corners[second]])[first != second]
        return (np.stack(np.divmod(packed, ROW), axis=2) + self._origin) * self._step

    def _traced(self, pixel: np.ndarray | float) -> BaseGeometry:
        """Its edges are drawn in pixels of this width and height, and the outermost contours are taken."""
        corner = self._origin * self._step - 2 * pixel  # which leaves a margin
        starts, ends = ((self._edges - corner) / pixel).transpose(1, 0, 2)
        counts = np.ceil(abs(ends - starts).max(axis=1)).astype(int) + 2
        edge = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) / (counts[edge] - 1)
        x, y = np.rint(starts[edge] + along[:, None] * (ends - starts)[edge]).astype(int).T
        width, height = np.ceil(self._extent / pixel).astype(int) + 5
        image = np.zeros((height, width))
        image[y, x] = 1

        contours: Any = contourpy.contour_generator(z=image, fill_type="OuterOffset").filled(LEVEL, 2)
        outlines = [shapely.Polygon(points[: offsets[1]]) for points, offsets in zip(*contours, strict=True)]
        solid = shapely.union_all(outlines).simplify(1 - LEVEL).buffer(LEVEL - 1, join_style="mitre")
        return shapely.transform(solid, lambda points: points * pixel + corner)


def _edges_with_sides(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each edge of these faces, and whether its face lies to its left (1) or right (-1).

    A face that is not convex has 0, and so hides no edge. One with no area is left out.
    """
    following = np.roll(corners, -1, axis=1)
    steps = following - corners
    next_steps = np.roll(steps, -1, axis=1)
    turns = steps[..., 0] * next_steps[..., 1] - steps[..., 1] * next_steps[..., 0]
    is_left = (turns >= 0).all(axis=1)
    is_right = (turns <= 0).all(axis=1)
    has_area = ~(is_left & is_right)
    ends = np.stack([corners @ [ROW, 1], following @ [ROW, 1]], axis=2)
    sides = is_left.astype(int) - is_right
    return ends[has_area].reshape(-1, 2), sides[has_area].repeat(corners.shape[1])
