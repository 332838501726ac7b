"""The builder of `push-shape`."""

from dataclasses import fields
from typing import Annotated, Final

from annotated_types import Gt
from funnelflow.actors.messages import PushPlanFile
from funnelflow.control.errors import BadTask
from funnelflow.control.shapes import ShapeFile
from funnelflow.control.skills.pushing.plan import Bounds, Errors, PushPlan, Setup
from funnelflow.runtime import Actor, Output

Positive = Annotated[float, Gt(0)]


class PushBuilder(Actor):
    """Publishes an outline and what is known of the robot. The tracker makes a scene of them, with its goal."""

    shape: Final[ShapeFile]  # pyright: ignore[reportGeneralTypeIssues]
    table: Final[Bounds] = Setup.table
    finger_radius: Final[Positive] = Setup.finger_radius
    clearance: Final[Positive] = Setup.clearance
    push_speed: Final[Positive] = Setup.push_speed
    travel_speed: Final[Positive] = Setup.travel_speed
    tolerance: Final[tuple[Positive, Positive]] = Setup.tolerance
    errors: Final[Errors] = Errors()

    plan = Output(PushPlanFile, retain=True)

    def validate(self) -> None:
        setup = Setup(**{part.name: getattr(self, part.name) for part in fields(Setup)})
        self._plan = PushPlan(self.shape.outline, setup)
        try:
            self._plan.check()
        except BadTask as error:
            raise ValueError(f"{self.shape.file}: {error}") from None

    async def setup(self) -> None:
        for note in self.shape.notes:
            self.log.info("%s", note)
        for warning in self.shape.warnings:
            self.log.warning("%s", warning)

    async def start(self) -> None:
        await self.plan.send(PushPlanFile(self._plan.to_bytes()))
