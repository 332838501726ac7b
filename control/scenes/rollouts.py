"""A stroke's closed loop in the contact step, for many worlds at once. This is where a scene's planner uses JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import shapely

from ..contact.geometry import as_points, position
from ..contact.model import Model, Physical
from ..contact.scene import wrap
from ..contact.step import Stepped, step
from ..limits import Array
from ..optimise import jit
from .stroke import FEEDBACK_SHARE, entry, is_astray, pose_error, target_velocity
from .trim import Trim
from .workspace import NODE, PERIOD, Workspace

BATCH = 32  # Only this one shape is compiled.
SUBSTEPS = 4  # in each step between two nodes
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
        (A, B), after = _jacobians(space.model, space.nominal, *arguments)
        found.append((A, B, after))
    A, B, after = (np.concatenate(parts)[: len(u)] for parts in zip(*found, strict=True))
    return A, B, after


def roll_out(
    space: Workspace, law: Law, lets_go: int, end: np.ndarray, rng: np.random.Generator, inflate: float = 1.0
) -> Rollouts:
    """Run a batch of worlds from the ranges, each from its own start within the entry and with its own errors."""
    worlds = _Worlds(space, law.z[0], inflate * entry(space), law.trim.radius_share, rng)
    trims = np.zeros(BATCH)
    states = [worlds.z]
    measured = [worlds.measure()]
    for index, (u, K) in enumerate(zip(law.u, law.K, strict=True)):
        planned = law.z[index : index + 2]
        worlds.advance(planned + trims[:, None, None] * law.trim.sideways[index], u, K)
        states.append(worlds.z)
        measured.append(worlds.measure())
        trims = law.trim.updated(space, trims, index + 1, planned, np.stack(measured[-2:], axis=1))
    z = np.stack(states, axis=1)

    falls = space.distance(end, law.z[-1, :3]) > 1e-6
    for _ in range(SETTLING if falls else 1):
        worlds.wait()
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


class _Worlds:
    """A batch of worlds in motion. The error of each one's measurements is part lasting and part noise."""

    def __init__(
        self, space: Workspace, start: np.ndarray, entry: np.ndarray, radius_share: float, rng: np.random.Generator
    ) -> None:
        scene = space.scene
        self._rng = rng
        self._model = jax.device_put(space.model)
        physical = Physical.drawn(scene, space.origin, BATCH, rng)
        self._physical = jax.device_put(physical._replace(table_radius=radius_share * physical.table_radius))
        self._limits = np.array([scene.servo.delay, FEEDBACK_SHARE * space.speed, scene.servo.speed])
        self._inputs = 2 * len(scene.fingers)

        lasting_shares = rng.uniform(size=(BATCH, 1))
        self._lasting = lasting_shares * _in_box(pose_error(space), rng)
        self._noise = (1 - lasting_shares) * pose_error(space)
        self._errors = np.zeros((BATCH, len(start)))

        self.z = np.tile(start, (BATCH, 1))
        self.z[:, :3] += _in_box(entry, rng)
        if scene.view == "side":  # Of the entry's poses, only those in which the object rests are possible.
            self.z[:, 1:3] = start[1:3]
        self.peak_forces = np.zeros(BATCH)
        self._velocity: Array = np.zeros((BATCH, 3))
        self.wait()  # This takes an object that was drawn inside a wall out of it.
        self._velocity = np.zeros((BATCH, 3))

    def measure(self) -> np.ndarray:
        """Draw the errors of the next step, and return the states with them."""
        self._errors[:, :3] = self._lasting + self._noise * _in_box(np.ones(3), self._rng)
        return self.z + self._errors

    def advance(self, planned: np.ndarray, u: np.ndarray, K: np.ndarray) -> None:
        """Go to the next node. `planned` holds each world's planned states at this node and at that one."""
        # An error of the measurement acts as the opposite error of the plan.
        planned = planned - self._errors[:, None]
        z, self._velocity, forces = _advance(
            self._model, self._physical, self.z, self._velocity, planned, u, K, self._limits
        )
        self.z = np.asarray(z)
        self.peak_forces = np.maximum(self.peak_forces, np.asarray(forces))

    def wait(self) -> None:
        size = self.z.shape[1]
        self.advance(np.zeros((BATCH, 2, size)), np.zeros(self._inputs), np.zeros((self._inputs, size)))


def _has_landed_elsewhere(space: Workspace, ends: np.ndarray, end: np.ndarray) -> np.ndarray:
    is_far = np.abs(position(ends - end)) > LANDING * space.size
    return is_far | (np.abs(wrap(ends[:, 2] - end[2])) > LANDING_ANGLE)


def _hits(space: Workspace, fingers: np.ndarray) -> np.ndarray:
    hits = np.zeros(len(fingers), bool)
    for finger, radius in enumerate(space.model.radii):
        barred = space.fixed.buffer(radius - space.scene.error.position)
        hits |= shapely.contains_xy(barred, np.real(fingers[..., finger]), np.imag(fingers[..., finger])).any(axis=1)
    return hits


def _in_box(half_widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a point for each world. Half of the coordinates are on the box's faces."""
    return half_widths * np.clip(rng.uniform(-2, 2, (BATCH, len(half_widths))), -1, 1)


def _step_loop(
    model: Model, physical: Physical, z: Array, u: Array, velocity: Array, delay: float, h: float
) -> tuple[Array, Stepped]:
    """Return the loop's next state. The target that is in force has moved on by the step, less the delay."""
    x, target = jnp.split(z, [len(z) - len(u)])
    stepped = step(model, physical, x, velocity, target + u * (h - delay + PERIOD / 2), h)
    return jnp.concatenate([stepped.x, target + u * h]), stepped


def _advance_one(
    model: Model,
    physical: Physical,
    z: Array,
    velocity: Array,
    planned: Array,
    u: Array,
    K: Array,
    limits: Array,
) -> tuple[Array, Array, Array]:
    """Go from one node to the next under the law. Return the state, the velocity, and the greatest finger force."""
    delay, most_feedback, top_speed = limits

    def substep(carry: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], Array]:
        z, velocity = carry
        deviation = z - (1 - share) * planned[0] - share * planned[1]
        command = target_velocity(u, K @ deviation, most_feedback, top_speed)
        after, stepped = _step_loop(model, physical, z, command, velocity, delay, NODE / SUBSTEPS)
        return (after, stepped.velocity), jnp.abs(stepped.finger_forces).max()

    (z, velocity), forces = jax.lax.scan(substep, (z, velocity), jnp.arange(SUBSTEPS) / SUBSTEPS)
    return z, velocity, forces.max()


def _jacobian_one(
    model: Model, physical: Physical, z: Array, u: Array, velocity: Array, delay: float
) -> tuple[Array, Array]:
    def after(z: Array, u: Array) -> tuple[Array, Array]:
        return (_step_loop(model, physical, z, u, velocity, delay, NODE)[0],) * 2

    return jax.jacfwd(after, (0, 1), has_aux=True)(z, u)


_advance = jax.jit(jax.vmap(_advance_one, (None, 0, 0, 0, 0, None, None, None)))
_jacobians = jit(jax.vmap(_jacobian_one, (None, None, 0, 0, 0, None)))
