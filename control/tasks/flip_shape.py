"""The flip of any convex cross-section that has a flat face on top."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from ..errors import BadTask
from ..shapes import Axis, BadShape, Unit, read_outline
from ..shapes.section import Section
from ..skills.flip.flippable import check_flippable
from ..skills.flip.scene import StagedFlip


@dataclass(frozen=True)
class FlipShape(StagedFlip):
    """Give a `shape` file or an `outline`. The task keeps only the outline, so its plan needs no file."""

    name = "flip-shape"

    shape: Path | None = field(default=None, repr=False)
    unit: Unit | None = field(default=None, repr=False)
    outline: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    mass: Annotated[float, Gt(0)] = 0.006565
    friction_table: Annotated[float, Ge(0)] = 0.5
    friction_finger: Annotated[float, Ge(0)] = 0.2
    steps: Annotated[int, Ge(2)] = 100
    dt: Annotated[float, Gt(0)] = 0.01
    axis: Axis | None = field(default=None, repr=False)
    size: float | None = field(default=None, repr=False)
    # An outline has been measured, and most leave the fingers less lever than a half-circle does.
    size_error: Annotated[float, Ge(0), Le(0.3)] = field(default=0.03, kw_only=True)
    mass_range: tuple[float, float] = field(default=(0.005, 0.03), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            given = read_outline(self.shape, self.unit, axis=self.axis, size=self.size) if self.shape else self.outline
        except BadShape as error:
            raise BadTask(str(error)) from None
        outline = np.asarray(given, float)
        if outline.ndim != 2 or outline.shape[1] != 2 or len(outline) < 3 or not np.isfinite(outline).all():
            raise BadTask("give a `shape` file, or an `outline` of three or more points (x, y)")
        name = self.shape or "the shape"
        vars(self).update(shape=None, unit=None, axis=None, size=None, outline=tuple(map(tuple, outline.tolist())))
        try:
            check_flippable(self.section)
        except BadShape as error:
            raise BadTask(f"{name} cannot be flipped: {error}") from None

    @cached_property
    def section(self) -> Section:
        from ..shapes.convex import level_hull, section_of

        return section_of(level_hull(np.array(self.outline)))
