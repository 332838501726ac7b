"""The closed loop of a `Servoed` task, whose law is applied afresh at each of the robot's readings."""

import jax
import jax.numpy as jnp
import numpy as np

from ..limits import Array
from ..optimise import jit, with_jacobian
from ..task import Task
from .plant import Law, Linearised, Plant, runge_kutta
from .servoed import Servoed

LEAST_ROOM = 1e-9  # a limit with less has this much, so that its cost is finite


class ServoPlant(Plant):
    task: Servoed[Task]

    def __init__(self, task: Servoed[Task], finer: int = 1) -> None:
        super().__init__(task)
        self.readings = round(self.dt / task.period)
        self._finer = finer

        def step(z: Array, command: Array) -> tuple[Array, Array]:
            return self.advance(z, command)[0], self.excess(z, command)

        self._slopes = jit(with_jacobian(step, (0, 1)))

    def advance(self, z: Array, command: Array, push: Array | float = 0.0) -> tuple[Array, Array]:
        """Take one step with the command held."""
        after = runge_kutta(lambda z, _: self.task.dynamics(z, command) + push, z, self.dt)
        return after, self.excess(z, command)[None]

    def follow(self, z: Array, law: Law, errors: Array, push: Array | float) -> tuple[Array, Array]:
        def reading(z: Array, part: tuple[Array, Array]) -> tuple[Array, Array]:
            share, error = part
            from_centre = z + error - law.z - share * (law.after - law.z)
            command = law.u + (law.K * from_centre).sum(axis=1)
            excess = jnp.concatenate([self.excess(z, command), self.beyond_bounds(command)])
            for _ in range(self._finer):  # Euler's method errs far less than the disturbance
                z = z + self.task.period / self._finer * (self.task.dynamics(z, command) + push)
            return z, excess

        after, excess = jax.lax.scan(reading, z, (np.arange(self.readings) / self.readings, errors))
        return after, excess.ravel()

    @property
    def followed_names(self) -> list[str]:
        return (self.names + 2 * list(self.loop.commands)) * self.readings

    def linearised(self, z: np.ndarray, command: np.ndarray) -> Linearised:
        ((A, B), _), (after, _) = self._slopes(z, command)
        return Linearised(np.asarray(A), np.asarray(B), np.asarray(after))

    def step_cost(self, z: np.ndarray, command: np.ndarray) -> np.ndarray:
        """Using all the room of a limit costs 1, so the gains keep away from the limits that are near."""
        (_, slopes), (_, excess) = self._slopes(z, command)
        rows = np.hstack(slopes) / np.maximum(np.abs(excess), LEAST_ROOM)[:, None]
        return super().step_cost(z, command) + rows.T @ rows

    def _fastest_rate(self) -> float:
        """The model is quasi-static, so nothing in it is fast."""
        return 0.0
