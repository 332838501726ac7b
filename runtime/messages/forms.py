"""What a type annotation says of a message. The codec, the schema and the checks of values all read it from here.

The forms are named tuples, so tell them apart by `match`. One with no fields is false, as `()` is.
"""

import dataclasses
import types
from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from .arrays import is_array_type

SCALARS = (float, int, bool, str, bytes, type(None))


class Anything(NamedTuple):
    """It is `Any`."""


class Scalar(NamedTuple):
    kind: type


class Array(NamedTuple):
    """It is a NumPy array, of any shape and dtype."""


class OneValueOf(NamedTuple):
    """It is a `Literal`."""

    values: tuple[Any, ...]


class OneTypeOf(NamedTuple):
    """It is a union, or an optional."""

    options: tuple[Any, ...]


class FixedTuple(NamedTuple):
    parts: tuple[Any, ...]


class Items(NamedTuple):
    """It is a list, or a tuple of any length."""

    container: type
    item: Any


class Entries(NamedTuple):
    """It is a dict."""

    key: Any
    item: Any


class Member(NamedTuple):
    kind: type[Enum]


class Record(NamedTuple):
    """It is a dataclass."""

    kind: type


Form = Anything | Scalar | Array | OneValueOf | OneTypeOf | FixedTuple | Items | Entries | Member | Record


def form_of(kind: Any) -> Form | None:
    """Return the outermost form of an annotation, or None if no message can have that type."""
    origin = get_origin(kind) or kind
    arguments = get_args(kind)
    if kind is Any:
        return Anything()
    if kind in SCALARS:
        return Scalar(kind)
    if is_array_type(origin):
        return Array()
    if origin is Literal:
        return OneValueOf(arguments)
    if origin in (Union, types.UnionType):
        return OneTypeOf(arguments)
    if origin is tuple and arguments and arguments[-1] is not ...:
        return FixedTuple(arguments)
    if origin in (list, tuple):
        return Items(origin, arguments[0] if arguments else Any)
    if origin is dict:
        return Entries(*(arguments or (Any, Any)))
    if isinstance(kind, type) and issubclass(kind, Enum):
        return Member(kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return Record(kind)
    return None


@cache
def field_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def field_defaults(kind: type) -> dict[str, Callable[[], Any]]:
    """For each field that has a default, the function that makes it."""
    makers: dict[str, Callable[[], Any]] = {}
    for field in dataclasses.fields(kind):
        if field.default_factory is not dataclasses.MISSING:
            makers[field.name] = field.default_factory
        elif field.default is not dataclasses.MISSING:
            makers[field.name] = lambda default=field.default: default
    return makers
