"""The paper's task: the flip of a half-cylinder."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import Annotated

from annotated_types import Ge, Gt

from ..shapes.section import Section
from ..skills.flip.scene import StagedFlip


@dataclass(frozen=True)
class Carrot(StagedFlip):
    name = "carrot"

    radius: Annotated[float, Gt(0)] = 0.036
    mass: Annotated[float, Gt(0)] = 0.006565
    friction_table: Annotated[float, Ge(0)] = 0.5
    friction_finger: Annotated[float, Ge(0)] = 0.2
    steps: Annotated[int, Ge(2)] = 100
    dt: Annotated[float, Gt(0)] = 0.01

    @property
    def c(self) -> float:
        """From the middle of the flat face to the centre of mass."""
        return 4 * self.radius / (3 * pi)

    @cached_property
    def section(self) -> Section:
        return Section.half_circle(self.radius, self.c)
