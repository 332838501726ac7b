"""The pushed object, and the pushes that its outline offers.

A point is a complex number. A pose is (x, y, θ) of the outline's own frame. The body frame has the same axes, and its
origin at the centre of friction.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from ...limits import Array
from .contact import contact_force, spin
from .support import matching_radii

PLACES = 2048  # round the outline, at which the contact is tabulated
SUPPORTS = 48  # points of the edge, on which the object is taken to rest
ON_CORNERS = 1.1  # they are moved out by this much, since the corners bear more than their share
MOST_BEND = 0.3  # radians by which the outline may turn within a push's room
STRAIGHT = 1e-4  # the least turn for a travel of one radius, so that every push has a centre of rotation
WEAK_TURN = 0.3  # in the same unit. An outline that turns no better than this is also pushed at a slant.


@dataclass(frozen=True)
class Bounds:
    """A rectangle, by its lowest and highest corners."""

    low: tuple[float, float]
    high: tuple[float, float]

    def __post_init__(self) -> None:
        if not np.less(self.low, self.high).all():
            raise ValueError(f"`low` must be below `high` in both x and y, and {list(self.low)} is not")

    def excess(self, points: Array) -> Array:
        """Return how far outside each point is. It is negative inside."""
        left, bottom = self.low
        right, top = self.high
        x = np.real(points)
        y = np.imag(points)
        return np.maximum(np.maximum(left - x, x - right), np.maximum(bottom - y, y - top))


@dataclass(frozen=True)
class Push:
    """A steady push, which moves the object along an arc. Its length is the distance that the finger travels."""

    place: float  # the distance round the outline, along the path of the finger's centre
    finger: complex  # the finger's centre, in the body frame
    normal: complex  # inwards
    velocity: complex  # of the centre of friction, in the body frame, for a finger of unit speed
    spin: float
    radius: float  # of the limit surface


class Slider:
    """`friction` is the least that the finger has. By default the centre of friction is the centroid, and the limit
    surface's `radius` is that of an object which rests on its edges, as a rigid one tends to."""

    def __init__(
        self,
        outline: np.ndarray,
        finger_radius: float,
        friction: float = 0.0,
        centre: tuple[float, float] | None = None,
        radius: float | None = None,
    ) -> None:
        self.finger_radius = finger_radius
        self.friction = friction
        self.centre = complex(*(shapely.Polygon(outline).centroid.coords[0] if centre is None else centre))
        self.polygon = shapely.Polygon(np.asarray(outline) - [self.centre.real, self.centre.imag])
        self.radius = radius or float(abs(along(self.polygon.exterior, PLACES)).mean())
        self.hull = as_points(self.polygon.convex_hull.simplify(0.02 * self.radius))

        path = shapely.orient_polygons(self.polygon.buffer(finger_radius)).exterior
        self.perimeter = path.length
        self.spacing = path.length / PLACES
        self.fingers = along(path, PLACES)
        inwards = as_points(shapely.shortest_line(self.polygon, as_geometry(self.fingers)))[::2] - self.fingers
        self.normals = inwards / abs(inwards)
        if radius:
            self.radii = np.full(PLACES, float(radius))
        else:
            edge = along(self.polygon.exterior, SUPPORTS)
            radii = matching_radii(ON_CORNERS * (edge - edge.mean()), self.fingers[::4], self.normals[::4])
            self.radii = np.repeat(radii, 4)

    def body(self, pose: Array) -> tuple[complex, float]:
        """Return where the body frame is, and its angle."""
        return complex(pose[0], pose[1]) + self.centre * np.exp(1j * pose[2]), float(pose[2])

    def pose(self, position: complex, angle: float) -> np.ndarray:
        origin = position - self.centre * np.exp(1j * angle)
        return np.array([origin.real, origin.imag, angle])

    def to_world(self, pose: Array, points: Array) -> Array:
        position, angle = self.body(pose)
        return position + points * np.exp(1j * angle)

    def to_body(self, pose: Array, points: Array) -> Array:
        position, angle = self.body(pose)
        return (points - position) * np.exp(-1j * angle)

    def after(self, pose: Array, push: Push, length: float) -> np.ndarray:
        move, turn = arc(push.velocity, push.spin, length)
        return self.pose(self.to_world(pose, move), pose[2] + turn)

    def contact(self, place: Array) -> tuple[Array, Array]:
        """Return the centre of a finger that touches at a place, and the inward normal."""
        index = np.rint(place / self.spacing).astype(int)
        normal = self.normals[index % PLACES]
        return self.fingers[index % PLACES] - 1j * normal * (place - index * self.spacing), normal

    def radius_at(self, place: float) -> float:
        return float(self.radii[round(place / self.spacing) % PLACES])

    def locate(self, finger: complex) -> tuple[float, float]:
        """Return the place that is nearest to a finger in the body frame, and the gap, which is negative inside."""
        index = int(abs(self.fingers - finger).argmin())
        offset = (finger - self.fingers[index]) / self.normals[index]
        return index * self.spacing - offset.imag, -offset.real

    def respond(
        self, place: Array, velocity: Array, radius: Array, friction: Array, centre: Array = 0j
    ) -> tuple[Array, Array, Array]:
        """Return the object's velocity and spin, and the rate of the place, when a touching finger has this velocity.

        `centre` is where the centre of friction really lies.
        """
        finger, normal = self.contact(place)
        point = _pair(finger + self.finger_radius * normal - centre)
        force = contact_force(point, _pair(normal), _pair(velocity), radius, friction)
        turns = spin(point, force, radius)
        moves = force[0] + 1j * (force[1] - turns * centre)
        return moves, turns, -((velocity - moves - 1j * turns * finger) * normal.conjugate()).imag

    def push(self, place: float, slant: float = 0.0) -> Push:
        """Return the push whose force is the normal, plus `slant` times as much to its left."""
        finger, normal = (complex(part) for part in self.contact(np.float64(place)))
        point = finger + self.finger_radius * normal
        force = normal * (1 + 1j * slant)
        turns = float(spin(_pair(point), _pair(force), radius := self.radius_at(place)))
        turns = float(np.copysign(max(abs(turns), STRAIGHT / self.radius), turns))
        speed = abs(force + 1j * turns * point)
        return Push(place, finger, normal, force / speed, turns / speed, radius)

    def pushes(self, count: int, room: float, clearance: float) -> list[Push]:
        """Return up to `count` pushes, as unlike each other as can be.

        At each, the finger can slip by `room` either way without meeting a corner, and can come straight in from
        `clearance` away.
        """
        reach = max(round(room / self.spacing), 1)
        beside = self.normals[(np.arange(PLACES)[:, None] + np.arange(-reach, reach + 1)) % PLACES]
        is_even = abs(np.angle(beside / self.normals[:, None])).max(axis=1) < MOST_BEND
        outside = shapely.Polygon(self.polygon.buffer(self.finger_radius + clearance).exterior).exterior
        is_open = shapely.distance(outside, as_geometry(self.fingers - clearance * self.normals)) < 0.05 * clearance
        places = np.flatnonzero(is_even & is_open)[::2] * self.spacing
        pool = [self.push(place) for place in places]
        turns = self.radius * np.array([0, *(push.spin for push in pool)])
        if self.friction and min(turns.max(), -turns.min()) < WEAK_TURN:
            pool += [self.push(place, side * self.friction) for place in places for side in (-1, 1)]
        return self._most_unlike(pool, count) if pool else []

    def _most_unlike(self, pool: list[Push], count: int) -> list[Push]:
        """Sample the twists by farthest points, and favour the straight ones since they carry furthest."""
        twists = np.array([[push.velocity.real, push.velocity.imag, 2 * self.radius * push.spin] for push in pool])
        favour = 1 + np.exp(-abs(twists[:, 2]) / 0.1)
        chosen = []
        distances = np.full(len(pool), 10.0)
        while len(chosen) < count and distances.max() > 0.02:
            chosen.append(int((distances * favour).argmax()))
            distances = np.minimum(distances, np.linalg.norm(twists - twists[chosen[-1]], axis=1))
        return [pool[k] for k in sorted(chosen)]


def arc(velocity: Array, turns: Array, length: Array) -> tuple[Array, Array]:
    """Return the move, in the frame where it began, and the turn of a body that keeps a twist."""
    turn = turns * length
    return velocity * length * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn), turn


def along(ring: shapely.LinearRing, count: int) -> np.ndarray:
    return as_points(shapely.line_interpolate_point(ring, np.arange(count) / count, normalized=True))


def as_points(geometry: Array) -> np.ndarray:
    return shapely.get_coordinates(geometry) @ np.array([1, 1j])


def as_geometry(points: Array) -> Array:
    return shapely.points(np.real(points), np.imag(points))


def _pair(point: Array) -> tuple[Array, Array]:
    return point.real, point.imag
