"""The files that an actor's parameters name, such as a checkpoint, and whether one has changed since a run."""

import dataclasses
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..classes.instance import Instance

# A larger file is sampled at even steps, so that a checkpoint of gigabytes does not delay a launch.
PIECES = 64
PIECE_BYTES = 256 * 1024


def fingerprint_files(instance: Instance) -> dict[str, str]:
    """The fingerprint of each file that a `Path` parameter names, by its path."""
    values = [getattr(instance.actor, name) for name in instance.interface.params]
    return {str(path): found for path in paths_in(values) if (found := fingerprint(path))}


def paths_in(value: Any) -> Iterator[Path]:
    """Every path in the value of a parameter."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from paths_in(item)
    elif isinstance(value, dict):
        yield from paths_in(list(value.values()))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from paths_in([getattr(value, field.name) for field in dataclasses.fields(value) if field.init])


def fingerprint(path: Path) -> str | None:
    """The size and a checksum of a file. A folder, a device or a file that cannot be read has none."""
    try:
        if not path.is_file():
            return None
        size = path.stat().st_size
        checksum = 0
        with path.open("rb") as file:
            for offset in range(0, size, max(PIECE_BYTES, size // PIECES)):
                file.seek(offset)
                checksum = zlib.crc32(file.read(PIECE_BYTES), checksum)
    except (OSError, ValueError):
        return None
    return f"{size}:{checksum:08x}"
