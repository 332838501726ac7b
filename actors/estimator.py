"""The state estimator."""

from collections import deque
from math import radians
from typing import Annotated, Final, cast

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Calibration, Estimate, Fit, Grip, Pose
from funnelflow.actors.tasks import PlanUser
from funnelflow.control import Task
from funnelflow.control.contact.scene import Scene
from funnelflow.control.plans.plan import PathPlan
from funnelflow.control.scenes.calibration import Accuracy
from funnelflow.control.scenes.estimating import SceneEstimator, SceneMemory
from funnelflow.control.skills.flip.calibrator import Calibrator
from funnelflow.control.skills.flip.diagnosis import MEANINGS, plain_errors
from funnelflow.control.skills.flip.estimator import calibrated_state
from funnelflow.control.skills.flip.lab_model import ErrorFilter
from funnelflow.control.skills.flip.task import Flip
from funnelflow.control.skills.flip.touches import Sighting
from funnelflow.control.skills.flip.tuning import FlipTuning
from funnelflow.control.tracking.estimator import NEAR, Memory, PoseEstimator
from funnelflow.control.tracking.kalman import Belief, PoseFilter
from funnelflow.runtime import Output, State, on

Positive = Annotated[float, Gt(0)]

FIRST_FRAME_WITHIN = 0.5  # seconds, after which the robot may be what hides the tag
TELL_AT = radians(75)  # by this angle, the lab's errors are as well known as they will be


class Estimator(PlanUser):
    """The task's state at each new pose and each reading of the gripper, from poses that are late, noisy or missing."""

    noise: tuple[Positive, Positive, Positive] = (2e-4, 2e-4, 0.007)  # of a pose: x, y, θ
    speed: tuple[Positive, Positive, Positive] = (0.03, 0.01, 1.0)  # how fast the object tends to move
    memory: Positive = 0.15  # for how long it tends to keep its speed
    as_scene: bool = False  # if the plan has a scene, bring each frame up to the present by its contact step
    accuracy: Final[Accuracy | None] = None  # of that scene's lab. With one, it finds the lab's errors by touch.
    calibrate: bool = True  # find and cancel the lab's errors, if the task is a flip
    tuning: FlipTuning = FlipTuning()  # of that calibration

    # These four are the `PoseEstimator`'s memory.
    belief = State[Belief | None](None)
    doubted = State(False)
    readings = State[deque[Grip]](deque())
    grip_then = State[np.ndarray | None](None)

    of_scene = State(SceneMemory())
    calibrator = State[Calibrator | None](None)
    has_told = State(False)  # whether the errors that were found have been logged
    sent_at = State(-1.0)

    estimate = Output(Estimate)
    calibration = Output(Calibration, retain=True)

    @on
    async def pose(self, pose: Pose) -> None:
        seen = np.array([pose.x, pose.y, pose.theta])
        if scene_estimator := self._scene_estimator():
            if scene_estimator.see(pose.time, seen):
                self.log.info("%s", scene_estimator.findings(seen))
        elif (measured := self._estimator().see(pose.time, seen)) is None:
            return
        else:
            await self._calibrate(pose.time, measured)
        # Under the sim clock, a pose comes at the very instant of a reading, whose command the robot already has.
        if self.readings and self.sent_at < self.now() < self.sent_at + NEAR:
            await self._send()

    @on
    async def grip(self, grip: Grip) -> None:
        self._estimator().read(grip)
        if scene_estimator := self._scene_estimator():
            scene_estimator.read(grip.time, grip.position)
        await self._send()

    def _estimator(self) -> PoseEstimator:
        poses = PoseFilter(np.array(self.noise), np.array(self.speed), self.memory)
        return PoseEstimator(poses, cast(Memory, self))

    def _scene_estimator(self) -> SceneEstimator | None:
        plan = self.current_plan
        scene = getattr(plan.task, "scene", None) if plan and self.as_scene else None
        if not isinstance(scene, Scene) or isinstance(plan and plan.task, Flip):
            return None
        return SceneEstimator(scene, self.accuracy, self._estimator(), self.of_scene)

    async def _send(self) -> None:
        plan = self.current_plan
        if plan and (scene_estimator := self._scene_estimator()):
            return await self._send_of_scene(plan.task, scene_estimator)
        if not self.belief or not plan:
            return
        if not self.calibrator:  # the pose may have come before the plan and the readings
            await self._calibrate(self.belief.time, self.belief.pose)
        grip = self.readings[-1]
        x, fit = self.state(plan.task, self._estimator())
        self.sent_at = self.now()
        await self.estimate.send(Estimate(grip.time, self.belief.time, x, grip.position, fit))

    async def _send_of_scene(self, task: Task, estimator: SceneEstimator) -> None:
        """If no frame shows the tag, the estimate is the scene's start, so that the tracker can go and uncover it."""
        grip = self.readings[-1]
        if self.belief:
            seen = self.belief.time
            pose, doubt = estimator.estimate()
            rates = self._estimator().extrapolated().rates
        elif grip.time > self.readings[0].time + FIRST_FRAME_WITHIN:
            seen = 0.0  # which is before any look, so the tracker never takes this pose for one that was seen
            pose = np.array(estimator.scene.start)
            doubt = None
            rates = np.zeros(3)
        else:
            return
        self.sent_at = self.now()
        x = task.observe(pose, rates, grip.position)
        await self.estimate.send(Estimate(grip.time, seen, x, grip.position, doubt=doubt))

    def state(self, task: Task, estimator: PoseEstimator) -> tuple[np.ndarray, Fit | None]:
        """Return the task's state at the newest reading, and what the calibration has found, if there is one."""
        if self.calibrator and isinstance(task, Flip):
            plan = self.current_plan
            slides = isinstance(plan, PathPlan) and plan.funnel is not None
            return calibrated_state(task, estimator, self.calibrator, slides)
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
