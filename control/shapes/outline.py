"""From a file's loops to one simple polygon of a size that a robot can handle."""

import re

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from .files import HOLES_FILLED, SET_UNIT, BadShape, Drawing

SMALLEST = 0.005  # metres, along x or y
LARGEST = 0.5
THINNEST = 0.0005  # metres, on average
ROUNDING = 1e-5  # the share of a shape's size below which a detail is taken for rounding
DETAIL = 1e-6  # metres: a point that is this near to the line between its neighbours is dropped


def single_outline(drawing: Drawing, size: float | None) -> np.ndarray:
    """Loops that touch or overlap are one object, and its holes are filled.

    It adds to the drawing's notes, and with a `size` it sets the drawing's scale.
    """
    if not drawing.loops:
        raise BadShape("it holds no closed outline. Draw one, or export the object's own.")
    points = np.vstack(drawing.loops)
    check_numbers(points)
    grain = ROUNDING * float(np.ptp(points, axis=0).max())
    areas = [area for loop in drawing.loops if (area := _enclosed(loop, grain)) is not None]
    if not areas:
        raise BadShape("the outline encloses no area. Give at least three points that are not on one line.")
    whole = _joined(areas, grain)
    if size:
        drawing.metres = size / float(np.ptp(shapely.get_coordinates(whole), axis=0).max())
    _check_size(whole, drawing.metres)
    if whole.area - max(area.area for area in areas) < grain * whole.length < sum(a.area for a in areas) - whole.area:
        drawing.notes.append(HOLES_FILLED)
    elif len(areas) > 1:
        drawing.notes.append(f"its {len(areas)} outlines are joined into one solid object")

    ring = shapely.get_coordinates(whole.exterior) * drawing.metres * [1, -1 if drawing.is_y_down else 1]
    # The same shape gives the same array, wherever its file starts and whichever way it winds.
    simple = shapely.simplify(shapely.normalize(shapely.Polygon(ring)), DETAIL)
    corners = shapely.get_coordinates(shapely.orient_polygons(simple))[:-1] + 0.0
    return np.roll(corners, -np.lexsort(corners.round(7).T[::-1])[0], axis=0)


def check_numbers(points: np.ndarray) -> None:
    if not np.isfinite(points).all() or np.abs(points).max() > 1e12:
        raise BadShape("it holds a number that is not finite, or is absurdly large. Export it again.")


def narrowest_width(outline: np.ndarray) -> float:
    """The short side of the smallest rectangle round it."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapely.Polygon(outline)))
    return float(np.linalg.norm(np.diff(corners, axis=0), axis=1).min())


def without_holes(area: BaseGeometry) -> BaseGeometry:
    parts = [part for part in shapely.get_parts(area) if isinstance(part, shapely.Polygon) and not part.is_empty]
    return shapely.union_all([shapely.Polygon(part.exterior) for part in parts])


def gaps_closed(area: BaseGeometry, reach: float) -> BaseGeometry:
    """It is grown by `reach` and shrunk again, which keeps its corners. Below zero, that removes slivers instead."""
    return area.buffer(reach, join_style="mitre").buffer(-reach, join_style="mitre")


def _enclosed(loop: np.ndarray, grain: float) -> shapely.Polygon | None:
    """None for a loop with no area."""
    if len(loop) < 3 or shapely.MultiPoint(loop).convex_hull.area <= grain**2:
        return None
    polygon = shapely.Polygon(loop)
    if polygon.is_valid:
        return polygon
    # A last point that overshoots the first by its rounding makes a tiny loop, which is no fault of the shape.
    parts = shapely.get_parts(shapely.make_valid(polygon, method="structure", keep_collapsed=False))
    main = max(parts, key=lambda part: part.area, default=None)
    if main is not None and main.length and abs(polygon.length - main.exterior.length) < 100 * grain:
        return shapely.Polygon(main.exterior)
    place = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon) or "")
    where = f" at ({float(place[1]):.6g}, {float(place[2]):.6g})" if place else ""
    raise BadShape(f"the outline crosses or touches itself{where}. Put its points in order round the edge, once.")


def _joined(areas: list[shapely.Polygon], grain: float) -> shapely.Polygon:
    union = shapely.union_all(areas)
    if len(shapely.get_parts(union)) > 1:  # edges that are meant to meet may miss by their rounding
        union = gaps_closed(union, grain)
    parts = shapely.get_parts(without_holes(union))
    if len(parts) > 1:
        places = [f"({part.centroid.x:.4g}, {part.centroid.y:.4g})" for part in sorted(parts, key=lambda p: -p.area)]
        raise BadShape(
            f"it holds {len(parts)} separate outlines, the largest two round {places[0]} and {places[1]}. "
            "Keep one object in the file, or join them."
        )
    return parts[0]


def _check_size(polygon: shapely.Polygon, metres: float) -> None:
    left, bottom, right, top = polygon.bounds
    width = (right - left) * metres
    height = (top - bottom) * metres
    fix = f"If the file's unit is another: {SET_UNIT}. Otherwise scale it with `size`, in metres."
    if max(width, height) > LARGEST * (1 + ROUNDING):
        raise BadShape(f"it is {width:.4g} × {height:.4g} m, too big for the table ({LARGEST:g} m at most). {fix}")
    if max(width, height) < SMALLEST:
        size = f"{1000 * width:.3g} × {1000 * height:.3g} mm"
        raise BadShape(f"it is {size}, too small to handle ({1000 * SMALLEST:g} mm at least). {fix}")
    if 2 * polygon.area / polygon.length * metres < THINNEST:
        raise BadShape(f"it is thinner than {1000 * THINNEST:g} mm. Give the outline round the object, not a line.")
