"""The state estimator."""

from bisect import bisect
from collections import deque
from math import pi, radians, remainder
from typing import Annotated

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Calibration, Estimate, Grip, Pose
from funnelflow.actors.tasks import PlanUser
from funnelflow.control.skills.flip.calibrator import Calibrator
from funnelflow.control.skills.flip.diagnosis import MEANINGS, plain_errors
from funnelflow.control.skills.flip.lab_model import ErrorFilter
from funnelflow.control.skills.flip.touches import Sighting
from funnelflow.control.task import Task
from funnelflow.control.tasks.flip import Flip
from funnelflow.control.tracking.kalman import Belief, PoseFilter
from funnelflow.runtime import Output, State, on

Positive = Annotated[float, Gt(0)]
LONGEST_DELAY, NEAR = 0.6, 0.05  # seconds: of a frame, and between a frame and a reading that can stand for it
PROBED_BELOW = radians(30)  # up to this tilt the fingers may still be feeling for the object, and not carry it
TELL_AT = radians(75)  # by this angle the errors are as well known as they will be


class Estimator(PlanUser):
    """The task's state at each new pose and each reading of the gripper, from poses that are late, noisy or missing."""

    noise: tuple[Positive, Positive, Positive] = (2e-4, 2e-4, 0.007)  # of a pose: x, y, θ
    speed: tuple[Positive, Positive, Positive] = (0.03, 0.01, 1.0)  # how fast the object tends to move
    memory: Positive = 0.15  # for how long it tends to keep its speed
    calibrate: bool = True  # find and cancel the lab's errors, if the task is a flip

    belief = State[Belief | None](None)
    doubted = State(False)
    readings = State[deque[Grip]](deque())
    grip_then = State[np.ndarray | None](None)  # when the newest frame was captured
    calibrator = State[Calibrator | None](None)
    has_told = State(False)
    sent_at = State(-1.0)

    estimate = Output(Estimate)
    calibration = Output(Calibration, retain=True)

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
        self.grip_then = self._grip_at(pose.time)
        await self._calibrate(pose.time, measured)
        # Under the sim clock, a pose comes at the very instant of a reading, whose command the robot already has.
        if self.readings and self.sent_at < self.now() < self.sent_at + NEAR:
            await self._send(self.readings[-1])

    @on
    async def grip(self, grip: Grip) -> None:
        self.readings.append(grip)
        while grip.time - self.readings[0].time > LONGEST_DELAY:
            self.readings.popleft()
        await self._send(grip)

    async def _send(self, grip: Grip) -> None:
        if not self.belief or not (plan := self.current_plan):
            return
        if not self.calibrator:  # the pose may have come before the plan and the readings
            await self._calibrate(self.belief.time, self.belief.mean[:, 0])
        task, calibrator = plan.task, self.calibrator
        pose, rates = self._carried(task, self.belief) or self._corrected(
            *self._filter().expect(self.belief, grip.time).T
        )
        bulge = calibrator.bulge(pose, grip.position) if calibrator else 0.0
        x = task.observe(pose, rates, _narrowed(grip.position, bulge))
        fit = calibrator.fit(bulge) if calibrator else None
        self.sent_at = self.now()
        await self.estimate.send(Estimate(grip.time, self.belief.time, x, grip.position, fit))

    def _grip_at(self, time: float) -> np.ndarray | None:
        """None if no reading is from near that time."""
        k = bisect(self.readings, time, key=lambda reading: reading.time)
        around = [self.readings[i] for i in (k - 1, k) if 0 <= i < len(self.readings)]
        if not any(abs(reading.time - time) < NEAR for reading in around):
            return None
        first, last = around[0], around[-1]
        share = (time - first.time) / (last.time - first.time) if last.time > first.time else 0.0
        return first.position + share * (last.position - first.position)

    async def _calibrate(self, time: float, seen: np.ndarray) -> None:
        task = plan.task if (plan := self.current_plan) else None
        if not self.calibrate or not isinstance(task, Flip):
            self.calibrator = None
            return
        if not self.calibrator and self.readings:
            self.calibrator = Calibrator(ErrorFilter.knowing_nothing(task.section))
            self.calibrator.see(Sighting(time, seen, self.readings[-1].position))
        elif self.calibrator and self.grip_then is not None:
            self.calibrator.see(Sighting(time, seen, self.grip_then))
            await self._publish(time, self.calibrator, has_rolled=seen[2] > TELL_AT)

    async def _publish(self, time: float, calibrator: Calibrator, has_rolled: bool) -> None:
        if not calibrator.is_tied:
            self.has_told = False
            return
        found = calibrator.errors
        errors, doubts = ({name: getattr(each, name) for name in MEANINGS} for each in (found.lab.errors, found.doubts))
        await self.calibration.send(Calibration(time, errors, doubts))
        if has_rolled and not self.has_told:
            self.has_told = True
            for error in plain_errors(found) or ["no error in the lab's measurements"]:
                self.log.info("found: %s", error)

    def _corrected(self, pose: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.calibrator.correct(pose, rates) if self.calibrator else (pose, rates)

    def _carried(self, task: Task, belief: Belief) -> tuple[np.ndarray, np.ndarray] | None:
        """In contact, the gripper's readings bridge the camera's latency far better than a steady speed does."""
        if self.grip_then is None or len(self.readings) < 3:
            return None
        if (it := self.calibrator) and it.sought and belief.mean[2, 0] < it.section.rest + PROBED_BELOW:
            return None
        earlier, now = self.readings[-3], self.readings[-1]
        seen, _ = self._corrected(*belief.mean.T)
        bulge = self.calibrator.bulge(seen, self.grip_then) if self.calibrator else 0.0
        then = _narrowed(self.grip_then, bulge)
        before, pose = (task.carry(seen, then, _narrowed(reading.position, bulge)) for reading in (earlier, now))
        if before is None or pose is None or now.time <= earlier.time:
            return None
        if self.calibrator and self.calibrator.is_tied:
            before[1], pose[1] = self.calibrator.height(np.array([before[2], pose[2]]))
        return pose, (pose - before) / (now.time - earlier.time)

    def _filter(self) -> PoseFilter:
        return PoseFilter(np.array(self.noise), np.array(self.speed), self.memory)


def _narrowed(grip: np.ndarray, bulge: float) -> np.ndarray:
    """The grip that would hold the plan's shape as this one holds the object."""
    return grip - [0, 0, 0, bulge] if bulge else grip
