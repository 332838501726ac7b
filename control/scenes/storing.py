"""Storing nested dataclasses in a plan's archive: their structure as JSON, and each array as a member of its own.

The fields' names are thus part of the format. A class that is stored may gain a field only with a default.
"""

import json
from dataclasses import fields, is_dataclass
from math import isfinite
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from ..plans.archive import Arrays


def store(name: str, value: Any) -> Arrays:
    """Return the members of an archive that hold `value`. Their names all begin with `name`."""
    arrays: Arrays = {}

    def plain(item: Any, path: str) -> Any:
        if is_dataclass(item):
            return {field.name: plain(getattr(item, field.name), f"{path}.{field.name}") for field in fields(item)}
        if isinstance(item, list | tuple):
            return [plain(each, f"{path}.{index}") for index, each in enumerate(item)]
        if isinstance(item, np.ndarray):
            arrays[path] = item
            return path
        return item.item() if isinstance(item, np.generic) else item

    arrays[name] = np.array(json.dumps(plain(value, name)))
    return arrays


def restore(name: str, kind: Any, arrays: Arrays) -> Any:
    """Undo `store`, given the value's type. Call it within `reading_a_plan`, since damage may raise anything."""
    return _restore(json.loads(str(arrays[name])), kind, arrays)


def _restore(plain: Any, kind: Any, arrays: Arrays) -> Any:
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin is UnionType:
        (given,) = set(arguments) - {NoneType}
        return None if plain is None else _restore(plain, given, arrays)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _restore(item, hints[name], arrays) for name, item in plain.items()})
    if origin in (list, tuple):
        kinds = arguments[:1] * len(plain) if origin is list or arguments[-1] is ... else arguments
        return origin(_restore(item, each, arrays) for item, each in zip(plain, kinds, strict=True))
    if kind is np.ndarray:
        if not np.isfinite(arrays[plain]).all():
            raise ValueError(f"{plain} holds something other than numbers")
        return arrays[plain]
    if kind is float and isfinite(plain):
        return float(plain)
    if type(plain) is not kind and not (origin is Literal and plain in arguments):
        raise ValueError(f"{plain!r} is no {kind}")
    return plain
