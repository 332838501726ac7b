"""The state estimator."""

from collections import deque
from math import radians
from typing import Annotated, cast

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Calibration, Estimate, Fit, Grip, Pose
from funnelflow.actors.tasks import PlanUser
from funnelflow.control import Task
from funnelflow.control.plans.plan import PathPlan
from funnelflow.control.skills.flip.calibrator import Calibrator
from funnelflow.control.skills.flip.diagnosis import MEANINGS, plain_errors
from funnelflow.control.skills.flip.estimator import calibrated_state
from funnelflow.control.skills.flip.lab_model import ErrorFilter
from funnelflow.control.skills.flip.task import Flip
from funnelflow.control.skills.flip.touches import Sighting
from funnelflow.control.skills.flip.tuning import FlipTuning
from funnelflow.control.tracking.carrying import Carried, carrier_of
from funnelflow.control.tracking.estimator import NEAR, Memory, PoseEstimator
from funnelflow.control.tracking.kalman import Belief, PoseFilter
from funnelflow.runtime import Output, State, on

Positive = Annotated[float, Gt(0)]

TELL_AT = radians(75)  # by this angle, the lab's errors are as well known as they will be


class Estimator(PlanUser):
    """The task's state at each new pose and each reading of the gripper, from poses that are late, noisy or missing."""

    noise: tuple[Positive, Positive, Positive] = (2e-4, 2e-4, 0.007)  # of a pose: x, y, θ
    speed: tuple[Positive, Positive, Positive] = (0.03, 0.01, 1.0)  # how fast the object tends to move
    memory: Positive = 0.15  # for how long it tends to keep its speed
    as_scene: bool = False  # if the plan has a scene, bring each frame up to the present by its contact step
    calibrate: bool = True  # find and cancel the lab's errors, if the task is a flip
    tuning: FlipTuning = FlipTuning()  # of that calibration

    # These four are the `PoseEstimator`'s memory.
    belief = State[Belief | None](None)
    doubted = State(False)
    readings = State[deque[Grip]](deque())
    grip_then = State[np.ndarray | None](None)

    carried = State[Carried | None](None)
    calibrator = State[Calibrator | None](None)
    has_told = State(False)  # whether the errors that were found have been logged
    sent_at = State(-1.0)

    estimate = Output(Estimate)
    calibration = Output(Calibration, retain=True)

    @on
    async def pose(self, pose: Pose) -> None:
        measured = self._estimator().see(pose.time, np.array([pose.x, pose.y, pose.theta]))
        if measured is None:
            return
        await self._calibrate(pose.time, measured)
        # Under the sim clock, a pose comes at the very instant of a reading, whose command the robot already has.
        if self.readings and self.sent_at < self.now() < self.sent_at + NEAR:
            await self._send()

    @on
    async def grip(self, grip: Grip) -> None:
        self._estimator().read(grip)
        await self._send()

    def _estimator(self) -> PoseEstimator:
        poses = PoseFilter(np.array(self.noise), np.array(self.speed), self.memory)
        return PoseEstimator(poses, cast(Memory, self))

    async def _send(self) -> None:
        plan = self.current_plan
        if not self.belief or not plan:
            return
        if not self.calibrator:  # the pose may have come before the plan and the readings
            await self._calibrate(self.belief.time, self.belief.pose)
        grip = self.readings[-1]
        x, fit = self.state(plan.task, self._estimator())
        self.sent_at = self.now()
        await self.estimate.send(Estimate(grip.time, self.belief.time, x, grip.position, fit))

    def state(self, task: Task, estimator: PoseEstimator) -> tuple[np.ndarray, Fit | None]:
        """Return the task's state at the newest reading, and what the calibration has found, if there is one."""
        if self.calibrator and isinstance(task, Flip):
            plan = self.current_plan
            slides = isinstance(plan, PathPlan) and plan.funnel is not None
            return calibrated_state(task, estimator, self.calibrator, slides)
        if self.as_scene and (scene := getattr(task, "scene", None)):
            pose, self.carried = carrier_of(scene).estimate(estimator, self.carried)
            rates = estimator.extrapolated().rates
        else:
            pose, rates = estimator.estimate(task.carry)
        return task.observe(pose, rates, self.readings[-1].position), None

    async def _calibrate(self, time: float, seen: np.ndarray) -> None:
        plan = self.current_plan
        if not (self.calibrate and plan and isinstance(plan.task, Flip)):
            self.calibrator = None
        elif not self.calibrator and self.readings:
            self.calibrator = Calibrator(ErrorFilter.knowing_nothing(plan.task.section), tuning=self.tuning)
            self.calibrator.see(Sighting(time, seen, self.readings[-1].position))
        elif self.calibrator and self.grip_then is not None:
            sighting = Sighting(time, seen, self.grip_then)
            self.calibrator.tuning = self.tuning
            self.calibrator.see(sighting)
            await self._publish(sighting, self.calibrator)

    async def _publish(self, sighting: Sighting, calibrator: Calibrator) -> None:
        if not calibrator.is_tied:
            self.has_told = False
            return
        found = calibrator.errors
        errors = found.lab.errors._asdict()
        deviations = found.deviations._asdict()
        message = Calibration(
            sighting.time,
            errors={name: errors[name] for name in MEANINGS},
            doubts={name: deviations[name] for name in MEANINGS},
        )
        await self.calibration.send(message)
        if sighting.theta > TELL_AT and not self.has_told:
            self.has_told = True
            for error in plain_errors(found) or ["no error in the lab's measurements"]:
                self.log.info("found: %s", error)
