"""Messages on the wire: a msgpack map by field name. Nothing is ever pickled."""

import dataclasses
import types
from collections.abc import Callable
from enum import Enum
from functools import cache
from pathlib import PurePath
from typing import Any, Union, get_args, get_origin, get_type_hints

import msgpack
import numpy as np

ARRAY = "__ndarray__"  # the key that marks a map as an array, and holds its dtype


def encode(message: Any) -> bytes:
    return msgpack.packb(message, default=_simplify)  # pyright: ignore[reportReturnType]


def decode(payload: bytes) -> Any:
    """Plain dicts, lists and arrays. `builder` turns them into a message type."""
    return msgpack.unpackb(payload, object_hook=_restore_array, strict_map_key=False)


def _simplify(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: getattr(value, name) for name in field_types(type(value))}
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "OV":
            raise TypeError(f"cannot send an array of dtype {value.dtype}: use numbers, booleans or strings")
        return {ARRAY: value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, PurePath):
        return str(value)
    raise TypeError(f"cannot send a value of type {type(value).__name__}: {value!r:.80}")


def _restore_array(entries: dict[Any, Any]) -> Any:
    if ARRAY not in entries:
        return entries
    return np.frombuffer(entries["data"], entries[ARRAY]).reshape(entries["shape"]).copy()


@cache
def field_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _same(value: Any) -> Any:
    return value


@cache
def builder(kind: Any) -> Callable[[Any], Any]:
    """The function that turns decoded data into a `kind`, which `schema.describe` has accepted."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, types.UnionType):
        present = builder(next(option for option in arguments if option is not type(None)))
        return _same if present is _same else lambda value: None if value is None else present(value)
    if origin is tuple and arguments and arguments[-1] is not ...:
        parts = [builder(argument) for argument in arguments]
        return lambda values: tuple(build(value) for build, value in zip(parts, values, strict=True))
    if origin in (list, tuple):
        item = builder(arguments[0]) if arguments else _same
        return _same if item is _same and origin is list else lambda values: origin(map(item, values))
    if origin is dict and arguments:
        key, item = map(builder, arguments)
        return lambda entries: {key(k): item(v) for k, v in entries.items()}
    if isinstance(kind, type) and issubclass(kind, Enum):
        return kind
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return _dataclass_builder(kind)
    return _same


def _dataclass_builder(kind: type) -> Callable[[dict[str, Any]], Any]:
    nested = {name: builder(hint) for name, hint in field_types(kind).items() if builder(hint) is not _same}

    def build(entries: dict[str, Any]) -> Any:
        # The sender's constructor has run already. Running it again could change the fields.
        message = object.__new__(kind)
        for name, value in entries.items():
            object.__setattr__(message, name, nested[name](value) if name in nested else value)
        return message

    return build
