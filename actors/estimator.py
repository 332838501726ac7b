"""The state estimator."""

from math import pi, remainder
from typing import Annotated

import numpy as np
from annotated_types import Gt

from ..control.online.kalman import Belief, PoseFilter
from ..runtime import Output, State, on
from .messages import Estimate, Grip, Pose
from .tasks import PlanUser

Positive = Annotated[float, Gt(0)]


class Estimator(PlanUser):
    """The task's state at each reading of the gripper, from poses that are late, noisy or missing."""

    noise: tuple[Positive, Positive, Positive] = (2e-4, 2e-4, 0.007)  # of a pose: x, y, θ
    speed: tuple[Positive, Positive, Positive] = (0.03, 0.01, 1.0)  # how fast the object tends to move

    belief = State[Belief | None](None)
    doubted = State(False)

    estimate = Output(Estimate)

    @on
    async def pose(self, pose: Pose) -> None:
        near = self.belief.mean[2, 0] if self.belief else 0.0
        measured = np.array([pose.x, pose.y, near + remainder(pose.theta - near, 2 * pi)])
        if not np.isfinite(measured).all():
            return
        poses = self._filter()
        if self.belief and poses.is_outlier(self.belief, pose.time, measured):
            # One such pose is a misreading. Two in a row mean that the object has really jumped.
            if not self.doubted:
                self.doubted = True
                return
            self.belief = None
        self.belief, self.doubted = poses.correct(self.belief, pose.time, measured), False

    @on
    async def grip(self, grip: Grip) -> None:
        if self.belief and (plan := self.current_plan):
            pose, rates = self._filter().expect(self.belief, grip.time).T
            x = plan.task.observe(pose, rates, grip.position)
            await self.estimate.send(Estimate(grip.time, self.belief.time, x, grip.position))

    def _filter(self) -> PoseFilter:
        return PoseFilter(np.array(self.noise), np.array(self.speed))
