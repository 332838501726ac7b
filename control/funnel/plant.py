"""A task's continuous dynamics as its robot meets them: held commands, lag, delay, and contact forces that follow."""

from collections.abc import Callable
from functools import cached_property
from math import ceil, inf
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import BadTask
from ..limits import Array, Limit
from ..optimise import jit
from ..task import Task
from .actuation import Actuation

TURN = 0.25  # radians of the fastest motion that one Runge–Kutta step may take
MOST_SUBSTEPS = 200
EFFORT = 10.0  # the LQR's price on commands, against 1 on the task's weights, unless the task sets `effort`
UNRESOLVED = 1e-4  # a complement whose smaller side is further from zero than this has not been solved


class Law(NamedTuple):
    """The command is u + K (z − centre). Within the step, the centre goes from `z` to `after`."""

    z: Array
    after: Array
    u: Array
    K: Array


class Linearised(NamedTuple):
    """One step of the loop about a state and a command, in NumPy."""

    A: np.ndarray
    B: np.ndarray
    after: np.ndarray  # the next state


class Plant(Actuation):
    """Its methods take one state. Most are for JAX to map and compile."""

    readings = 1  # how many times in a step the state is measured

    def __init__(self, task: Task, finer: int = 1) -> None:
        """`finer` multiplies the number of integration steps."""
        super().__init__(task)
        self.bounds, self._bounding = self.command_limits()
        self.planned_bounds = self.command_limits(margins=True)[0]
        self._free = np.setdiff1d(np.arange(len(task.inputs)), self.commanded)
        fastest = max(self._fastest_rate(), 0.25 / (self.loop.lag or inf))
        if fastest * self.dt > TURN * MOST_SUBSTEPS:
            raise BadTask(f"its fastest motion, at {fastest:.3g} rad/s, is too fast for steps of {self.dt:g} s")
        counts = [finer * max(ceil(fastest * span / TURN), ceil(2 * span / self.dt)) for span in self.spans]
        self._in_force = np.repeat(np.arange(len(counts)), counts)
        self._lengths = np.repeat(np.divide(self.spans, counts), counts)
        self.substeps = sum(counts)
        on_commands = (task.effort or EFFORT) / self.u_scale**2
        self._step_cost = np.diag(np.r_[np.square(task.weights), np.zeros(self.d - self.n), on_commands])
        self._tangent = jit(jax.jacfwd(lambda z, command: (self.advance(z, command)[0],) * 2, (0, 1), has_aux=True))

    def inputs(self, x: Array, applied: Array) -> Array:
        """All of the task's inputs. Those that are not commanded solve its complements, by Newton's method."""
        if not len(self._free):
            return applied[np.argsort(self.commanded)]
        order = np.argsort(np.r_[self.commanded, self._free])
        scale = np.asarray(self.task.scales[1])[self._free]

        def whole(free: Array) -> Array:
            return jnp.concatenate([applied, free * scale])[order]

        def improve(free: Array, _: None) -> tuple[Array, None]:
            slope, miss = jax.jacfwd(lambda free: (self._unmet(x, whole(free)),) * 2, has_aux=True)(free)
            return free - _solve(slope, miss), None

        return whole(jax.lax.scan(improve, jnp.zeros(len(scale)), length=len(scale) + 1)[0])

    def advance(self, z: Array, command: Array, push: Array | float = 0.0) -> tuple[Array, Array]:
        """z after one step, and `excess` at each integration step within it. `push` is the disturbance."""
        queue = self.queue(z, command)
        lag = self.loop.lag

        def substep(carry: tuple[Array, Array], part: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            x, first = carry
            target, h = part

            def applied(t: Array) -> Array:
                return target + (first - target) * jnp.exp(-t / lag) if lag else target

            def rate(x: Array, t: Array) -> Array:
                return self.task.dynamics(x, self.inputs(x, applied(t))) + push

            return (runge_kutta(rate, x, h), applied(h)), self.excess(x, applied(0.0))

        first = z[: self.n], self.applied(z, command)
        (x, _), excess = jax.lax.scan(substep, first, (queue[self._in_force], self._lengths))
        return jnp.concatenate([x, self.remember(z, command)]), excess

    def follow(self, z: Array, law: Law, errors: Array, push: Array | float) -> tuple[Array, Array]:
        """z after one step of the law, and the excess of each of `followed_names`. Each reading has a row of errors."""
        command = law.u + (law.K * (z + errors[0] - law.z)).sum(axis=1)
        after, within = self.advance(z, command, push)
        return after, jnp.concatenate([within.ravel(), self.beyond_bounds(command)])

    @property
    def followed_names(self) -> list[str]:
        return [*self.names * self.substeps, *[*self.loop.commands] * 2]

    def beyond_bounds(self, command: Array) -> Array:
        return jnp.maximum(jnp.concatenate([self.bounds[0] - command, command - self.bounds[1]]), -1e30)

    def applied(self, z: Array, command: Array) -> Array:
        """The commanded inputs as they act at the beginning of a step."""
        return z[self.n : self.n + self.m] if self.copies else command

    def linearised(self, z: np.ndarray, command: np.ndarray) -> Linearised:
        (A, B), after = self._tangent(z, command)
        return Linearised(np.asarray(A), np.asarray(B), np.asarray(after))

    def step_cost(self, z: np.ndarray, command: np.ndarray) -> np.ndarray:
        """An LQR's cost of one step, as a quadratic form in the changes of z and of the command."""
        return self._step_cost

    def input_limits(self, x: Array, u: Array) -> list[Limit]:
        """But for the commands' own, which are `bounds`."""
        return [limit for row, limit in enumerate(self.task.input_limits(x, u)) if row not in self._bounding]

    def limits(self, x: Array, applied: Array) -> list[Limit]:
        """What must hold at every moment."""
        u = self.inputs(x, applied)
        solved = [
            Limit(pair.name, jnp.minimum(pair.p, pair.q), -UNRESOLVED, UNRESOLVED)
            for pair in self.task.complements(x, u)
        ]
        return [*self.task.state_limits(x), *self.input_limits(x, u), *solved]

    @cached_property
    def names(self) -> list[str]:
        """Of the rows of `excess`."""
        return [name for name, _ in sides(self.limits(self.z_scale[: self.n], self.u_scale))]

    @cached_property
    def final_names(self) -> list[str]:
        return [name for name, _ in sides(self.final_limits(self.z_scale[: self.n]))]

    def excess(self, x: Array, applied: Array) -> Array:
        return jnp.array([value for _, value in sides(self.limits(x, applied))], float)

    def final_limits(self, x: Array) -> list[Limit]:
        return [*self.task.goal(x), *self.task.state_limits(x)]

    def final_excess(self, z: Array) -> Array:
        return jnp.array([value for _, value in sides(self.final_limits(z[: self.n]))], float)

    def _unmet(self, x: Array, u: Array) -> Array:
        return jnp.stack([jnp.where(pair.p <= pair.q, pair.p, pair.q) for pair in self.task.complements(x, u)])

    def _fastest_rate(self) -> float:
        """In rad/s, over states within one scale of the guess. That takes in any contact that is near."""
        xs = np.asarray(self.task.guess()[0], float)
        rng = np.random.default_rng(0)
        points = xs[rng.integers(len(xs), size=256)] + self.z_scale[: self.n] * rng.uniform(-1, 1, (256, self.n))

        def rate(x: Array) -> Array:
            return self.task.dynamics(x, self.inputs(x, jnp.asarray(self.task.idle(x), float)[self.commanded]))

        slopes = np.asarray(jit(jax.vmap(jax.jacfwd(rate)))(points))
        return float(np.abs(np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0))).max())


