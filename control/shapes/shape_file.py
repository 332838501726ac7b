"""A shape file as an actor's parameter."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .files import Axis, Options, Unit
from .reading import read_shape


@dataclass
class ShapeFile:
    """A graph gives `file`, and any of `unit`, `axis` and `size`. The rest is filled in when the graph is read.

    The outline is then part of the actor's parameters. So a restart, another host and a replay need no file, and
    a result that was stored for one outline is never taken for another's.
    """

    file: Path
    unit: Unit | None = None
    outline: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), compare=False, repr=False)
    notes: list[str] = field(default_factory=list)  # whatever was assumed in reading it
    read_as: str = ""  # the file and settings behind the outline, since `swap --set` may change them
    axis: Axis | None = None  # along which a mesh is seen
    size: float | None = None  # metres along its longer side, to which it is scaled
    warnings: list[str] = field(default_factory=list)  # why it may not be pushed as its outline

    def __post_init__(self) -> None:
        asked = " ".join(str(it) for it in (self.file, self.unit, self.axis, self.size) if it is not None)
        if self.read_as == asked:
            return
        shape = read_shape(self.file, Options(self.unit, self.axis, self.size))
        name = Path(self.file).name
        self.outline = shape.outline.copy()
        self.notes = [f"{name}: {note}" for note in shape.notes]
        self.warnings = [f"{name}: {warning}" for warning in shape.warnings]
        self.read_as = asked
