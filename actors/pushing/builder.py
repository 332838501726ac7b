"""The builder of a shape's pushes and their funnels."""

from dataclasses import replace
from typing import Annotated, Any, Final

from annotated_types import Gt
from funnelflow.actors.messages import PushPlanFile
from funnelflow.control.errors import BadTask
from funnelflow.control.shapes import ShapeFile
from funnelflow.control.skills.pushing.funnel import Errors
from funnelflow.control.skills.pushing.plan import Setup, get_push_plan
from funnelflow.control.skills.pushing.slider import Bounds
from funnelflow.runtime import Actor, Output, from_plain

Positive = Annotated[float, Gt(0)]

OWN_PARAMS = ("table", "finger_radius", "clearance", "push_speed", "travel_speed", "tolerance", "errors")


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
    tuning: Final[dict[str, Any]] = {}  # any other fields of `Setup`

    plan = Output(PushPlanFile, retain=True)

    def validate(self) -> None:
        for name in OWN_PARAMS:
            if name in self.tuning:
                raise ValueError(f"{name} is a parameter of its own. Move it out of `tuning`.")
        tuned = from_plain(self.tuning, Setup, "builder.tuning")
        self._setup = replace(tuned, **{name: getattr(self, name) for name in OWN_PARAMS})
        try:
            self._setup.candidates(self._setup.slider(self.shape.outline))
        except BadTask as error:
            raise ValueError(f"{self.shape.file}: {error}") from None

    async def setup(self) -> None:
        for note in self.shape.notes:
            self.log.info("%s", note)
        for warning in self.shape.warnings:
            self.log.warning("%s", warning)
        self._data = get_push_plan(self.shape.outline, self._setup, self.log.info).to_bytes()

    async def start(self) -> None:
        await self.plan.send(PushPlanFile(self._data))
