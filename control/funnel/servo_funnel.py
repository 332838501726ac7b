"""The certified funnel of a position-controlled task, about the trajectory that it already has."""

from collections.abc import Callable

import numpy as np

from ..errors import Infeasible
from ..task import Task
from .certifying import build_verified
from .cutting import Cutter, NoRoom
from .growth import Grower
from .servo_plant import ServoPlant
from .servoed import Servoed
from .tree import Tree
from .trunk import plan_trunk

FOLLOWING = 10  # the weight of a miss from the reference, as a multiple of the task's own weights


def certify(task: Servoed[Task], x: np.ndarray, u: np.ndarray, progress: Callable[[str], None]) -> Tree | None:
    """Return the funnel from the goal, as far back as there is room. `x` and `u` are the whole task's trajectory.

    The tracker can do without one, so to find none is no error.
    """
    plant = ServoPlant(task)
    cutter = Cutter(plant)

    def build(reserves: np.ndarray) -> Tree:
        grower = Grower(plant, cutter)
        try:
            grower.build_trunk(states, leads, reserves)
        except NoRoom as error:
            if len(grower.nodes) < 2:
                raise Infeasible(str(error)) from None
            progress(f"only the last {len(grower.nodes) - 1} of {len(leads)} steps are certified. Before them, {error}")
        return grower.tree()

    try:
        states, leads = _trajectory(plant, x, u)
        return build_verified(task, build, progress)
    except Infeasible as error:
        progress(f"nothing is certified: {error}")
        return None


def _trajectory(plant: ServoPlant, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if reference := plant.task.reference(x, u):
        return _follow(plant, *reference)
    trunk = plan_trunk(plant, searches=False)
    return trunk.x, trunk.u


def _follow(plant: ServoPlant, states: np.ndarray, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a trajectory of the model itself. Each lead changes by as little as brings it back to the reference."""
    weights = FOLLOWING * plant.task.weights
    z = [states[0]]
    u = []
    for lead, aim in zip(leads, states[1:], strict=True):
        _, B, after = plant.linearised(z[-1], lead)
        B = weights[:, None] * B
        R = plant.step_cost(z[-1], lead)[plant.d :, plant.d :]
        u.append(lead + np.linalg.solve(B.T @ B + R, B.T @ (weights * (aim - after))))
        z.append(plant.linearised(z[-1], u[-1]).after)
    return np.array(z), np.array(u)
