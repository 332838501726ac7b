"""A recording's values for other programs: as JSON, and as CSV for spreadsheets."""

import csv
from collections.abc import Iterator
from typing import IO, Any

from ..messages.arrays import is_array
from ..messages.plain import to_list
from .columns import TIME, Place, fields_of, name_columns
from .parts import ImageFile, Pixels, with_ros_images
from .reader import Recording

MOST_COLUMNS = 256  # for one array. A larger one is named, not spelt out.


class _Named(str):
    """A cell that says what is there, in place of holding it."""


class _Empty(str):
    """A list or mapping with nothing in it."""


def export_csv(recording: Recording, topic: str, file: IO[str]) -> tuple[int, list[str]]:
    """Returns the number of messages, and the columns that only name some of their values.

    It reads the topic twice, since a later message may have columns that the first one lacks.
    """
    is_filled: dict[Place, bool] = {}
    named: set[Place] = set()
    for message in recording.messages(topic):
        for place, cell in _cells(with_ros_images(message.value)):
            is_filled[place] = is_filled.get(place) or not (cell is None or isinstance(cell, _Empty))
            if isinstance(cell, _Named):
                named.add(place)
    # Where a field is spread over columns, blanks in those are enough to show that it is None or empty.
    spread = {place[:k] for place in is_filled for k in range(len(place))}
    names = name_columns(place for place in is_filled if is_filled[place] or place not in spread)
    writer, count = csv.writer(file), 0
    writer.writerow(map(_as_text, [TIME, *names.values()]))
    for count, message in enumerate(recording.messages(topic), 1):  # noqa: B007
        row = dict(_cells(with_ros_images(message.value)))
        writer.writerow([message.time, *(_as_text(row.get(place)) for place in names)])
    return count, [name for place, name in names.items() if place in named]


def _cells(value: Any, within: Place = ()) -> Iterator[tuple[Place, Any]]:
    for place, item in fields_of(value, within):
        if isinstance(item, Pixels):
            item = _Named(f"({item.array.dtype} image of shape {item.array.shape})")
        elif isinstance(item, ImageFile):
            item = _Named(f"({item.media_type} of {len(item.data)} bytes)")
        elif is_array(item) and item.size > MOST_COLUMNS:
            item = _Named(f"({item.dtype} array of shape {item.shape})")
        elif is_array(item):
            item = to_list(item) if item.size else []
        if isinstance(item, list) and item:
            for k, inner in enumerate(item):
                yield from _cells(inner, (*place, ("item", k)))
        elif isinstance(item, list | dict):
            yield place, _Empty(item)
        else:
            yield place, _Named(f"({len(item)} bytes)") if isinstance(item, bytes) else item


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe tells it not to."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else cell
