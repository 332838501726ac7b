"""Finding a way from a start to a target, through whatever contacts it takes.

A gradient cannot see a wall that the motion does not yet touch. So this tries thousands of random motions, and
draws each generation around the best of the last (the cross-entropy method), for each of several durations.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..limits import Array
from .plant import Plant

KNOTS = 6  # between which a motion's commands are interpolated
TRIES = 128  # motions in each generation
BEST = 12  # of them, from which the next is drawn
GENERATIONS = 14
HOPELESS_AFTER = 3  # generations, from which a motion must be nearing the target
DURATIONS = (0.2, 0.35, 0.5, 0.75)  # as shares of the task's horizon
DEEP = 0.3  # the gauge below which a motion gains nothing by ending deeper inside the target
EFFORT = 0.3  # the price of the commands, against 1 on the gauge
CLEARANCE = 0.05  # the share of each limit's room that is left unused,
CRAMPED = 30.0  # and the price of using it

Gauge = Callable[[np.ndarray], np.ndarray]  # it takes many states, and is below 1 inside the target


class Motion(NamedTuple):
    u: np.ndarray  # steps × m
    miss: float  # the gauge at its end, and more if it comes too near a limit


class Shooter:
    """It holds compiled code and no state, so threads may share it."""

    def __init__(self, plant: Plant, z: np.ndarray, usual: np.ndarray) -> None:
        """Room is judged against what there is at z. `usual` is the command that costs no effort."""
        self.plant = plant
        self._usual = usual
        self._roll = jax.jit(jax.vmap(self._ends, (None, 0, None)))
        self._room = np.maximum(-np.asarray(plant.excess(z[: plant.n], usual)), 1e-9)

    def search(self, start: np.ndarray, gauge: Gauge, rng: np.random.Generator) -> Motion:
        """Return the first motion that ends well inside the target, or else the best."""
        found = []
        for motion in self.motions(start, gauge, rng, is_patient=False):
            found.append(motion)
            if motion.miss < 2 * DEEP:
                break
        return min(found, key=lambda motion: motion.miss)

    def motions(self, start: np.ndarray, gauge: Gauge, rng: np.random.Generator, is_patient: bool) -> Iterator[Motion]:
        """Yield the best of each duration. Unless it is patient, it gives up on one that is slow to improve."""
        for share in DURATIONS:
            steps = max(round(share * self.plant.task.horizon[0]), 1)
            for number, motion in enumerate(self._evolve(start, steps, gauge, rng)):
                if motion.miss <= DEEP or _is_spent(number, motion, is_patient):
                    yield motion
                    break

    def _evolve(self, start: np.ndarray, steps: int, gauge: Gauge, rng: np.random.Generator) -> Iterator[Motion]:
        """Yield the best motion of each generation, without end."""
        plant = self.plant
        places = np.linspace(0, KNOTS - 1, steps)
        interpolation = np.maximum(1 - np.abs(places[:, None] - np.arange(KNOTS)), 0)
        knots = rng.normal(size=(TRIES, 1, plant.m)) + rng.normal(size=(TRIES, KNOTS, plant.m))
        while True:
            u = np.clip(self._usual + interpolation @ knots * plant.u_scale, *plant.planned_bounds)
            ends, excess = self._try(start, u)
            with np.errstate(all="ignore"):
                cramped = np.maximum(CLEARANCE + (excess / self._room).max(axis=1, initial=-1), 0)
                miss = np.nan_to_num(np.maximum(gauge(ends), DEEP) + CRAMPED * cramped, nan=np.inf)
            effort = np.square((u - self._usual) / plant.u_scale).mean(axis=(1, 2))
            best = np.argsort(miss + EFFORT * effort)[:BEST]
            yield Motion(u[best[0]], float(miss[best[0]]))

            elite = knots[best]
            spread = np.tensordot(rng.normal(size=(TRIES, BEST)), elite - elite.mean(axis=0), 1) / BEST**0.5
            knots = elite[rng.integers(BEST // 3, size=TRIES)] + spread
            knots[:BEST] = elite

    def _try(self, start: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `_ends` for each motion. They are padded, so that one compiled function serves every duration."""
        padded = np.pad(u, ((0, 0), (0, self.plant.task.horizon[0] - u.shape[1]), (0, 0)))
        ends, excess = self._roll(start, padded, u.shape[1])
        return np.asarray(ends), np.asarray(excess)

    def _ends(self, start: Array, u: Array, steps: Array) -> tuple[Array, Array]:
        """Return the last state, and each limit's worst excess on the way."""

        def step(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            z, worst = carry
            after, within = self.plant.advance(z, u[t])
            return after, jnp.maximum(worst, within.max(axis=0))

        limits = jax.eval_shape(self.plant.advance, start, u[0])[1].shape[1]
        return jax.lax.fori_loop(0, steps, step, (start, jnp.full(limits, -jnp.inf)))


def _is_spent(generation: int, best: Motion, is_patient: bool) -> bool:
    """Return whether to stop evolving. The miss that is put up with shrinks from 11 towards 1."""
    if is_patient:
        return generation >= 3 * GENERATIONS
    is_hopeless = generation >= HOPELESS_AFTER and best.miss > 1 + 10 * 0.6 ** (generation - HOPELESS_AFTER)
    return is_hopeless or generation >= GENERATIONS
