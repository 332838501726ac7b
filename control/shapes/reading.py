"""From a file of any format to one checked outline."""

import hashlib
import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from .files import METRES, Axis, BadShape, Drawing, Options

MOST_BYTES = 64 * 1024**2
TOO_TALL = 2.0  # times its narrowest width. Pushed at half this height, it tips if the table's friction is 0.5.
_log = logging.getLogger("funnelflow")


@dataclass(frozen=True)
class Shape:
    """All that is understood of a file."""

    outline: np.ndarray
    unit: str  # of the file's numbers: its name, or else its length
    axis: str | None  # along which a mesh is seen
    thickness: float | None  # of a mesh along that axis, in metres
    notes: tuple[str, ...]  # whatever was assumed or left out
    warnings: tuple[str, ...]  # why the outline may not stand for the object


# By the file's contents, since a graph names one file several times, and a suite once for each trial.
_known: dict[tuple[bytes, str, Options], Shape] = {}


def read_outline(
    path: str | os.PathLike[str],
    unit: str | None = None,
    tell: Callable[[str], None] = _log.info,
    *,
    axis: str | None = None,
    size: float | None = None,
) -> np.ndarray:
    """The outline in a CSV, SVG, STL or OBJ file: n × 2, in metres, anticlockwise, not closed, in the file's frame.

    `unit` is that of the file's numbers, where the file does not say. Or else `size` scales the shape about its
    origin, so that its longer side has that many metres. `axis` is the one along which a mesh is seen. `tell` gets a
    line for each thing that was assumed or left out. Raises BadShape, which is a ValueError.
    """
    shape = read_shape(path, Options(unit, axis, size))
    for note in shape.notes + shape.warnings:
        tell(f"{Path(path).name}: {note}")
    return shape.outline.copy()


def read_shape(path: str | os.PathLike[str], options: Options) -> Shape:
    """Raises BadShape."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111, which leaves an unknown ~user as it is
    try:
        _check_options(options)
        data = _read_bytes(path)
        suffix = path.suffix.lower()
        key = (hashlib.blake2b(data).digest(), suffix, options)
        if key not in _known:
            _known[key] = _understand(_reader(suffix)(data, options), options)
    except BadShape as error:
        raise BadShape(f"{path}: {error}") from None
    return _known[key]


def _check_options(options: Options) -> None:
    if options.unit is not None and options.unit not in METRES:
        raise BadShape(f"{options.unit!r} is no unit. Choose from: {', '.join(METRES)}")
    if options.axis is not None and options.axis not in get_args(Axis):
        raise BadShape(f"{options.axis!r} is no axis. Choose from: x, y, z")
    if options.size is not None and not 0 < options.size < math.inf:
        raise BadShape(f"`size` must be a length in metres above zero, not {options.size}")
    if options.size and options.unit:
        raise BadShape("`size` and `unit` each set its scale. Give only one of them.")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise BadShape(f"cannot read it: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise BadShape(f"it is larger than {MOST_BYTES // 1024**2} MiB. Export it with less detail.")
    if not data.strip():
        raise BadShape("it is empty. Save the outline again.")
    return data


def _reader(suffix: str) -> Callable[[bytes, Options], Drawing]:
    match suffix:
        case ".csv" | ".tsv" | ".txt":
            from .table import read_csv as reader
        case ".svg":
            from .svg.reader import read_svg as reader
        case ".stl":
            from .mesh import read_stl as reader
        case ".obj":
            from .mesh import read_obj as reader
        case _:
            raise BadShape("its name must end in .csv, .svg, .stl or .obj. Export it as one of those.")
    return reader


def _understand(drawing: Drawing, options: Options) -> Shape:
    from .outline import narrowest_width, single_outline

    if options.axis and not drawing.axis:
        raise BadShape("it is flat, and only a mesh has an `axis`. Leave that out.")
    outline = single_outline(drawing, options.size)
    thickness = None if drawing.thickness is None else drawing.thickness * drawing.metres
    warnings = []
    if thickness and thickness > TOO_TALL * (width := narrowest_width(outline)):
        sizes = f"it is {1000 * thickness:.3g} mm tall along {drawing.axis}, and only {1000 * width:.3g} mm wide"
        warnings.append(f"{sizes}. That is too tall to be pushed as its shadow: it may topple. Check its `axis`")
    notes = tuple(dict.fromkeys(drawing.notes))
    return Shape(outline, drawing.unit, drawing.axis, thickness, notes, tuple(warnings))
