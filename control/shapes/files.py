"""What the readers of all formats share: units, text, and what a file is found to hold."""

import codecs
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Unit = Literal["m", "cm", "mm", "in", "pt", "px"]
Axis = Literal["x", "y", "z"]
METRES: dict[str, float] = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "pt": 0.0254 / 72, "px": 0.0254 / 96}
HOLES_FILLED = "only its outer outline is used, so any hole counts as solid"
SET_UNIT = "Set `unit`, as in `--set unit=mm`"


class BadShape(ValueError):
    """A shape that cannot be read or used. The message gives the cause and the fix."""


@dataclass(frozen=True)
class Options:
    """What the user says of a file."""

    unit: str | None = None  # of its numbers
    axis: str | None = None  # along which a mesh is seen
    size: float | None = None  # metres along its longer side, to which it is scaled


@dataclass
class Drawing:
    """Closed loops in the file's own numbers. A loop inside another one is a hole, or a mark on the object."""

    loops: list[np.ndarray]
    metres: float = 1.0  # in one of those numbers
    notes: list[str] = field(default_factory=list)  # whatever was assumed or left out
    is_y_down: bool = False
    axis: str | None = None  # of a mesh
    thickness: float | None = None  # of a mesh along that axis, in its own numbers

    def set_unit(self, unit: str) -> None:
        self.metres = METRES[unit]

    @property
    def unit(self) -> str:
        """The name of the file's unit, or else its length."""
        named = (name for name, metres in METRES.items() if math.isclose(metres, self.metres, rel_tol=1e-4))
        return next(named, f"{1000 * self.metres:.6g} mm")


def decode(data: bytes) -> str:
    """Numbers are ASCII, so any one-byte encoding will do for a file that is not Unicode."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
