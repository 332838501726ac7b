"""The world and the referee of `push-shape`: any outline on a table, and one finger."""

from dataclasses import dataclass
from math import cos, degrees, pi, radians, remainder, sin
from typing import Annotated, Any, Final, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from ...control.shapes import ShapeFile
from ...control.skills.pushing.plan import TABLE
from ...control.skills.pushing.slider import Bounds
from ...runtime import Actor, State, every, on
from ..messages import Disturbed, Ending, Prism, Scene, Truth
from .disturbances import BANDWIDTH, SHOVING_SPEED, TURNING_SPEED, Episode, hand
from .finger import Tabletop
from .physics import Physics
from .referee import AT_REST_FOR, AT_REST_SPEED, AT_REST_SPIN
from .world import World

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


class PushShapeReferee(Actor):
    """Success is the outline's frame at `goal`, with the object at rest and released. It goes by the truth alone."""

    goal: tuple[float, float, float]
    within_metres: Positive = 0.01
    within_radians: Positive = 0.05
    table: Bounds = TABLE
    timeout: Positive = 60.0

    centroid = State[np.ndarray | None](None)
    resting_since = State(0.0)
    latest = State[Truth | None](None)
    disturbances = State[list[dict[str, Any]]]([])

    @on
    async def scene(self, scene: Scene) -> None:
        self.centroid = scene.tag_at

    @on
    async def truth(self, truth: Truth) -> None:
        self.latest = truth
        if truth.speed > AT_REST_SPEED or truth.spin > AT_REST_SPIN or any(truth.touching) or truth.disturbed:
            self.resting_since = truth.time
        (x, y, _), turn = truth.positions[0], truth.rotations[0]
        is_near = abs(complex(x - self.goal[0], y - self.goal[1])) <= self.within_metres
        is_aligned = abs(remainder(truth.theta - self.goal[2], 2 * pi)) <= self.within_radians
        if turn[2, 2] < cos(radians(45)):
            self._rule(truth, "it toppled")
        elif self.centroid is not None and self.table.excess(complex(x, y) + complex(*turn[:2] @ self.centroid)) > 0:
            self._rule(truth, "it fell off the table")
        elif is_near and is_aligned and truth.time >= self.resting_since + AT_REST_FOR:
            self._rule(truth, None)
        elif truth.time >= self.timeout:
            self._rule(truth, f"not done within {self.timeout:g} s")

    @on(optional=True)
    async def disturbed(self, disturbed: Disturbed) -> None:
        self.disturbances.append(vars(disturbed))

    @on(optional=True)
    async def ending(self, ending: Ending) -> None:
        if ending.gave_up and self.latest:
            self._rule(self.latest, f"the controller gave up: {ending.reason}")

    def _rule(self, truth: Truth, failure: str | None) -> None:
        """The pose's angle is the one nearest to the goal's."""
        pose = [*truth.positions[0, :2].tolist(), self.goal[2] + remainder(truth.theta - self.goal[2], 2 * pi)]
        self.finish(
            ok=failure is None, pose=pose, seconds=round(truth.time, 3), disturbances=self.disturbances, failure=failure
        )
