"""A task's continuous dynamics as its robot meets them: held commands, lag, delay, and contact forces that follow.

A limit's *excess* is by how much it is broken, so it is negative while the limit holds.
"""

from collections.abc import Callable
from functools import cached_property
from math import ceil, inf
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import BadTask
from ..limits import Array, Limit
from ..optimise import jit, with_jacobian
from ..task import Task
from .actuation import Actuation
from .linear_program import FAR

TURN = 0.25  # radians of the fastest motion that one Runge–Kutta step may take
LEAST_SUBSTEPS = 2
MOST_SUBSTEPS = 200
SAMPLES = 256  # states at which the fastest motion is sought
EFFORT = 10.0  # the LQR's price on commands, against 1 on the task's weights, unless the task sets `effort`
UNRESOLVED = 1e-4  # a complement whose smaller side is further from zero than this has not been solved


class Law(NamedTuple):
    """The command is u + K (z − centre), where the centre is `z`."""

    z: Array
    u: Array
    K: Array


class Linearised(NamedTuple):
    """One step of the loop about a state and a command, in NumPy."""

    A: np.ndarray
    B: np.ndarray
    after: np.ndarray  # the next state


class Plant(Actuation):
    """Its methods take one state. Most are for JAX to map and compile."""

    def __init__(self, task: Task, finer: int = 1) -> None:
        """`finer` multiplies the number of integration steps."""
        super().__init__(task)
        self.bounds, self._bounding_rows = self.command_limits()
        self.planned_bounds, _ = self.command_limits(margins=True)
        self._free = np.setdiff1d(np.arange(len(task.inputs)), self.commanded)

        counts = [finer * count for count in self._count_substeps()]
        self.substeps = sum(counts)
        self._in_force = np.repeat(np.arange(len(counts)), counts)  # which command, in each substep
        self._lengths = np.repeat(np.divide(self.spans, counts), counts)

        on_commands = (task.effort or EFFORT) / self.u_scale**2
        # An LQR's cost of one step, as a quadratic form in the changes of z and of the command
        self.step_cost = np.diag(np.concatenate([np.square(task.weights), np.zeros(self.d - self.n), on_commands]))
        self._tangent = jit(with_jacobian(lambda z, command: self.advance(z, command)[0], (0, 1)))

    def inputs(self, x: Array, applied: Array) -> Array:
        """Return all of the task's inputs. Those that are not commanded solve its complements, by Newton's method."""
        order = np.argsort(np.concatenate([self.commanded, self._free]))
        if not len(self._free):
            return applied[order]
        scale = np.asarray(self.task.scales[1])[self._free]

        def whole(free: Array) -> Array:
            return jnp.concatenate([applied, free * scale])[order]

        def improve(free: Array, _: None) -> tuple[Array, None]:
            slope, miss = with_jacobian(lambda free: self._smaller_sides(x, whole(free)))(free)
            return free - _solve(slope, miss), None

        free, _ = jax.lax.scan(improve, jnp.zeros(len(scale)), length=len(scale) + 1)
        return whole(free)

    def advance(self, z: Array, command: Array, push: Array | float = 0.0) -> tuple[Array, Array]:
        """Return z after one step, and `excess` at each integration step within it. `push` is the disturbance."""
        lag = self.loop.lag

        def substep(carry: tuple[Array, Array], part: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            x, first_input = carry
            target, length = part

            def applied(t: Array) -> Array:
                return target + (first_input - target) * jnp.exp(-t / lag) if lag else target

            def rate(x: Array, t: Array) -> Array:
                return self.task.dynamics(x, self.inputs(x, applied(t))) + push

            return (runge_kutta(rate, x, length), applied(length)), self.excess(x, applied(0.0))

        start = (z[: self.n], self.applied(z, command))
        targets = self.queue(z, command)[self._in_force]
        (x, _), excess = jax.lax.scan(substep, start, (targets, self._lengths))
        return jnp.concatenate([x, self.remember(z, command)]), excess

    def follow(self, z: Array, law: Law, error: Array, push: Array | float) -> tuple[Array, Array]:
        """Return z after one step of the law, and the excess of each of `followed_names`."""
        command = law.u + (law.K * (z + error - law.z)).sum(axis=1)
        after, within = self.advance(z, command, push)
        return after, jnp.concatenate([within.ravel(), self.beyond_bounds(command)])

    @property
    def followed_names(self) -> list[str]:
        return self.names * self.substeps + 2 * list(self.loop.commands)

    def beyond_bounds(self, command: Array) -> Array:
        """Return the excess of each command's lower bound, and then of its upper one."""
        lowest, highest = self.bounds
        return jnp.maximum(jnp.concatenate([lowest - command, command - highest]), -FAR)

    def applied(self, z: Array, command: Array) -> Array:
        """Return the commanded inputs as they act at the beginning of a step."""
        return z[self.n : self.n + self.m] if self.copies else command

    def linearised(self, z: np.ndarray, command: np.ndarray) -> Linearised:
        (A, B), after = self._tangent(z, command)
        return Linearised(np.asarray(A), np.asarray(B), np.asarray(after))

    def input_limits(self, x: Array, u: Array) -> list[Limit]:
        """Return the task's input limits, but for those of the commands themselves, which are `bounds`."""
        return [limit for row, limit in enumerate(self.task.input_limits(x, u)) if row not in self._bounding_rows]

    def limits(self, x: Array, applied: Array) -> list[Limit]:
        """Return what must hold at every moment."""
        u = self.inputs(x, applied)
        solved = [
            Limit(pair.name, jnp.minimum(pair.p, pair.q), -UNRESOLVED, UNRESOLVED)
            for pair in self.task.complements(x, u)
        ]
        return [*self.task.state_limits(x), *self.input_limits(x, u), *solved]

    def final_limits(self, x: Array) -> list[Limit]:
        return [*self.task.goal(x), *self.task.state_limits(x)]

    def excess(self, x: Array, applied: Array) -> Array:
        return jnp.array([excess for _, excess in _sides(self.limits(x, applied))], float)

    def final_excess(self, z: Array) -> Array:
        return jnp.array([excess for _, excess in _sides(self.final_limits(z[: self.n]))], float)

    @cached_property
    def names(self) -> list[str]:
        """The name of each row of `excess`."""
        return [name for name, _ in _sides(self.limits(self.z_scale[: self.n], self.u_scale))]

    @cached_property
    def final_names(self) -> list[str]:
        """The name of each row of `final_excess`."""
        return [name for name, _ in _sides(self.final_limits(self.z_scale[: self.n]))]

    def _smaller_sides(self, x: Array, u: Array) -> Array:
        return jnp.stack([jnp.where(pair.p <= pair.q, pair.p, pair.q) for pair in self.task.complements(x, u)])

    def _count_substeps(self) -> list[int]:
        """Return how many integration steps each of the `spans` needs. Raises BadTask."""
        fastest = max(self._fastest_rate(), TURN / (self.loop.lag or inf))
        if fastest * self.dt > TURN * MOST_SUBSTEPS:
            raise BadTask(f"its fastest motion, at {fastest:.3g} rad/s, is too fast for steps of {self.dt:g} s")
        return [max(ceil(fastest * span / TURN), ceil(LEAST_SUBSTEPS * span / self.dt)) for span in self.spans]

    def _fastest_rate(self) -> float:
        """Return it in rad/s, over states within one scale of the guess. That takes in any contact that is near."""
        rng = np.random.default_rng(0)
        guess = np.asarray(self.task.guess()[0], float)
        nodes = rng.integers(len(guess), size=SAMPLES)
        points = guess[nodes] + self.z_scale[: self.n] * rng.uniform(-1, 1, (SAMPLES, self.n))

        def rate(x: Array) -> Array:
            idle = jnp.asarray(self.task.idle(x), float)[self.commanded]
            return self.task.dynamics(x, self.inputs(x, idle))

        slopes = np.asarray(jit(jax.vmap(jax.jacfwd(rate)))(points))
        eigenvalues = np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0))
        return float(np.abs(eigenvalues).max())


