"""A scene as the planner and the policy see it. Their poses are those of the object's nominal centre of mass."""

from copy import copy
from functools import cached_property, lru_cache

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..contact.geometry import Contacts, fixed_contacts, position, rotation
from ..contact.model import Model, Physical, centre_of_mass, coordinates, fixed_region
from ..contact.scene import Scene

LEAST_STANDOFF = 0.003  # metres between a finger and the object, before and after a stroke
SPEED_SHARE = 0.4  # of the servo's top speed, in contact. The rest is for changes of force, and for feedback.
FIRM_EDGE = 0.25  # of the object's size
WALL = 0.5  # metres: the thickness of what stands for the edge of the fingers' reach
OVERLAP = 3e-4  # metres by which a planned pose may lie inside a fixed body


class Workspace:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.origin = centre_of_mass(scene)
        self.model = Model.of(scene, self.origin)
        self.nominal = Physical.nominal(scene, self.origin)
        self.corners = self.model.outline.start
        self.size = float(np.abs(self.corners).max())
        self.outline = shapely.Polygon(coordinates(self.corners))
        self.fixed = fixed_region(scene)
        shapely.prepare(self.fixed)
        self.barred = self.fixed | _out_of_reach(scene)  # to the fingers

        self.speed = min(scene.pace.contact_speed, SPEED_SHARE * scene.servo.speed)
        self.standoff = LEAST_STANDOFF + 2 * (scene.error.position + scene.error.angle * self.size)
        self.pose_scale = np.array([1, 1, self.size])  # takes a turn to how far the furthest corner moves

    def with_table_radius(self, share: float) -> "Workspace":
        """Return the same, but with a limit surface whose radius is this share of the usual one."""
        changed = copy(self)
        changed.nominal = self.nominal._replace(table_radius=share * self.nominal.table_radius)
        return changed

    def centred(self, x: np.ndarray) -> np.ndarray:
        """Return poses or states of the object's own frame as those of its centre of mass."""
        return _shifted(x, self.origin)

    def own(self, x: np.ndarray) -> np.ndarray:
        """Undo `centred`."""
        return _shifted(x, -self.origin)

    def goal_miss(self, poses: np.ndarray) -> np.ndarray:
        return self.scene.goal.miss(self.own(poses))

    def goal_share(self, poses: np.ndarray) -> np.ndarray:
        return self.scene.goal_share(self.own(poses))

    def distance(self, poses: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return about how far the object's corners move from one pose to the other."""
        return np.linalg.norm((poses - others) * self.pose_scale, axis=-1)

    def contacts(self, pose: np.ndarray) -> Contacts:
        """Return every possible contact with the fixed bodies. Each keeps its place from pose to pose."""
        return fixed_contacts(self.model.outline.at(pose), self.model.fixed, self.model.owners)

    def outlines(self, poses: np.ndarray) -> np.ndarray:
        """Return the object's polygon at each pose."""
        return np.asarray(shapely.polygons(coordinates(placed(self.corners, poses))))

    def overlaps(self, poses: np.ndarray) -> np.ndarray:
        """Say of each pose whether the object is inside a fixed body there, and not just touching it."""
        return shapely.intersects(self._fixed_core, self.outlines(poses))

    def swept(self, poses: np.ndarray) -> BaseGeometry:
        return shapely.union_all(self.outlines(poses))

    @cached_property
    def may_rock(self) -> bool:
        """Whether the object is upright, and has an edge that is too short to stand firmly on."""
        hull = shapely.get_coordinates(self.outline.convex_hull) @ [1, 1j]
        return self.scene.view == "side" and bool(np.abs(np.diff(hull)).min() < FIRM_EDGE * self.size)

    @cached_property
    def _fixed_core(self) -> BaseGeometry:
        core = self.fixed.buffer(-OVERLAP)
        shapely.prepare(core)
        return core


workspace_of = lru_cache(maxsize=4)(Workspace)  # for callers that ask at every step


def placed(points: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """Return points of the object's frame in the scene's, with a last axis for the points."""
    return position(poses)[..., None] + rotation(poses[..., 2:3]) * points


def _out_of_reach(scene: Scene) -> BaseGeometry:
    """Return a wall that a finger meets when its centre comes to the edge of its reach."""
    within = shapely.Polygon(scene.reach).buffer(max(finger.radius for finger in scene.fingers), join_style="mitre")
    return within.buffer(WALL, join_style="mitre") - within


def _shifted(x: np.ndarray, by: complex) -> np.ndarray:
    shifted = np.array(x, float)
    shifted[..., :2] += coordinates(rotation(shifted[..., 2]) * by)
    return shifted
