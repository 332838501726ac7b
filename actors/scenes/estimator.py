"""The state estimator of a scene."""

from typing import Annotated, Any

import numpy as np
from annotated_types import Gt
from funnelflow.actors.estimator import Estimator
from funnelflow.control.tracking.carrying import Carried
from funnelflow.control.tracking.estimator import PoseEstimator
from funnelflow.runtime import State

Positive = Annotated[float, Gt(0)]


class SceneEstimator(Estimator):
    """While a finger touches the object, the contact step brings the newest frame up to the present."""

    noise: tuple[Positive, Positive, Positive] = (1e-4, 1e-4, 0.003)
    speed: tuple[Positive, Positive, Positive] = (0.05, 0.05, 1.0)
    predict: bool = True  # by the contact step. Without it, the object is taken to keep its speed.

    carried = State[Carried | None](None)

    def state(self, task: Any, estimator: PoseEstimator) -> tuple[np.ndarray, None]:
        grip = self.readings[-1].position
        pose = None
        if self.predict and self.belief and self.grip_then is not None:
            pose, self.carried = task.carrier.carry(self.belief.pose, self.grip_then, grip, self.carried)
        if pose is None:
            pose = estimator.extrapolated().pose
        return np.concatenate([pose, grip]), None
