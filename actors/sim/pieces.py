"""MuJoCo collides only convex meshes, so an outline is cut into convex pieces."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

ROUND_OFF = 1e-9  # the share of its hull that a convex polygon may lack


def convex_pieces(outline: np.ndarray) -> list[np.ndarray]:
    """Hertel and Mehlhorn's method: triangulate, then drop each diagonal whose two sides make a convex whole."""
    whole = shapely.Polygon(outline)
    if _is_convex(whole):
        return [outline]
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(whole))
    pairs = shapely.STRtree(triangles).query(triangles, "touches").T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    diagonals = shapely.length(shapely.intersection(*triangles[pairs.T]))
    pieces, owners = dict(enumerate(triangles)), np.arange(len(triangles))
    for k in np.argsort(-diagonals, kind="stable")[: np.count_nonzero(diagonals)]:
        first, second = owners[pairs[k]]
        if _is_convex(joined := pieces[first].union(pieces[second])):
            pieces[first], owners[owners == second] = joined, first
            del pieces[second]
    return [shapely.get_coordinates(piece)[:-1] for piece in pieces.values()]


def _is_convex(polygon: BaseGeometry) -> bool:
    return polygon.area >= (1 - ROUND_OFF) * polygon.convex_hull.area
