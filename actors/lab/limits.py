"""What the bridge allows."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.lab.model import ArmModel

JOINT_MARGIN = 2.0  # degrees. The iiwa's driver, for one, clamps at 1° without a word.
Positive = Annotated[float, Gt(0), Le(10)]
Share = Annotated[float, Gt(0), Le(1)]


class Fault(Exception):
    """Why the robot must not move."""


@dataclass(frozen=True)
class Limits:
    """The first three have a number for each of a grip's. Left empty, they come from the scene."""

    lowest: tuple[float, ...] = ()
    highest: tuple[float, ...] = ()
    speeds: tuple[Positive, ...] = ()
    smoothing: Annotated[float, Ge(0.01), Le(1)] = 0.015  # seconds of first-order lag, which bounds the acceleration
    clearance: Annotated[float, Ge(0)] = 0.001  # between the arm and the table
    joint_speed: Share = 0.5  # of the rated speeds
    approach_speed: Share = 0.1  # likewise, on the way to the start
    approach_degrees: Annotated[float, Gt(0)] = 90.0  # the most that a joint may turn on that way
    give_way: Annotated[float, Gt(0)] = 20.0  # newtons on the tool, from which it yields
    torque: Share = 0.7  # of each joint's rated torque, as an external one
    follow_degrees: Positive = 2.0  # how far a joint may be from all its recent commands
    stale_after: Positive = 0.1  # seconds without a reading of the joints

    def __post_init__(self) -> None:
        if len(self.lowest) == len(self.highest) and np.any(np.greater(self.lowest, self.highest)):
            raise ValueError("lowest must not be above highest")


def joint_margins(model: ArmModel, joints: np.ndarray) -> np.ndarray:
    """The degrees that each joint has left, until the bridge would stop it."""
    lowest, highest = model.ranges
    return np.minimum(joints - lowest, highest - joints) / model.degree - JOINT_MARGIN


def check_joints(model: ArmModel, joints: np.ndarray) -> None:
    """Raises Fault if a joint is too near its limit, or is a NaN."""
    is_inside = joint_margins(model, joints) >= 0
    if not is_inside.all():
        k = int(np.argmin(is_inside))
        lowest, highest = model.ranges[:, k] + JOINT_MARGIN * model.degree[k] * np.array([1, -1])
        raise Fault(
            f"joint {model.names[k]} would be at {model.show(k, joints[k])}, "
            f"and its limits are {model.show(k, lowest)} and {model.show(k, highest)}"
        )
