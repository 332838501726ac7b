"""A stroke's closed loop in the contact step, for many worlds at once. It loads JAX."""

from typing import NamedTuple

import numpy as np
import shapely

from ..contact.geometry import as_points, position
from ..contact.model import Physical
from ..contact.scene import NODE, wrap
from ..funnel.worlds import Errors, Servos, Worlds, in_box, jacobians
from .stroke import FEEDBACK_SHARE, entry, is_astray, pose_error
from .trim import Trim
from .workspace import Workspace

BATCH = 32  # Only this one shape is compiled.
SETTLING = 8  # steps that a falling object gets, after the stroke
FLUNG = 4.0  # times the speed in contact: the fastest that the object may move while it is held
LANDING = 0.6  # of the object's size: how far from its planned rest a fall may end
LANDING_ANGLE = 0.25


class Law(NamedTuple):
    """In order of time: the planned states, and the velocity and the gain of each step."""

    z: np.ndarray
    u: np.ndarray
    K: np.ndarray
    trim: Trim

    def falls_to(self, end: np.ndarray) -> bool:
        """Say whether the object is let go of short of the pose in which it comes to rest."""
        return not np.allclose(self.z[-1, :3], end, rtol=0, atol=1e-6)


class Rollouts(NamedTuple):
    """The first axis of each field is the world."""

    z: np.ndarray  # at each node
    ends: np.ndarray  # the pose at rest
    peak_forces: np.ndarray
    faults: np.ndarray  # in words, and empty where the stroke kept its limits and arrived

    def __or__(self, other: "Rollouts") -> "Rollouts":
        return Rollouts(*(np.concatenate(fields) for fields in zip(self, other, strict=True)))


def linearise(space: Workspace, z: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each step's A, B and next state, in the contact modes that the nominal world takes there."""
    velocities = np.diff(z[:, :3], axis=0) / NODE
    found = []
    for first in range(0, len(u), BATCH):
        chosen = np.minimum(first + np.arange(BATCH), len(u) - 1)
        arguments = z[chosen], u[chosen], velocities[chosen], space.scene.servo.delay
        (A, B), after = jacobians(space.model, space.nominal, *arguments)
        found.append((A, B, after))
    A, B, after = (np.concatenate(parts)[: len(u)] for parts in zip(*found, strict=True))
    return A, B, after


def roll_out(
    space: Workspace, law: Law, lets_go: int, end: np.ndarray, rng: np.random.Generator, inflate: float = 1.0
) -> Rollouts:
    """Run a batch of worlds from the ranges, each from its own start within the entry and with its own errors."""
    physical = Physical.drawn(space.scene, space.origin, BATCH, rng)
    physical = physical._replace(table_radius=law.trim.radius_share * physical.table_radius)
    errors = Errors(pose_error(space), BATCH, rng)
    worlds = _at_rest(space, physical, law.z[0], in_box(inflate * entry(space), BATCH, rng))
    trims = np.zeros(BATCH)
    states = [worlds.z]
    measured = [errors.added_to(worlds.z)]
    for index, (u, K) in enumerate(zip(law.u, law.K, strict=True)):
        planned = law.z[index : index + 2]
        # An error of the measurement acts as the opposite error of the plan.
        moved = trims[:, None, None] * law.trim.sideways[index] - errors.latest[:, None]
        worlds.follow(planned + moved, u, K)
        states.append(worlds.z)
        measured.append(errors.added_to(worlds.z))
        trims = law.trim.updated(space, trims, index + 1, planned, np.stack(measured[-2:], axis=1))
    z = np.stack(states, axis=1)

    falls = law.falls_to(end)
    for _ in range(SETTLING if falls else 1):
        worlds.move(0 * law.u[0])
    ends = worlds.z[:, :3]
    is_lost = _has_landed_elsewhere(space, ends, end) if falls else is_astray(space, ends, end)

    poses = z[:, : lets_go + 1, :3]
    speeds = np.abs(np.diff(position(poses), axis=1)).max(axis=1) / NODE
    force = space.scene.servo.force
    checks = {
        f"a finger presses with more than {force:g} N": worlds.peak_forces > force,
        "a finger hits a fixed body": _hits(space, as_points(z[..., 3 : 3 + law.u.shape[1]])),
        "the object is flung": speeds > FLUNG * space.speed,
        "the object does not arrive": is_lost | ~np.isfinite(ends).all(axis=1),
    }
    faults = np.select(list(checks.values()), list(checks), "")
    return Rollouts(z, ends, worlds.peak_forces, faults)


def _at_rest(space: Workspace, physical: Physical, start: np.ndarray, offsets: np.ndarray) -> Worlds:
    """Return worlds whose objects lie at these offsets from the planned start."""
    scene = space.scene
    z = np.tile(start, (BATCH, 1))
    z[:, :3] += offsets
    if scene.view == "side":  # Of the entry's poses, only those in which the object rests are possible.
        z[:, 1:3] = start[1:3]
    worlds = Worlds(space.model, physical, Servos(scene.servo.delay, FEEDBACK_SHARE * space.speed, scene.top_speeds), z)
    worlds.move(0 * scene.top_speeds)  # This takes an object that was drawn inside a wall out of it.
    worlds.velocity = np.zeros((BATCH, 3))
    return worlds


def _has_landed_elsewhere(space: Workspace, ends: np.ndarray, end: np.ndarray) -> np.ndarray:
    is_far = np.abs(position(ends - end)) > LANDING * space.size
    return is_far | (np.abs(wrap(ends[:, 2] - end[2])) > LANDING_ANGLE)


def _hits(space: Workspace, fingers: np.ndarray) -> np.ndarray:
    hits = np.zeros(len(fingers), bool)
    for finger, radius in enumerate(space.model.radii):
        barred = space.fixed.buffer(radius - space.scene.error.position)
        hits |= shapely.contains_xy(barred, np.real(fingers[..., finger]), np.imag(fingers[..., finger])).any(axis=1)
    return hits
