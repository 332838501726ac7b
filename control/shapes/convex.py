"""From an outline to the Section of an object that lies with its flat face on top."""

from dataclasses import replace
from math import atan2, degrees, pi, radians, tan

import numpy as np
import shapely

from .files import BadShape
from .section import Section

DEEPEST_DENT, FLATNESS = 0.02, 0.005  # shares of the outline's size
NARROWEST_FACE, STEEPEST_FACE = 0.6, radians(30)  # a share of the width, and the face's slope in the file
SMOOTHING, WAVES, SAMPLES = radians(5), 36, 1440  # the Gaussian leaves under 1% of the last wave
SHORT_EDGE = radians(1.2)
LEVER_UNTIL = radians(30)  # the tilt up to which the left finger alone can turn it, as on the paper's half-circle
SLANT = radians(31)  # of the line between the fingers' contacts: outside the cone of a friction of 0.6
REACHES = 0.5, 0.7  # half widths
WEDGED_AT, OVERTAKEN = radians(60), 0.42  # it wedges if the table's contact is by then so many half widths further out


def level_hull(outline: np.ndarray) -> np.ndarray:
    """The convex hull, anticlockwise, in a Section's frame. Raises BadShape."""
    polygon = shapely.Polygon(outline)
    if not polygon.is_valid or not polygon.area:
        raise BadShape("its outline crosses itself, or has no area. Put its points in order round the edge.")
    hull, size = shapely.orient_polygons(polygon.convex_hull), float(np.ptp(outline, axis=0).max())
    dents = shapely.distance(hull.boundary, shapely.points(outline))
    if dents.max() > DEEPEST_DENT * size:
        x, y = 1000 * outline[dents.argmax()]
        raise BadShape(f"it is not convex: it has a dent {1000 * dents.max():.1f} mm deep at ({x:.1f}, {y:.1f}) mm.")
    corners = shapely.get_coordinates(shapely.simplify(hull, 1e-5 * size)) @ [1, 1j]
    corners, ways = corners[:-1], np.diff(corners) / np.abs(np.diff(corners))

    def face(k: int) -> tuple[float, complex]:
        """The share of the width that is flat along this edge, and the middle of that part."""
        seen = (corners - corners[k]) / -ways[k]
        flat = seen.real[seen.imag > -FLATNESS * size]
        return np.ptp(flat) / np.ptp(seen.real), corners[k] - ways[k] * (flat.min() + flat.max()) / 2

    faces, slopes = [face(k) for k in range(len(corners))], np.angle(-ways)
    wide = [k for k, (share, _) in enumerate(faces) if share >= NARROWEST_FACE]
    if not (on_top := [k for k in wide if abs(slopes[k]) <= STEEPEST_FACE]):
        turn = min((-degrees(slopes[k]) for k in wide), key=abs, default=None)
        fix = f"Turn it by {turn:.0f}° anticlockwise." if turn else f"One must span {NARROWEST_FACE:.0%} of its width."
        raise BadShape(f"it has no flat face on top. {fix}")
    lengths = np.abs(np.roll(corners, -1) - corners)
    best = max(on_top, key=lambda k: lengths[k])
    level = (corners - faces[best][1]) / -ways[best]
    return np.c_[level.real, level.imag]


def section_of(hull: np.ndarray) -> Section:
    """`hull` is what `level_hull` gives. The object is taken to be solid, and of one density."""
    centroid, inertia = _mass_properties(hull)
    spectrum = np.fft.rfft(support(hull, np.arange(SAMPLES) * 2 * pi / SAMPLES))[: WAVES + 1] / SAMPLES
    # A Gaussian keeps the shape convex, where a plain cut of the series would ripple.
    waves = 2 * spectrum[1:] * np.exp(-((np.arange(1, WAVES + 1) * SMOOTHING) ** 2) / 2)
    rest = resting_angle(hull)
    section = Section(
        half_width=float(hull[hull[:, 1] > -FLATNESS * np.ptp(hull, axis=0).max(), 0].max()),
        diameter=float(np.ptp(hull @ _downwards(np.linspace(0, pi, 180)), axis=0).max()),
        centroid=(float(centroid[0]), float(centroid[1])),
        inertia=inertia,
        reach=0.0,
        rest=rest,
        height=0.0,
        mean=float(spectrum[0].real),
        waves=np.array([np.abs(waves), np.angle(waves)]),
    )
    # On short edges it may as well rest on a neighbour, and the smooth shape's rest is the middle of those.
    nearby = rest + np.linspace(-SHORT_EDGE, SHORT_EDGE, 61)
    rest = float(nearby[np.argmin(np.abs(section.lever(nearby)))])
    return replace(section, reach=_reach(section, rest), rest=rest, height=float(section.extent(rest)))


def _reach(section: Section, rest: float) -> float:
    """Far enough out to have a lever on the table's contact, and not to be wedged against the right finger."""
    for_lever = section.contact(rest + LEVER_UNTIL)
    for_slant = section.slope(0.0) + section.extent(0.0) * tan(SLANT)  # h′(0) is how far left its bottom is
    reach = float(np.clip(max(for_lever, for_slant), *section.half_width * np.array(REACHES)))
    is_pointed = section.contact(WEDGED_AT) - reach > OVERTAKEN * section.half_width
    return REACHES[1] * section.half_width if is_pointed else reach


def support(hull: np.ndarray, angles: np.ndarray | float) -> np.ndarray:
    """The origin's height at each θ, with nothing smoothed."""
    return (hull @ _downwards(angles)).max(axis=0)


def resting_angle(hull: np.ndarray) -> float:
    """θ on the edge that it comes to lie on, if it is set down level and let go."""
    about = hull - _mass_properties(hull)[0]
    edges = np.roll(hull, -1, axis=0) - hull
    angles = np.array([-atan2(dy, dx) for dx, dy in edges])
    heights, rest = support(about, angles), None
    # It rocks past the shallow hollows that short edges make, so it goes to the lowest one nearby until none is lower.
    best = min(np.argsort(np.abs(angles))[:2], key=lambda k: (abs(angles[k]) > 0.001, heights[k]))
    while best != rest:
        rest, apart = best, np.abs(np.angle(np.exp(1j * (angles - angles[best]))))
        near = [best, *np.flatnonzero(apart < 2 * SMOOTHING)]
        side = _downwards(angles[best] + pi / 2) @ about[[best, (best + 1) % len(hull)]].T
        if side[0] * side[1] > 0:  # its weight is beyond this edge
            near.append((best + (1 if side[0] > 0 else -1)) % len(hull))
        best = min(near, key=lambda k: heights[k])
    return float(angles[best]) + 0.0


def _downwards(angles: np.ndarray | float) -> np.ndarray:
    """In the object's frame, at each θ."""
    return -np.array([np.sin(angles), np.cos(angles)])


def _mass_properties(hull: np.ndarray) -> tuple[np.ndarray, float]:
    """The centroid, and the inertia about it for each kilogram: summed over a triangle for each edge."""
    a, b = hull, np.roll(hull, -1, axis=0)
    areas = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    centroid = areas @ (a + b) / (3 * areas.sum())
    return centroid, float(areas @ (a * a + a * b + b * b).sum(axis=1) / (6 * areas.sum()) - centroid @ centroid)
