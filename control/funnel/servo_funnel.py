"""The certified funnel of a position-controlled task, about the trajectory that it already has."""

from collections.abc import Callable

import numpy as np

from ..errors import Infeasible
from ..optimise.trunk import plan_trunk
from ..task import Task
from .cutting import Cutter, NoRoom
from .growth import Grower
from .servo_plant import ServoPlant
from .servoed import Servoed
from .tree import Tree


def certify(task: Servoed[Task], x: np.ndarray, u: np.ndarray, progress: Callable[[str], None]) -> Tree | None:
    """From the goal, as far back as there is room. The tracker can do without, so to find none is no error."""
    plant = ServoPlant(task)
    grower = Grower(plant, Cutter(plant))
    try:
        if reference := task.reference(x, u):
            grower.build_trunk(*_follow(plant, *reference))
        else:
            trunk = plan_trunk(plant, searches=False)
            grower.build_trunk(trunk.x, trunk.u)
    except (Infeasible, NoRoom) as error:
        steps = max(len(grower.nodes) - 1, 0)
        progress(f"only the last {steps} of {task.horizon[0]} steps are certified. Before them, {error}")
    return grower.tree() if len(grower.nodes) > 1 else None


def _follow(plant: ServoPlant, states: np.ndarray, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A trajectory of the model itself. Each lead is changed by as little as brings it back to the reference."""
    z, u, weights = [states[0]], [], plant.task.weights
    for lead, aim in zip(leads, states[1:], strict=True):
        _, B, after = plant.linearised(z[-1], lead)
        B, price = 10 * weights[:, None] * B, plant.prices(z[-1], lead)[plant.d :, plant.d :]
        u.append(lead + np.linalg.solve(B.T @ B + price, B.T @ (10 * weights * (aim - after))))
        z.append(plant.linearised(z[-1], u[-1])[2])
    return np.array(z), np.array(u)
