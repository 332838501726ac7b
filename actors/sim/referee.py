"""The judge of a simulated run."""

from math import cos, degrees, radians, sin
from typing import Annotated, Any

import numpy as np
from annotated_types import Gt

from ...runtime import Actor, State, on
from ..messages import Disturbed, Ending, Scene, Truth
from .conduct import Conduct, is_grasped

AT_REST_SPEED, AT_REST_SPIN, AT_REST_FOR = 0.002, 0.05, 0.25


class Referee(Actor):
    """Success is the object at its goal, at rest and released. It goes by the truth alone."""

    goal_degrees: float = 180.0
    within_degrees: Annotated[float, Gt(0)] = 3.0
    goal_position: tuple[float, float] | None = None
    within_metres: Annotated[float, Gt(0)] = 0.01
    needs_grasp: bool = True  # and so must be neither flung nor dragged
    most_slide: Annotated[float, Gt(0)] = 0.1  # metres from where rolling would leave it
    timeout: Annotated[float, Gt(0)] = 30.0

    grasped_at = State[float | None](None)
    resting_since = State(0.0)
    latest = State[Truth | None](None)
    conduct = State(Conduct())
    disturbances = State[list[dict[str, Any]]]([])
    reported = State((0.0, 0.0))  # the time and angle of the last line of progress

    @on
    async def truth(self, truth: Truth) -> None:
        if self.needs_grasp:
            self.conduct.follow(self.latest or truth, truth)
        self.latest = truth
        if self.needs_grasp and self.grasped_at is None and is_grasped(truth):
            self.grasped_at = truth.time
            self.log.info("grasped at %.0f°", degrees(truth.theta))
        if truth.time > self.reported[0] + 0.2 and abs(truth.theta - self.reported[1]) > radians(20):
            self.reported = truth.time, truth.theta
            self.log.info("θ = %.0f°", degrees(truth.theta))

        if truth.speed > AT_REST_SPEED or truth.spin > AT_REST_SPIN or any(truth.touching) or truth.disturbed:
            self.resting_since = truth.time
        if truth.time >= self.resting_since + AT_REST_FOR and self._is_at_goal(truth):
            self._rule(truth, self.conduct.foul(self.most_slide) if self.needs_grasp else None)
        elif truth.time >= self.timeout:
            self._rule(truth, f"not done within {self.timeout:g} s")

    @on(optional=True)
    async def scene(self, scene: Scene) -> None:
        self.conduct.span = float(np.linalg.norm(scene.prisms[0].outline, axis=1).max())

    @on(optional=True)
    async def disturbed(self, disturbed: Disturbed) -> None:
        self.disturbances.append(vars(disturbed))
        if disturbed.kind == "shove":
            self.conduct.excuse_slide()

    @on(optional=True)
    async def ending(self, ending: Ending) -> None:
        if ending.gave_up and self.latest:
            self._rule(self.latest, f"the controller gave up: {ending.reason}")

    def _is_at_goal(self, truth: Truth) -> bool:
        # The task frame's y as the object sees it, which no turn about an upright table's normal changes.
        goal, up = radians(self.goal_degrees), truth.rotations[0, 1]
        if up @ [sin(goal), cos(goal), 0] < cos(radians(self.within_degrees)):
            return False
        if self.goal_position is None:
            return True
        has_toppled = truth.rotations[0, 2, 2] < cos(radians(45))
        miss = np.linalg.norm(truth.positions[0, :2] - self.goal_position)
        return bool(not has_toppled and miss <= self.within_metres)

    def _rule(self, truth: Truth, failure: str | None) -> None:
        self.finish(
            ok=failure is None,
            grasped=self.grasped_at is not None,
            final_theta_deg=degrees(truth.theta),
            final_position=truth.positions[0, :2].tolist(),
            slid=round(self.conduct.slid, 4) if self.needs_grasp else None,
            seconds=round(truth.time, 3),
            seconds_to_grasp=self.grasped_at and round(self.grasped_at, 3),
            disturbances=self.disturbances,
            failure=failure,
        )
