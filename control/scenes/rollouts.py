"""A stroke's closed loop in the contact step, for many worlds at once. This is where a scene's planner uses JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import shapely

from ..contact.geometry import as_points
from ..contact.model import Model, Physical
from ..contact.scene import wrap
from ..contact.step import Stepped, step
from ..limits import Array
from ..optimise import jit
from .stroke import FEEDBACK_SHARE, entry, is_astray, pose_error, target_velocity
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


class Rollouts(NamedTuple):
    """The first axis of each field is the world."""

    z: np.ndarray  # at each node
    ends: np.ndarray  # the pose at rest
    peak_forces: np.ndarray
    faults: np.ndarray  # in words, and empty where the stroke kept its limits and arrived
    held: np.ndarray  # how many steps it stayed near enough to the plan for the policy to go on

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
    scene = space.scene
    model = jax.device_put(space.model)
    worlds = jax.device_put(Physical.drawn(scene, space.origin, BATCH, rng))
    limits = np.array([scene.servo.delay, FEEDBACK_SHARE * space.speed, scene.servo.speed])
    falls = bool(space.distance(end, law.z[-1, :3]) > 1e-6)
    biases = _in_box(pose_error(space), rng)
    bias_shares = rng.uniform(size=(BATCH, 1))

    def advance(z: Array, velocity: Array, planned: np.ndarray, u: np.ndarray, K: np.ndarray) -> tuple[Array, ...]:
        errors = bias_shares * biases + (1 - bias_shares) * _in_box(pose_error(space), rng)
        return _advance(model, worlds, z, velocity, errors, planned, u, K, limits)

    def wait(z: Array, velocity: Array) -> tuple[Array, ...]:
        return advance(z, velocity, law.z[:2], 0 * law.u[0], 0 * law.K[0])

    z = np.tile(law.z[0], (BATCH, 1))
    z[:, :3] += _in_box(inflate * entry(space), rng)
    velocity = np.zeros((BATCH, 3))
    if scene.view == "side":  # Only those of the entry's poses in which the object rests are possible.
        z[:, 1:3] = law.z[0, 1:3]
    z = wait(z, velocity)[0]

    history = [z]
    peaks = []
    for index, (u, K) in enumerate(zip(law.u, law.K, strict=True)):
        z, velocity, peak = advance(z, velocity, law.z[index : index + 2], u, K)
        history.append(z)
        peaks.append(peak)
    for _ in range(SETTLING if falls else 1):
        z, velocity, _ = wait(z, velocity)
    states = np.stack([np.asarray(each) for each in history], axis=1)
    peak_forces = np.max([np.asarray(each) for each in peaks], axis=0)
    return _judged(space, law, lets_go, end, falls, states, np.asarray(z)[:, :3], peak_forces)


def _judged(
    space: Workspace,
    law: Law,
    lets_go: int,
    end: np.ndarray,
    falls: bool,
    z: np.ndarray,
    ends: np.ndarray,
    forces: np.ndarray,
) -> Rollouts:
    scene = space.scene
    poses = z[:, : lets_go + 1, :3]
    fingers = as_points(z[..., 3 : 3 + 2 * len(scene.fingers)])
    speeds = np.linalg.norm(np.diff(poses[..., :2], axis=1), axis=-1).max(axis=1) / NODE
    if falls:
        is_far = np.linalg.norm((ends - end)[:, :2], axis=1) > LANDING * space.size
        is_lost = is_far | (np.abs(wrap(ends[:, 2] - end[2])) > LANDING_ANGLE)
    else:
        is_lost = is_astray(space, ends, end)
    checks = {
        f"a finger presses with more than {scene.servo.force:g} N": forces > scene.servo.force,
        "a finger hits a fixed body": _hits(space, fingers),
        "the object is flung": speeds > FLUNG * space.speed,
        "the object does not arrive": is_lost | ~np.isfinite(ends).all(axis=1),
    }
    faults = np.select(list(checks.values()), list(checks), "")
    held = np.logical_and.accumulate(~is_astray(space, poses, law.z[: lets_go + 1, :3]), axis=1).sum(axis=1) - 1
    return Rollouts(z, ends, forces, faults, held)


def _hits(space: Workspace, fingers: np.ndarray) -> np.ndarray:
    hits = np.zeros(len(fingers), bool)
    for finger, radius in enumerate(space.model.radii):
        barred = space.fixed.buffer(radius - space.scene.error.position)
        hits |= shapely.contains_xy(barred, fingers[..., finger].real, fingers[..., finger].imag).any(axis=1)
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
    error: Array,
    planned: Array,
    u: Array,
    K: Array,
    limits: Array,
) -> tuple[Array, Array, Array]:
    """Go from one node to the next under the law. Return the state, the velocity, and the greatest finger force."""
    delay, most_feedback, top_speed = limits

    def substep(carry: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], Array]:
        z, velocity = carry
        deviation = z.at[:3].add(error) - (1 - share) * planned[0] - share * planned[1]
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


_advance = jax.jit(jax.vmap(_advance_one, (None, 0, 0, 0, 0, None, None, None, None)))
_jacobians = jit(jax.vmap(_jacobian_one, (None, None, 0, 0, 0, None)))
