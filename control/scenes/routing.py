"""How the fingers get from one place to another without touching anything: shortest paths on a visibility graph."""

import heapq
from itertools import permutations
from math import pi

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..contact.geometry import as_points, rotation
from ..contact.model import coordinates
from .workspace import Workspace

LEAST_CLEARANCE = 0.0015  # metres. It is taken only where the scene's own clearance leaves no way.
WAYS_OUT = 16  # directions in which a finger may back away
ROUGHNESS = 0.0005  # metres by which an obstacle's outline is simplified


def route(space: Workspace, x: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    """Return waypoints for all fingers, which take them one at a time from the state `x` to `ends`, or None."""
    bodies = space.barred.union(space.swept(x[None, :3]))
    for order in permutations(range(len(ends))):
        waypoints = [as_points(x[3:])]
        for finger in order:
            path = _path_of(space, bodies, waypoints[-1], finger, ends[finger])
            if path is None:
                break
            is_moving = np.arange(len(ends)) == finger
            waypoints += list(np.where(is_moving, path[:, None], waypoints[-1]))
        else:
            return np.array(waypoints[1:])
    return None


def towards(target: np.ndarray, aim: np.ndarray, stride: float) -> np.ndarray:
    """Return the targets, moved in a straight line by at most `stride` along each axis."""
    strides = np.abs(aim - target).max() / stride
    return aim if strides <= 1 else target + (aim - target) / strides


def room_at(space: Workspace, x: np.ndarray) -> float:
    """Return the narrowest gap between a finger and anything else."""
    fingers = as_points(x[3:])
    radii = space.model.radii
    bodies = np.array([[space.barred], [space.outlines(x[:3]).item()]])
    from_bodies = shapely.distance(bodies, shapely.points(coordinates(fingers))) - radii
    from_fingers = np.abs(fingers[:, None] - fingers) - radii[:, None] - radii
    np.fill_diagonal(from_fingers, np.inf)
    return float(min(np.nanmin(from_bodies), from_fingers.min()))


def ways_out(space: Workspace, x: np.ndarray) -> np.ndarray:
    """Return the direction in which each finger gets clear of the object soonest, or 0 for one that is clear."""
    directions = np.r_[0, rotation(np.arange(WAYS_OUT) * 2 * pi / WAYS_OUT)]
    points = shapely.points(coordinates(as_points(x[3:])[:, None] + space.standoff * directions))
    radii = space.model.radii[:, None]
    outline = space.outlines(x[:3])
    signs = np.where(shapely.contains(outline, points), -1, 1)
    from_object = signs * shapely.distance(shapely.boundary(outline), points) - radii
    from_fixed = np.nan_to_num(shapely.distance(space.barred, points), nan=np.inf) - radii
    has_room = from_fixed >= np.minimum(from_fixed[:, :1], space.standoff / 4) - 1e-6
    best = np.where(has_room, from_object, -np.inf).argmax(axis=1)
    return np.where(from_object[:, 0] > space.standoff / 2, 0, directions[best])


def _path_of(
    space: Workspace, bodies: BaseGeometry, fingers: np.ndarray, finger: int, end: complex
) -> np.ndarray | None:
    radii = space.model.radii
    others = [
        shapely.Point(at.real, at.imag).buffer(radii[other], 4) for other, at in enumerate(fingers) if other != finger
    ]
    obstacles = shapely.union_all([bodies, *others]).simplify(ROUGHNESS)
    start = fingers[finger]
    touching = obstacles.buffer(radii[finger] - 3 * ROUGHNESS)
    if abs(end - start) < space.standoff and not touching.intersects(_line(start, end)):
        return np.array([end])
    for clearance in (space.scene.pace.clearance, LEAST_CLEARANCE):
        barred = obstacles.buffer(radii[finger] + clearance, join_style="mitre", mitre_limit=1.1)
        first, last = _outside(barred, start), _outside(barred, end)
        if not any(touching.intersects(_line(*ends)) for ends in [(first, (start + first) / 2), (last, end)]):
            path = _shortest(barred, first, last)
            if path is not None:
                return np.array([*path, end])
    return None


def _outside(region: BaseGeometry, point: complex) -> complex:
    """Return the nearest point that is not in the region."""
    if not shapely.contains_xy(region, point.real, point.imag):
        return point
    line = shapely.shortest_line(region.boundary, shapely.Point(point.real, point.imag))
    return complex(*shapely.get_coordinates(line)[0])


def _shortest(barred: BaseGeometry, start: complex, end: complex) -> list[complex] | None:
    """Run A* over the region's corners. The lines of sight of a corner are found only when it is reached."""
    points = np.r_[start, end, np.unique(shapely.get_coordinates(barred) @ [1, 1j])]
    inside = barred.buffer(-1e-5)
    shapely.prepare(inside)
    waiting = [(0.0, 0.0, [0])]
    is_open = np.ones(len(points), bool)
    while waiting:
        _, length, path = heapq.heappop(waiting)
        if path[-1] == 1:
            return list(points[path])
        if not is_open[path[-1]]:
            continue
        is_open[path[-1]] = False
        here = points[path[-1]]
        others = np.flatnonzero(is_open)
        for other in others[~shapely.intersects(inside, _line(here, points[others]))]:
            total = length + abs(points[other] - here)
            heapq.heappush(waiting, (total + abs(end - points[other]), total, [*path, other]))
    return None


def _line(start: complex, ends: np.ndarray | complex) -> np.ndarray:
    return np.asarray(shapely.linestrings(coordinates(np.stack(np.broadcast_arrays(start, ends), axis=-1))))
