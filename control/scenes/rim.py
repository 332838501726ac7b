"""The places at which a round finger can touch the object."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ..contact.geometry import position, rotation
from ..contact.model import LEAST_FRICTION, support_points
from .support import radius_shares
from .workspace import Workspace

SAMPLES = 2048
SLIP = 0.002  # metres from its planned place at which a finger may come to touch
FACE_BEND = 0.35  # radians by which the normal may turn on what counts as one face
MOST_ROOM = 0.04  # metres of a face that are measured, to each side of a place
CLEARANCE = 0.001  # the least between a finger and a fixed body
SLIPPERY = 0.05  # the friction below which a finger slides on the spot as the object turns, and does not roll
RADIUS_EVERY = 8  # samples, for which the radius of the limit surface is found


class Touch(NamedTuple):
    """A finger on the object. Each field may be an array."""

    centre: np.ndarray  # of the finger
    point: np.ndarray
    normal: np.ndarray  # into the object
    bend: np.ndarray  # the most by which the normal turns within SLIP of here
    is_open: np.ndarray  # whether the finger can come straight in, and touches nowhere else

    def at(self, poses: np.ndarray) -> "Touch":
        """Return this, moved from the object's frame to the scene's."""
        turn = rotation(poses[..., 2])
        return self._replace(
            centre=position(poses) + turn * self.centre,
            point=position(poses) + turn * self.point,
            normal=turn * self.normal,
        )


class Rim:
    """The loop of a finger's centre as it goes round the object. A place is a length along it, anticlockwise."""

    def __init__(self, space: Workspace, finger: int) -> None:
        self.radius = space.scene.fingers[finger].radius
        self.friction = max(space.scene.fingers[finger].friction.low, LEAST_FRICTION)
        self._object = space.scene.object
        self._standoff = space.standoff
        self._barred = space.barred.buffer(self.radius + CLEARANCE)
        shapely.prepare(self._barred)

        loop = shapely.get_exterior_ring(shapely.orient_polygons(space.outline.buffer(self.radius, quad_segs=32)))
        self.length = float(shapely.length(loop))
        self.spacing = self.length / SAMPLES
        centres = shapely.line_interpolate_point(loop, np.arange(SAMPLES) * self.spacing)
        centre, point = (
            (shapely.get_coordinates(shapely.shortest_line(centres, space.outline)) @ [1, 1j]).reshape(-1, 2).T
        )
        normal = (point - centre) / np.abs(point - centre)

        reach = max(round(SLIP / self.spacing), 1)
        bend = np.max([np.abs(np.angle(np.roll(normal, shift) / normal)) for shift in (-reach, reach)], axis=0)
        waiting = centre - space.standoff * normal
        room = shapely.distance(shapely.points(waiting.real, waiting.imag), space.outline) - self.radius
        self.samples = Touch(point - self.radius * normal, point, normal, bend, np.asarray(room > space.standoff / 2))

    def touch(self, places: np.ndarray) -> Touch:
        """Return the touch at each place, in the object's frame."""
        nearest = np.rint(places / self.spacing).astype(int)
        touch = Touch(*(field[nearest % SAMPLES] for field in self.samples))
        centre = touch.centre - 1j * touch.normal * (places - nearest * self.spacing)
        return touch._replace(centre=centre, point=centre + self.radius * touch.normal)

    def room(self, places: np.ndarray) -> np.ndarray:
        """Return how far the same face goes on from each place: a row for clockwise, and one for anticlockwise."""
        return self._rooms[:, np.rint(places / self.spacing).astype(int) % SAMPLES]

    @cached_property
    def _rooms(self) -> np.ndarray:
        normal = self.samples.normal
        stride = max(round(SLIP / 4 / self.spacing), 1)
        rooms = np.zeros((2, SAMPLES))
        for room, side in zip(rooms, (1, -1), strict=True):
            is_on_face = self.samples.is_open.copy()
            for shift in side * np.arange(stride, int(MOST_ROOM / self.spacing), stride):
                is_on_face &= (np.abs(np.roll(normal, shift) - normal) < FACE_BEND) & np.roll(
                    self.samples.is_open, shift
                )
                room += stride * self.spacing * is_on_face
        return rooms

    def rolled(self, places: np.ndarray | float, turn: np.ndarray) -> np.ndarray:
        """Return where a finger that sticks has rolled to, once the object has turned. A finger itself never turns."""
        return places - self.radius * turn * (self.friction > SLIPPERY)

    def radius_share(self, places: np.ndarray | float) -> np.ndarray:
        """Return the share of the table's usual radius, with which the object turns when it is pushed at each place."""
        index = np.rint(places / (self.spacing * RADIUS_EVERY)).astype(int)
        return self._radius_shares[index % len(self._radius_shares)]

    @cached_property
    def _radius_shares(self) -> np.ndarray:
        points = self.samples.point[::RADIUS_EVERY]
        if self._object.table_radius:
            return np.ones(len(points))
        return radius_shares(support_points(self._object.outline), points, self.samples.normal[::RADIUS_EVERY])

    def is_clear(self, centres: np.ndarray) -> np.ndarray:
        """Say of each centre whether the finger is clear of the fixed bodies there."""
        return ~shapely.contains_xy(self._barred, np.real(centres), np.imag(centres))

    def can_stand_off(self, touch: Touch) -> np.ndarray:
        """Say whether the finger has room to come in to a touch in the scene's frame, or to go out from it."""
        return touch.is_open & self.is_clear(touch.centre) & self.is_clear(touch.centre - self._standoff * touch.normal)


@lru_cache(maxsize=2)
def rims_of(space: Workspace) -> list[Rim]:
    """Return the rim of each finger."""
    return [Rim(space, finger) for finger in range(len(space.scene.fingers))]
