"""A shape file as an actor's parameter."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .files import Unit
from .reading import read_outline


@dataclass
class ShapeFile:
    """A graph gives `file` and `unit`, and the rest is filled in when the graph is read.

    The outline is then part of the actor's parameters. So a restart, another host and a replay need no file, and
    a result that was stored for one outline is never taken for another's.
    """

    file: Path
    unit: Unit | None = None
    outline: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), compare=False, repr=False)
    notes: list[str] = field(default_factory=list)  # whatever was assumed in reading it
    read_as: str = ""  # the file and unit behind the outline, since `swap --set` may change them

    def __post_init__(self) -> None:
        if self.read_as != (asked := f"{self.file} {self.unit or ''}".strip()):
            self.notes = []
            self.outline, self.read_as = read_outline(self.file, self.unit, self.notes.append), asked