def sides(limits: list[Limit]) -> list[tuple[str, Array]]:
    """For each finite bound, the limit's name and how far it is passed, with its tolerance allowed."""
    below = [(it.name, it.low - it.tolerance - it.value) for it in limits if it.low > -inf]
    return below + [(it.name, it.value - it.high - it.tolerance) for it in limits if it.high < inf]


def runge_kutta(rate: Callable[[Array, Array], Array], x: Array, h: Array) -> Array:
    """The classical fourth-order step. As a loop, the dynamics are compiled only once."""

    def stage(slope: Array, share: Array) -> tuple[Array, Array]:
        slope = rate(x + share * h * slope, share * h)
        return slope, slope

    slopes = jax.lax.scan(stage, jnp.zeros_like(x), jnp.array([0, 0.5, 0.5, 1]))[1]
    return x + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])


def _solve(matrix: Array, right: Array) -> Array:
    """Elimination on the normal equations, written out: LAPACK takes far longer to call than this takes to do."""
    rows = jnp.c_[matrix, right] / jnp.abs(matrix).max(axis=1, keepdims=True)
    table = (rows[:, :-1, None] * rows[:, None, :]).sum(axis=0)
    for k in range(len(table)):
        pivot = table[k] / table[k, k]
        table = (table - table[:, k, None] * pivot).at[k].set(pivot)
    return table[:, -1]
