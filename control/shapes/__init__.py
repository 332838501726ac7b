"""Shape files, as users save them. docs/shapes.md gives the rules. The libraries load only when a file is read."""

from .files import Axis, BadShape, Unit
from .reading import read_outline
from .shape_file import ShapeFile

__all__ = ["Axis", "BadShape", "ShapeFile", "Unit", "read_outline"]
