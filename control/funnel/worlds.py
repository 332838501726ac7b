"""A hand's closed loop in the contact step, for many worlds at once. Every funnel of position servos comes from this.

The loop's state is the object's pose, the grip, and the servos' targets. Its input is the targets' velocity.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..contact.model import Model, Physical
from ..contact.scene import NODE, PERIOD
from ..contact.step import Stepped, step
from ..limits import Array
from ..optimise import jit
from .servo_funnel import target_velocity

SUBSTEPS = 4  # in each step between two nodes


class Servos(NamedTuple):
    delay: float
    most_feedback: float  # that a law may add to the targets' velocity
    top_speeds: np.ndarray


class Worlds:
    """A batch of worlds in motion. They share the `model`, unless each of its fields has a leading axis.

    Each call takes them on by `seconds`, in so many `substeps`.
    """

    def __init__(
        self,
        model: Model,
        physical: Physical,
        servos: Servos,
        z: np.ndarray,
        seconds: float = NODE,
        substeps: int = SUBSTEPS,
    ) -> None:
        self._world = jax.device_put((model, physical, servos))
        self._advance = _compiled(np.ndim(model.lag) > 0, seconds / substeps, substeps)
        self.z = z
        self.velocity: Array = np.zeros((len(z), 3))
        self.peak_forces = np.zeros(len(z))  # of a finger, so far
        self.gaps = np.zeros(0)  # from each object to each body, before the last substep

    def follow(self, planned: np.ndarray, u: np.ndarray, K: np.ndarray) -> None:
        """Go on under a linear law. `planned` holds each world's planned states, now and at the end of the call."""
        u = np.broadcast_to(u, (len(self.z), len(K)))
        z, self.velocity, forces, gaps = self._advance(*self._world, self.z, self.velocity, planned, u, K)
        self.z = np.asarray(z)
        self.peak_forces = np.maximum(self.peak_forces, np.asarray(forces))
        self.gaps = np.asarray(gaps)

    def move(self, u: np.ndarray) -> None:
        """Go on with the targets at this velocity, which may have a row for each world."""
        count, size = self.z.shape
        self.follow(np.zeros((count, 2, size)), u, np.zeros((u.shape[-1], size)))


class Errors:
    """The errors with which each world's first few states are measured. They are part lasting and part noise."""

    def __init__(self, bounds: np.ndarray, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        lasting_shares = rng.uniform(size=(count, 1))
        self._lasting = lasting_shares * in_box(bounds, count, rng)
        self._noise = (1 - lasting_shares) * bounds
        self.latest = np.zeros(0)

    def added_to(self, z: np.ndarray) -> np.ndarray:
        """Draw the next errors, and return the states with them."""
        count, measured = self._noise.shape
        self.latest = np.zeros_like(z)
        self.latest[:, :measured] = self._lasting + self._noise * in_box(np.ones(measured), count, self._rng)
        return z + self.latest


def in_box(half_widths: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a point for each world. Half of the coordinates are on the box's faces."""
    return half_widths * np.clip(rng.uniform(-2, 2, (count, len(half_widths))), -1, 1)


def _step_loop(
    model: Model, physical: Physical, z: Array, u: Array, velocity: Array, delay: float, h: float
) -> tuple[Array, Stepped]:
    """Return the loop's next state. The target that is in force has moved on by the step, less the delay."""
    x, target = jnp.split(z, [len(z) - len(u)])
    stepped = step(model, physical, x, velocity, target + u * (h - delay + PERIOD / 2), h)
    return jnp.concatenate([stepped.x, target + u * h]), stepped


def _advance_one(
    h: float,
    substeps: int,
    model: Model,
    physical: Physical,
    servos: Servos,
    z: Array,
    velocity: Array,
    planned: Array,
    u: Array,
    K: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the state, the velocity, the greatest force of a finger, and the gaps."""

    def substep(carry: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        z, velocity = carry
        deviation = z - (1 - share) * planned[0] - share * planned[1]
        command = target_velocity(u, K @ deviation, servos.most_feedback, servos.top_speeds)
        after, stepped = _step_loop(model, physical, z, command, velocity, servos.delay, h)
        return (after, stepped.velocity), (jnp.abs(stepped.finger_forces).max(), stepped.gaps)

    (z, velocity), (forces, gaps) = jax.lax.scan(substep, (z, velocity), jnp.arange(substeps) / substeps)
    return z, velocity, forces.max(), gaps[-1]


@cache
def _compiled(has_own_models: bool, h: float, substeps: int) -> Callable[..., Any]:
    axes = (0 if has_own_models else None, 0, None, 0, 0, 0, 0, None)
    return jax.jit(jax.vmap(partial(_advance_one, h, substeps), axes))


def _jacobian_one(
    model: Model, physical: Physical, z: Array, u: Array, velocity: Array, delay: float
) -> tuple[Array, Array]:
    def after(z: Array, u: Array) -> tuple[Array, Array]:
        return (_step_loop(model, physical, z, u, velocity, delay, NODE)[0],) * 2

    return jax.jacfwd(after, (0, 1), has_aux=True)(z, u)


# For a batch of states, inputs and velocities in one world: A and B of the step to the next node, and where it leads.
jacobians = jit(jax.vmap(_jacobian_one, (None, None, 0, 0, 0, None)))
