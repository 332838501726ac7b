"""The state estimator."""

from collections import deque
from math import pi, remainder
from typing import Annotated

import numpy as np
from annotated_types import Gt

from ..control.online.kalman import Belief, PoseFilter
from ..control.task import Task
from ..runtime import Output, State, on
from .messages import Estimate, Grip, Pose
from .tasks import PlanUser

Positive = Annotated[float, Gt(0)]


class Estimator(PlanUser):
    """The task's state at each reading of the gripper, from poses that are late, noisy or missing."""

    noise: tuple[Positive, Positive, Positive] = (2e-4, 2e-4, 0.007)  # of a pose: x, y, θ
    speed: tuple[Positive, Positive, Positive] = (0.03, 0.01, 1.0)  # how fast the object tends to move
    memory: Positive = 0.15  # for how long it tends to keep its speed

    belief = State[Belief | None](None)
    doubted = State(False)
    readings = State[deque[Grip]](deque(maxlen=40))
    grip_then = State[np.ndarray | None](None)  # when the newest frame was captured

    estimate = Output(Estimate)

    @on
    async def pose(self, pose: Pose) -> None:
        if not np.isfinite([pose.time, pose.x, pose.y, pose.theta]).all():
            return
        near = self.belief.mean[2, 0] if self.belief else 0.0
        measured = np.array([pose.x, pose.y, near + remainder(pose.theta - near, 2 * pi)])
        poses = self._filter()
        if self.belief and poses.is_outlier(self.belief, pose.time, measured):
            # One such pose is a misreading. Two in a row mean that the object has really jumped.
            if not self.doubted:
                self.doubted = True
                return
            self.belief = None
        self.belief, self.doubted = poses.correct(self.belief, pose.time, measured), False
        then = min(self.readings, key=lambda reading: abs(reading.time - pose.time), default=None)
        self.grip_then = then.position if then and abs(then.time - pose.time) < 0.02 else None

    @on
    async def grip(self, grip: Grip) -> None:
        self.readings.append(grip)
        if self.belief and (plan := self.current_plan):
            pose, rates = self._carried(plan.task, self.belief) or self._filter().expect(self.belief, grip.time).T
            x = plan.task.observe(pose, rates, grip.position)
            await self.estimate.send(Estimate(grip.time, self.belief.time, x, grip.position))

    def _carried(self, task: Task, belief: Belief) -> tuple[np.ndarray, np.ndarray] | None:
        """In contact, the gripper's readings bridge the camera's latency far better than a steady speed does."""
        if self.grip_then is None or len(self.readings) < 3:
            return None
        earlier, now = self.readings[-3], self.readings[-1]
        before, pose = (task.carry(belief.mean[:, 0], self.grip_then, reading.position) for reading in (earlier, now))
        if before is None or pose is None or now.time <= earlier.time:
            return None
        return pose, (pose - before) / (now.time - earlier.time)

    def _filter(self) -> PoseFilter:
        return PoseFilter(np.array(self.noise), np.array(self.speed), self.memory)