def runge_kutta(rate: Callable[[Array, Array], Array], x: Array, h: Array) -> Array:
    """Take the classical fourth-order step, of length h. As a loop, the dynamics are compiled only once."""

    def stage(slope: Array, share: Array) -> tuple[Array, Array]:
        slope = rate(x + share * h * slope, share * h)
        return slope, slope

    _, (k1, k2, k3, k4) = jax.lax.scan(stage, jnp.zeros_like(x), jnp.array([0, 0.5, 0.5, 1]))
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def _sides(limits: list[Limit]) -> list[tuple[str, Array]]:
    """Return the name and the excess of each finite bound, with its tolerance allowed."""
    below = [(limit.name, limit.low - limit.tolerance - limit.value) for limit in limits if limit.low > -inf]
    above = [(limit.name, limit.value - limit.high - limit.tolerance) for limit in limits if limit.high < inf]
    return below + above


def _solve(matrix: Array, right: Array) -> Array:
    """Solve by elimination on the normal equations. LAPACK takes far longer to call than this takes to do."""
    rows = jnp.column_stack([matrix, right]) / jnp.abs(matrix).max(axis=1, keepdims=True)
    table = (rows[:, :-1, None] * rows[:, None, :]).sum(axis=0)
    for k in range(len(table)):
        pivot = table[k] / table[k, k]
        table = (table - table[:, k, None] * pivot).at[k].set(pivot)
    return table[:, -1]
