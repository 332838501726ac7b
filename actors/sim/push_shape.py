"""The world and the referee of `push-shape`: any outline on a table, and one finger."""

from dataclasses import dataclass
from math import cos, degrees, dist, pi, radians, remainder, sin
from typing import Annotated, Any, Final, Literal

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.messages import Prism, Scene, Truth
from funnelflow.actors.sim.disturbances import BANDWIDTH, SHOVING_SPEED, TURNING_SPEED, Episode, hand
from funnelflow.actors.sim.finger import Tabletop
from funnelflow.actors.sim.judge import Judge, has_toppled
from funnelflow.actors.sim.physics import Physics
from funnelflow.actors.sim.world import World
from funnelflow.control.shapes import ShapeFile
from funnelflow.control.skills.pushing.plan import TABLE, Bounds
from funnelflow.runtime import State, every, on

Positive = Annotated[float, Gt(0)]
HEIGHT = 0.02  # of the object. The tag is a card on top of it, over its centroid.


@dataclass(frozen=True)
class Shove:
    """A hand holds the object flat, slides it and turns it. It waits for the time, and for a turn either way."""

    metres: float
    heading_degrees: float = 0.0
    degrees: float = 0.0
    at_seconds: Annotated[float, Ge(0)] = 0.0
    at_degrees: Annotated[float, Ge(0)] = 0.0
    hold: Annotated[float, Ge(0)] = 0.0
    kind: Literal["shove"] = "shove"

    def act(self, physics: Physics, episode: Episode, target: np.ndarray) -> None:
        heading = np.array([cos(radians(self.heading_degrees)), sin(radians(self.heading_degrees)), 0])
        move = self.metres * heading + [0, 0, radians(self.degrees)]
        if hand(physics, episode, move, max(abs(self.metres) / SHOVING_SPEED, abs(move[2]) / TURNING_SPEED)):
            episode.achieved = float((physics.pose - episode.pose) @ heading)
        assert isinstance(physics, Tabletop)
        physics.hold_flat(BANDWIDTH)


class PushShapeWorld(World):
    """The finger starts beside the table."""

    shape: Final[ShapeFile]  # pyright: ignore[reportGeneralTypeIssues]
    start_at: Final[tuple[float, float, float]] = (0.0, 0.0, 0.0)
    table: Final[Bounds] = TABLE
    mass: Final[Positive] = 0.2
    finger_radius: Final[Annotated[float, Gt(0), Le(0.01)]] = 0.005
    disturbances: list[Shove] = []  # pyright: ignore[reportIncompatibleVariableOverride]

    def build(self, placement: float) -> Physics:
        home = np.array([(self.table.low[0] + self.table.high[0]) / 2, self.table.low[1] - 3 * self.finger_radius])
        material = {name: getattr(self, name) for name in ("mass", "friction_table", "friction_finger")}
        return Tabletop(
            Prism("shape", self.shape.outline, HEIGHT / 2), self.start_at, home, self.finger_radius, **material
        )

    @every(0.02)
    async def tick(self) -> None:
        await super().tick()

    def _is_due(self, disturbance: Any) -> bool:
        turned = abs(degrees(self._physics.theta - self.start_at[2]))
        return self._physics.time >= disturbance.at_seconds and turned >= disturbance.at_degrees


class PushShapeReferee(Judge):
    """Success is the outline's frame at `goal`, with the object at rest and released."""

    goal: tuple[float, float, float]
    within_metres: Positive = 0.01
    within_radians: Positive = 0.05
    table: Bounds = TABLE
    timeout: Positive = 60.0

    centroid = State[np.ndarray | None](None)

    @on
    async def scene(self, scene: Scene) -> None:
        self.centroid = scene.tag_at

    def mishap(self, truth: Truth) -> str | None:
        if has_toppled(truth):
            return "it toppled"
        if self.centroid is None:
            return None
        x, y, _ = truth.positions[0] + truth.rotations[0] @ self.centroid
        return "it fell off the table" if self.table.excess(complex(x, y)) > 0 else None

    def is_at_goal(self, truth: Truth) -> bool:
        miss = dist(truth.positions[0, :2], self.goal[:2])
        return miss <= self.within_metres and abs(self._turn_from_goal(truth)) <= self.within_radians

    def measures(self, truth: Truth) -> dict[str, Any]:
        """The pose's angle is the one nearest to the goal's."""
        x, y, _ = truth.positions[0].tolist()
        return {"pose": [x, y, self.goal[2] + self._turn_from_goal(truth)]}

    def _turn_from_goal(self, truth: Truth) -> float:
        return remainder(truth.theta - self.goal[2], 2 * pi)
