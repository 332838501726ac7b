"""What an estimator that calibrates itself tells a scene's policy, beside the pose."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Doubt:
    """How far a pose may be wrong, since the lab's errors are known only in part."""

    to_fingers: np.ndarray  # the covariance of its x, y and θ, relative to the robot
    in_scene: np.ndarray  # and relative to the fixed bodies and the goal
    arm: np.ndarray  # the x and y that take it from the robot's frame, in which it is given, to the scene's
    is_settled: bool  # whether the estimator has learnt from all that has happened
    has_moved: bool  # whether the newest frame shows the object elsewhere than at its last rest


def widest(covariance: np.ndarray) -> float:
    """Return the standard deviation of a pose's position, in the worst direction."""
    return float(np.sqrt(max(np.linalg.eigvalsh(covariance[:2, :2]).max(), 0)))
