"""The builder of a shape's pushes and their funnels."""

from typing import Annotated, Final

from annotated_types import Gt

from ...control.errors import BadTask
from ...control.shapes import ShapeFile
from ...control.skills.pushing.funnel import Errors
from ...control.skills.pushing.plan import Setup, get_push_plan
from ...control.skills.pushing.slider import Bounds
from ...runtime import Actor, Output
from ..messages import PushPlanFile

Positive = Annotated[float, Gt(0)]


class PushBuilder(Actor):
    """Works out the pushes that an outline offers, or loads them from the cache, and publishes them."""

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
        names = "table", "finger_radius", "clearance", "push_speed", "travel_speed", "tolerance", "errors"
        self._setup = Setup(**{name: getattr(self, name) for name in names})
        try:
            self._setup.candidates(self._setup.slider(self.shape.outline))
        except BadTask as error:
            raise ValueError(f"{self.shape.file}: {error}") from None

    async def setup(self) -> None:
        for note in self.shape.notes:
            self.log.info("%s", note)
        self._data = get_push_plan(self.shape.outline, self._setup, self.log.info).to_bytes()

    async def start(self) -> None:
        await self.plan.send(PushPlanFile(self._data))
