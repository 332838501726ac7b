"""From a file of any format to one checked outline."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .files import METRES, BadShape, Drawing

MOST_BYTES = 64 * 1024**2
_log = logging.getLogger("funnelflow")


def read_outline(
    path: str | os.PathLike[str],
    unit: str | None = None,
    tell: Callable[[str], None] = _log.info,
) -> np.ndarray:
    """The outline in a CSV, SVG, STL or OBJ file: n × 2, in metres, anticlockwise, not closed, in the file's frame.

    `unit` is that of the file's numbers, where the file does not say. `tell` gets a line for each thing that was
    assumed or left out. Raises BadShape, which is a ValueError.
    """
    from .outline import single_outline

    path = Path(os.path.expanduser(path))  # noqa: PTH111, which leaves an unknown ~user as it is
    try:
        if unit is not None and unit not in METRES:
            raise BadShape(f"{unit!r} is no unit. Choose from: {', '.join(METRES)}")
        drawing = _read(path, unit)
        outline = single_outline(drawing)
    except BadShape as error:
        raise BadShape(f"{path}: {error}") from None
    for note in drawing.notes:
        tell(f"{path.name}: {note}")
    return outline


def _read(path: Path, unit: str | None) -> Drawing:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise BadShape(f"cannot read it: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise BadShape(f"it is larger than {MOST_BYTES // 1024**2} MiB. Export it with less detail.")
    if not data.strip():
        raise BadShape("it is empty. Save the outline again.")
    match path.suffix.lower():
        case ".csv" | ".tsv" | ".txt":
            from .table import read_csv as reader
        case ".svg":
            from .svg import read_svg as reader
        case ".stl":
            from .mesh import read_stl as reader
        case ".obj":
            from .mesh import read_obj as reader
        case _:
            raise BadShape("its name must end in .csv, .svg, .stl or .obj. Export it as one of those.")
    return reader(data, unit)
