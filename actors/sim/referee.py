"""The referee of the flips, `pivot` and `push`."""

from math import cos, degrees, radians, sin
from typing import Annotated, Any

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Disturbed, Scene, Truth
from funnelflow.actors.sim.conduct import Conduct, is_grasped
from funnelflow.actors.sim.judge import Judge, has_toppled
from funnelflow.runtime import State, on

Positive = Annotated[float, Gt(0)]

REPORT_AFTER = 0.2  # seconds between two lines of progress, at least
REPORT_TURN = radians(20)  # and how far the object turns between them


class Referee(Judge):
    """Success is the object turned to its goal, at rest and released."""

    goal_degrees: float = 180.0
    within_degrees: Positive = 3.0
    goal_position: tuple[float, float] | None = None
    within_metres: Positive = 0.01
    needs_grasp: bool = True  # and so must be neither flung nor dragged
    most_slide: Positive = 0.1  # metres from where rolling would leave it

    grasped_at = State[float | None](None)
    conduct = State(Conduct())
    reported = State((0.0, 0.0))  # the time and angle of the last line of progress

    @on(optional=True)
    async def scene(self, scene: Scene) -> None:
        self.conduct.span = float(np.linalg.norm(scene.prisms[0].outline, axis=1).max())

    @on(optional=True)
    async def disturbed(self, disturbed: Disturbed) -> None:
        await super().disturbed(disturbed)
        if disturbed.kind == "shove":
            self.conduct.excuse_slide()

    def follow(self, before: Truth, now: Truth) -> None:
        if self.needs_grasp:
            self.conduct.follow(before, now)
            if self.grasped_at is None and is_grasped(now):
                self.grasped_at = now.time
                self.log.info("grasped at %.0f°", degrees(now.theta))
        time, theta = self.reported
        if now.time > time + REPORT_AFTER and abs(now.theta - theta) > REPORT_TURN:
            self.reported = (now.time, now.theta)
            self.log.info("θ = %.0f°", degrees(now.theta))

    def is_at_goal(self, truth: Truth) -> bool:
        goal = radians(self.goal_degrees)
        # This is the task frame's y as the object sees it, which no turn about an upright table's normal changes.
        up = truth.rotations[0, 1]
        if up @ [sin(goal), cos(goal), 0] < cos(radians(self.within_degrees)):
            return False
        if self.goal_position is None:
            return True
        miss = float(np.linalg.norm(truth.positions[0, :2] - self.goal_position))
        return miss <= self.within_metres and not has_toppled(truth)

    def foul(self) -> str | None:
        return self.conduct.foul(self.most_slide) if self.needs_grasp else None

    def measures(self, truth: Truth) -> dict[str, Any]:
        return {
            "grasped": self.grasped_at is not None,
            "final_theta_deg": degrees(truth.theta),
            "final_position": truth.positions[0, :2].tolist(),
            "slid": round(self.conduct.slid, 4) if self.needs_grasp else None,
            "seconds_to_grasp": self.grasped_at and round(self.grasped_at, 3),
        }
