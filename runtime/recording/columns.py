"""A topic as a table: which columns its messages make, and what each is called."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from math import nan
from typing import Any

from ..messages.arrays import is_array, numpy

TIME = "log_time"
Place = tuple[tuple[str, Any], ...]  # the way to a value: ("key", name) for a field or key, ("item", k) for a list


def name_columns(places: Iterable[Place]) -> dict[Place, str]:
    """Dotted names. Any that two columns would share, or that the message's time has, is spelt out in full."""
    names = {place: _dotted(place) for place in places}
    uses = Counter([TIME, *names.values()])
    return {place: name if uses[name] == 1 else _in_full(place) for place, name in names.items()}


def _dotted(place: Place) -> str:
    return "".join(f"[{step}]" if kind == "item" else f".{step}" for kind, step in place).removeprefix(".") or "value"


def _in_full(place: Place) -> str:
    return "message" + "".join(f"[#{step}]" if kind == "item" else f"[{step!r}]" for kind, step in place)


def fields_of(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Everything in it that is not a mapping, and each empty mapping below the top."""
    if isinstance(value, dict) and (value or not place):
        for key, item in value.items():
            yield from fields_of(item, (*place, ("key", key if key == key else nan)))  # one NaN, so one column
    else:
        yield place, value


def to_arrays(messages: Sequence[tuple[float, Any]], declared: Iterable[str]) -> dict[str, Any]:
    """From each message's time and value. With no message, the `declared` fields are empty."""
    rows = [{place: item for place, item in fields_of(value) if not _is_empty_mapping(item)} for _, value in messages]
    places = dict.fromkeys(place for row in rows for place in row) if rows else [(("key", name),) for name in declared]
    columns = {name: _column([row.get(place) for row in rows]) for place, name in name_columns(places).items()}
    return {TIME: numpy().array([time for time, _ in messages]), **columns}


def _is_empty_mapping(value: Any) -> bool:
    return isinstance(value, dict) and not value


def _column(values: list[Any]) -> Any:
    np = numpy()
    present = [value for value in values if value is not None]
    try:
        column = np.array(present)
        if len(present) < len(values) and present and column.dtype.kind in "iuf":
            column, numbers = np.full((len(values), *column.shape[1:]), np.nan), column
            column[[value is not None for value in values]] = numbers
        if len(column) == len(values) and _holds(column.dtype.kind, present):
            return column
    except (ValueError, TypeError):
        pass
    return np.fromiter(values, object, len(values))


def _holds(kind: str, value: Any) -> bool:
    """NumPy would turn numbers among text into text, round a large integer among floats, and trim trailing NULs."""
    if isinstance(value, list):
        return all(_holds(kind, item) for item in value)
    if is_array(value):
        if value.dtype.kind in "iu" and kind in "fc":
            return not value.size or max(int(value.max()), -int(value.min())) <= 2**53
        return kind != "S" and (kind != "U" or value.dtype.kind == "U")
    if kind == "U":
        return isinstance(value, str) and not value.endswith("\0")
    return kind != "S" and (kind not in "fc" or not isinstance(value, int) or abs(value) <= 2**53)
