"""The finger's shortest way round the object, on a visibility graph in the body frame."""

import numpy as np
import shapely

from ...limits import Array
from .slider import Bounds, Push, Slider, along, as_geometry, as_points

GRAZE = 0.75  # the share of the clearance that a route keeps where it cuts a corner


class Router:
    """Routes keep the finger about `clearance` from the object, and its centre within `reach`."""

    def __init__(self, slider: Slider, clearance: float, reach: Bounds) -> None:
        self.slider = slider
        self.clearance = clearance
        self.reach = reach
        outside = slider.polygon.buffer(slider.finger_radius + clearance).exterior
        self._exits = along(outside, 512)
        self._corners = as_points(outside.simplify(0.6 * (1 - GRAZE) * clearance))[:-1]
        self._obstacle = slider.polygon.buffer(slider.finger_radius + GRAZE * clearance)
        shapely.prepare(self._obstacle)
        self._edges = self._sight(self._corners, self._corners)
        self._between = _shortest(self._edges)

    def standoff(self, push: Push) -> complex:
        """Return where the finger waits before a push, in the body frame."""
        return push.finger - self.clearance * push.normal

    def distances(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the distance from each start to each end.

        They are in the body frame and clear of the object. The reach is ignored.
        """
        to_corners = (self._sight(starts, self._corners)[:, :, None] + self._between).min(axis=1)
        round_about = (to_corners[:, :, None] + self._sight(self._corners, ends)).min(axis=1)
        return np.minimum(round_about, self._sight(starts, ends))

    def way_out(self, finger: complex) -> complex:
        """Return the nearest point that is clear of the object, and that the finger can go straight to.

        In the body frame.
        """
        if not shapely.intersects_xy(self._obstacle, finger.real, finger.imag):
            return finger
        exits = self._exits[np.argsort(abs(self._exits - finger), kind="stable")[:128]]
        room = shapely.distance(self.slider.polygon, _segments(np.array([finger]), exits)[0])
        needed = 0.9 * min(self.slider.polygon.distance(as_geometry(finger)), self.slider.finger_radius)
        return complex(exits[(room >= needed).argmax()])

    def route(self, pose: Array, finger: complex, push: Push) -> np.ndarray | None:
        """Return the points that take the finger to the push's standoff, in the world.

        None if its reach leaves no way.
        """
        ends = np.array([self.way_out(self.slider.to_body(pose, finger)), self.standoff(push)])
        points = np.r_[ends, self._corners]
        edges = np.zeros((len(points), len(points)))
        edges[2:, 2:] = self._edges
        edges[:2] = self._sight(ends, points)
        edges[:, :2] = edges[:2].T
        edges[:, self.reach.excess(self.slider.to_world(pose, points)) > 0] = np.inf
        np.fill_diagonal(edges, np.inf)
        to_go = np.where(np.arange(len(points)) == 1, 0, np.inf)
        while True:  # this is Bellman and Ford's method
            shorter = np.minimum(to_go, (edges + to_go).min(axis=1))
            if np.array_equal(shorter, to_go):
                break
            to_go = shorter
        if np.isinf(to_go[0]):
            return None
        path = [0]
        while path[-1] != 1:
            edges[:, path[-1]] = np.inf
            path.append(int((edges[path[-1]] + to_go).argmin()))
        return self.slider.to_world(pose, points[path])

    def _sight(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the straight distances, which are infinite where the object is in the way."""
        is_blocked = shapely.intersects(self._obstacle, _segments(starts, ends))
        return np.where(is_blocked, np.inf, abs(starts[:, None] - ends))


def _segments(starts: np.ndarray, ends: np.ndarray) -> Array:
    pairs = np.stack(np.broadcast_arrays(starts[:, None], ends), axis=-1)
    return shapely.linestrings(np.stack([np.real(pairs), np.imag(pairs)], axis=-1))


def _shortest(edges: np.ndarray) -> np.ndarray:
    """Return Floyd and Warshall's distances between all pairs."""
    for k in range(len(edges)):
        edges = np.minimum(edges, edges[:, k, None] + edges[k])
    return edges
