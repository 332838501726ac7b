"""A scene as the arrays that the contact step needs, and the physical values that its ranges allow."""

from math import pi, sqrt
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..limits import Array
from .geometry import Contacts, Edges, fixed_contacts, nearest
from .hands import Jaws, RoundFingers
from .scene import GRAVITY, Point, Range, Scene

FIXED_CONTACTS = 6  # Two faces that lie flush take four, which leaves two for what is about to touch.
LEAST_FRICTION = 0.01  # The solver needs a friction cone with an inside.
SUPPORTS = 48  # points of its edge, on which an object rests on a table
AREA_SAMPLES = 40  # along each axis, for averages over the object's area


class Model(NamedTuple):
    """What is known exactly. JAX can take it as an argument."""

    outline: Edges  # in the object's frame
    fixed: Edges  # of all fixed bodies together, so that no edge lies inside another body
    owners: Array  # the body of each fixed edge
    radii: Array  # of the fingers
    stiffness: float
    lag: float
    gravity: complex  # in the plane
    gyration: float  # the radius of gyration of the outline, at an even density
    jaws: Jaws | None = None  # if the fingers are those of a gripper

    @classmethod
    def of(cls, scene: Scene, origin: complex = 0) -> "Model":
        """Its poses are those of `origin`, a point in the object's own frame."""
        outline = shapely.Polygon(scene.object.outline)
        fixed = Edges.of(rings(fixed_region(scene)))
        middles = coordinates(fixed.start + fixed.direction * fixed.length / 2)
        borders = [shapely.LinearRing(body.outline) for body in scene.fixed]
        owners = [np.argmin(shapely.distance(shapely.Point(middle), borders)) for middle in middles]
        gripper = scene.gripper
        return cls(
            outline=Edges.of([rings(outline)[0] - origin]),
            fixed=fixed,
            owners=np.array(owners, int),
            radii=np.array([finger.radius for finger in scene.fingers]),
            stiffness=scene.servo.stiffness,
            lag=scene.servo.lag,
            gravity=-1j * GRAVITY * (scene.view == "side"),
            gyration=sqrt(np.mean(np.square(_area_radii(outline)))),
            jaws=Jaws.of(gripper, 2 * scene.fingers[0].radius, scene.servo.stiffness) if gripper else None,
        )

    @property
    def hand(self) -> Jaws | RoundFingers:
        return self.jaws or RoundFingers(self.radii)

    def contacts(self, x: Array) -> Contacts:
        """Return the nearest contacts with the fixed bodies, and then two for each finger, which a hollow may need.

        The fingers' bodies are counted from the end: the last finger is −1.
        """
        xp = x.__array_namespace__()
        outline = self.outline.at(x[:3])
        groups = [nearest(fixed_contacts(outline, self.fixed, self.owners), FIXED_CONTACTS)]
        groups += [nearest(of_finger, 2) for of_finger in self.hand.contacts(outline, x[3:])]
        return Contacts(*(xp.concatenate(arrays) for arrays in zip(*groups, strict=True)))


class Physical(NamedTuple):
    """What is known only within ranges. Each field may have a leading axis, for many worlds at once."""

    mass: Array
    centre: Array  # of mass, in the object's frame
    friction: Array  # against each fixed body, and then each finger
    table_friction: Array
    table_radius: Array  # of the limit surface: the table's greatest torque over its greatest force

    @classmethod
    def nominal(cls, scene: Scene, origin: complex = 0) -> "Physical":
        """Return the middle of every range."""
        middle = np.full((1, len(_ranges(scene))), 0.5)
        return cls(*(field[0] for field in cls._at(scene, origin, middle, np.zeros(1, complex))))

    @classmethod
    def drawn(cls, scene: Scene, origin: complex, count: int, rng: np.random.Generator) -> "Physical":
        """Return `count` worlds from the ranges. Half of the values are at an end, where a plan fails first."""
        shares = np.clip(rng.uniform(-0.5, 1.5, (count, len(_ranges(scene)))), 0, 1)
        distances = scene.object.centre_within * np.minimum(rng.uniform(0, 2, count), 1)
        return cls._at(scene, origin, shares, distances * np.exp(2j * pi * rng.uniform(size=count)))

    @classmethod
    def _at(cls, scene: Scene, origin: complex, shares: np.ndarray, offsets: np.ndarray) -> "Physical":
        low, high = np.array([(each.low, each.high) for each in _ranges(scene)]).T
        values = low + shares * (high - low)
        return cls(
            mass=values[:, 0],
            centre=centre_of_mass(scene) - origin + offsets,
            table_friction=values[:, 1] * (scene.view == "top"),
            table_radius=values[:, 2],
            friction=np.maximum(values[:, 3:], LEAST_FRICTION),
        )


def centre_of_mass(scene: Scene) -> complex:
    """Return where it is stated or most likely to be, in the object's own frame."""
    centroid = shapely.Polygon(scene.object.outline).centroid
    return complex(*(scene.object.centre_of_mass or (centroid.x, centroid.y)))


def fixed_region(scene: Scene) -> BaseGeometry:
    return shapely.union_all([shapely.Polygon(body.outline) for body in scene.fixed])


def rings(region: BaseGeometry) -> list[np.ndarray]:
    """Return the corners of each of a region's boundaries, with the region on their left."""
    polygons = shapely.get_parts(shapely.orient_polygons(shapely.remove_repeated_points(region, 1e-9)))
    return [shapely.get_coordinates(ring)[:-1] @ [1, 1j] for ring in shapely.get_rings(polygons)]


def coordinates(points: np.ndarray) -> np.ndarray:
    """Return complex points with a last axis of x and y, as Shapely takes them."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def _ranges(scene: Scene) -> list[Range]:
    frictions = [body.friction for body in (*scene.fixed, *scene.fingers)]
    return [scene.object.mass, scene.object.friction, table_radii(scene), *frictions]


def table_radii(scene: Scene) -> Range:
    """Nobody knows where an object presses on a table. A rigid one tends to do so along its edges."""
    body = scene.object
    radius = body.table_radius or float(np.abs(support_points(body.outline)).mean())
    return Range(body.table_radius_shares.low * radius, body.table_radius_shares.high * radius)


def support_points(outline: tuple[Point, ...]) -> np.ndarray:
    """Return the points on which an object is taken to rest, from their own middle. Each bears as much."""
    along = shapely.line_interpolate_point(shapely.LinearRing(outline), np.arange(SUPPORTS) / SUPPORTS, normalized=True)
    points = shapely.get_coordinates(along) @ [1, 1j]
    return points - points.mean()


def _area_radii(outline: shapely.Polygon) -> np.ndarray:
    """Return the distances from the centroid of points that are spread evenly over the outline's area."""
    left, bottom, right, top = outline.bounds
    shares = (np.arange(AREA_SAMPLES) + 0.5) / AREA_SAMPLES
    x, y = np.meshgrid(left + shares * (right - left), bottom + shares * (top - bottom))
    is_inside = shapely.contains_xy(outline, x, y)
    return np.hypot(x - outline.centroid.x, y - outline.centroid.y)[is_inside]
