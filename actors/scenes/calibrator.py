"""The actor that ties a `top` scene's camera to its robot, by touch."""

from collections import deque
from typing import Final

import numpy as np
from funnelflow.actors.messages import CameraInfo, Command, Decision, PlanFile, Pose, Retry, Situation
from funnelflow.actors.tasks import open_plan
from funnelflow.control.contact.scene import wrap
from funnelflow.control.scenes.calibration import Accuracy
from funnelflow.control.scenes.plan import ScenePlan
from funnelflow.control.scenes.probing import BLIND_AFTER, FRAMES, Knowledge, Prober, Round, Sighting
from funnelflow.runtime import Actor, Output, Refused, State, on

HISTORY = 50  # readings of the finger, which reach back further than any frame
PAUSE = 0.5  # seconds without a reading, after which the robot must have been stopped, and may be anywhere


class TouchCalibrator(Actor):
    """Corrects each pose. Whenever the tracker looks at an object whose place is in doubt, it takes over the finger.

    The situations pass through it, so that it can keep the tracker waiting meanwhile.
    """

    accuracy: Final[Accuracy] = Accuracy()
    calibrate: Final[bool] = True

    first_plan = State(b"")  # which holds the scene
    eye = State[np.ndarray | None](None)  # the camera's x and y
    known = State(Knowledge())
    round = State[Round | None](None)
    readings = State[deque[np.ndarray]](deque(maxlen=HISTORY))  # each is a time, and the finger's x and y
    sightings = State[list[Sighting]]([])
    has_tried = State(False)  # since the object was last pushed

    corrected = Output(Pose)
    passed = Output(Situation)
    command = Output(Command)
    retry = Output(Retry)

    _prober: Prober | None = None

    def prober(self) -> Prober:
        assert self.eye is not None
        if self._prober is None:
            plan = open_plan(self.first_plan)
            if not (isinstance(plan, ScenePlan) and plan.scene.view == "top" and len(plan.scene.fingers) == 1):
                raise Refused("calibration by touch needs the plan of a `top` scene with one finger")
            self._prober = Prober(plan.scene, self.accuracy, self.eye)
        return self._prober

    @on
    async def plan(self, plan: PlanFile) -> None:
        self.first_plan = self.first_plan or plan.data

    @on
    async def info(self, info: CameraInfo) -> None:
        self.eye = (-info.rotation.T @ info.translation)[:2]
        self._prober = None

    @on
    async def pose(self, pose: Pose) -> None:
        seen = np.array([pose.x, pose.y, pose.theta])
        if self.eye is None or not (self.calibrate and self.first_plan):
            return await self.corrected.send(pose)
        if self.readings:
            times, *finger = np.transpose(self.readings)
            then = np.array([np.interp(pose.time, times, axis) for axis in finger])
            self.sightings = [*self.sightings[1 - FRAMES :], Sighting(pose.time, seen, then)]
        x, y, theta = self.prober().correct(self.known, seen)
        await self.corrected.send(Pose(pose.time, float(x), float(y), float(wrap(theta))))

    @on
    async def decision(self, decision: Decision) -> None:
        if decision.branch not in ("look", "let_go", "plan", "uncover"):
            self.has_tried = False
        if decision.branch != "look" or self.round or self.has_tried or not self.sightings:
            return
        now = self.readings[-1][0]
        newest = self.sightings[-1]
        if now < newest.time + BLIND_AFTER and self.prober().is_needed(self.known, newest.seen):
            self.round = Round(self.readings[-1][1:], since=now)

    @on
    async def situation(self, situation: Situation) -> None:
        now = situation.estimate
        before = self.readings[-1][0] if self.readings else -np.inf
        if now.time > before:
            self.readings.append(np.append(now.time, now.grip))
        if now.time > before + PAUSE:
            self.round = None
        if self.round is None:
            await self.passed.send(situation)
        elif now.time > before:
            if self.prober().step(self.known, self.round, now.time, self.sightings):
                await self.command.send(Command(self.round.target, now.seen))
            else:
                await self._hand_back(self.round.probes)

    async def _hand_back(self, probes: int) -> None:
        self.round = None
        self.has_tried = True
        seen = self.sightings[-1].seen
        change = self.prober().correct(self.known, seen) - seen
        deviations = self.prober().deviations(self.known, seen)
        self.log.info(
            "after %d touches: the camera is off by %.1f mm and %.1f° here, known to %.1f mm and %.1f°",
            probes,
            1000 * np.hypot(*change[:2]),
            np.degrees(abs(change[2])),
            1000 * deviations[:2].max(),
            np.degrees(deviations[2]),
        )
        if probes:
            await self.retry.send(Retry("the object has been touched"))
