"""The area inside a drawing's thin lines. CAD programs write each edge apart, often twice, and not quite meeting."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..files import BadShape
from ..outline import without_holes

NOTICEABLE = 0.02  # the share of the object's area from which an open outline beside it is no mere remark


def enclosed(lines: list[np.ndarray], filled: BaseGeometry, near: float, notes: list[str]) -> list[BaseGeometry]:
    """The areas that the lines close. `filled` is what else is drawn, and ends within `near` are meant to meet."""
    loops, loose = _closed_in_order(lines, near)
    areas = [face for loop in loops for face in _faces([shapely.LineString(np.vstack([loop, loop[0]]))])]
    if not loose:
        return areas
    network = _bridged([shapely.LineString(line) for line in loose], near)
    areas += _faces(network)

    solid = without_holes(shapely.union_all([filled, *areas]))
    outside = shapely.line_merge(shapely.union_all(network).difference(solid.buffer(near)))
    for line in shapely.get_parts(outside):
        if line.convex_hull.area > max(NOTICEABLE * solid.area, near * line.length):
            ends = " to ".join(f"({x:.6g}, {y:.6g})" for x, y in shapely.get_coordinates(line)[[-1, 0]])
            raise BadShape(f"an outline is open, from {ends}. Close it, fill it or delete it.")
    if not outside.is_empty:
        notes.append("its loose lines are left out")
    return areas


def _closed_in_order(lines: list[np.ndarray], near: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The loops that are drawn in one go, as a path or as edges that follow each other, and all other lines.

    A line that merely leans on such a loop adds nothing to it.
    """
    loops: list[np.ndarray] = []
    loose: list[np.ndarray] = []
    chain: list[np.ndarray] = []
    for line in lines:
        is_closed = np.array_equal(line[0], line[-1])
        if chain and (is_closed or np.linalg.norm(line[0] - chain[-1][-1]) > near):
            loose += chain
            chain = []
        chain.append(line)
        gap = np.linalg.norm(chain[0][0] - line[-1])
        # A loop of short edges comes within reach of its start before it is finished.
        is_finished = is_closed or gap <= min(near, np.linalg.norm(line[-1] - line[-2]) / 2)
        if is_finished and shapely.MultiPoint(points := np.vstack(chain)).convex_hull.area > near**2:
            loops.append(points)
            chain = []
    return loops, loose + chain


def _bridged(lines: list[shapely.LineString], near: float) -> list[BaseGeometry]:
    """The lines, and a short one from each free end to all that lies near it."""
    pieces = shapely.get_parts(shapely.union_all(lines))
    ends = np.vstack([shapely.get_coordinates(shapely.get_point(pieces, end)) for end in (0, -1)])
    points, uses = np.unique(ends, axis=0, return_counts=True)
    free = np.asarray(shapely.points(points[uses == 1]))
    targets = np.concatenate([pieces, free])
    sources, found = shapely.STRtree(targets).query(free, "dwithin", near)
    bridges = []
    for start, end in shapely.get_coordinates(shapely.shortest_line(free[sources], targets[found])).reshape(-1, 2, 2):
        if not np.array_equal(start, end):  # it goes a little further, so that rounding leaves no gap
            bridges += [shapely.LineString([start, end, end + 1e-6 * (end - start)])]
    return [*pieces, *bridges]


def _faces(lines: list[BaseGeometry]) -> list[BaseGeometry]:
    return list(shapely.polygonize([shapely.union_all(lines)]).geoms)
