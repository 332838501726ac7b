"""Shape files, as users save them. docs/shapes.md gives the rules. The libraries load only when a file is read."""

from .files import BadShape, Unit
from .reading import read_outline

__all__ = ["BadShape", "Unit", "read_outline"]
