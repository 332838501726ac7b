"""Checking a message's values against its type, at the sender.

A test that is compiled for the type passes ordinary messages. Any other message is then gone through value by value.
"""

import dataclasses
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from typing import Any

from . import codec, forms
from .arrays import is_array, is_array_scalar, is_array_type, numpy
from .schema import describe

ENCODING_ERRORS = (TypeError, ValueError, OverflowError)
_SCALARS = {float: (float, int), int: (int,), bool: (bool,), str: (str,), bytes: (bytes, bytearray, memoryview)}
_NUMPY_KINDS = {float: "fiub", int: "iub", bool: "b"}
_PLAIN = frozenset((float, int, bool, str, bytes, type(None)))


class Checker:
    """Of one port. Call `examine` on a message for which `is_ordinary` is false, or which does not encode."""

    def __init__(self, port: str, kind: Any, warn: Callable[[str], None]) -> None:
        self._port = port
        self._kind = kind
        self._warn = warn
        self._warned: set[str] = set()
        self.is_ordinary = _compile_test(kind, self._warned)

    def examine(self, message: Any) -> None:
        """Warns once of each field that has the wrong type. Raises for a value that cannot arrive."""
        try:
            odd = list(_find_odd(message, self._kind, _title(self._kind)))
        except ENCODING_ERRORS as error:
            raise type(error)(f"{self._port}: {error}") from None
        for place, complaint in odd:
            if place not in self._warned:
                self._warned.add(place)
                self._warn(f"{self._port}: {place} {complaint}. It is sent all the same, and this is said once.")


def is_instance(value: Any, kind: Any) -> bool:
    """For a type that a port may have. Dataclasses match by name."""
    if is_array_type(kind):
        return is_array(value)
    if kind not in _SCALARS:
        return type(value).__name__ == kind.__name__
    return isinstance(value, _SCALARS[kind]) or (
        is_array_scalar(value) and value.dtype.kind in _NUMPY_KINDS.get(kind, "")
    )


# The quick test.


@cache
def _accepted(kind: Any) -> set[type]:
    """The classes that pass for a scalar or a dataclass. `_find_odd` adds those that it meets, such as NumPy's."""
    return {kind}


def _compile_test(kind: Any, warned: set[str]) -> Callable[[Any], bool]:
    """A field that is in `warned`, now or later, may hold any plain value."""
    scope = {"is_plain": _is_plain, "all_are": _all_are, "plain": _PLAIN, "sequences": {list, tuple}}
    scope |= {"warned": warned, "title": _title(kind)}
    return eval(f"lambda message: {_write_test(kind, 'message', scope)}", scope)


def _write_test(kind: Any, value: str, scope: dict[str, Any]) -> str:
    """An expression that is true only if the expression `value` is a `kind`. What it names is put in `scope`."""

    def named(thing: Any) -> str:
        scope[name := f"_{len(scope)}"] = thing
        return name

    match forms.form_of(kind):
        case forms.Anything():
            return f"(type({value}) in plain or is_plain({value}))"
        case forms.Array():
            return f"type({value}) is {named(numpy().ndarray)}"
        case forms.OneTypeOf(options):
            return f"({' or '.join(_write_test(option, value, scope) for option in options)})"
        case forms.OneValueOf(values):
            return f"type({value}) in plain and {value} in {named(values)}"
        case forms.FixedTuple(kinds):
            parts = [_write_test(part, f"{value}[{k}]", scope) for k, part in enumerate(kinds)]
            return " and ".join([f"type({value}) in sequences and len({value}) == {len(parts)}", *parts])
        case forms.Items(_, item):
            each = f"all([{_write_test(item, 'item', scope)} for item in {value}])"
            quick = f"all_are({value}, {item.__name__}) or " if item in (float, int, str) else ""
            return f"type({value}) in sequences and ({quick}{each})"
        case forms.Entries(key, item):
            keys = "type(key) in plain" if key is Any else _write_test(key, "key", scope)
            each = f"all([{keys} and {_write_test(item, 'item', scope)} for key, item in {value}.items()])"
            return f"type({value}) is dict and {codec.ARRAY!r} not in {value} and {each}"
        case forms.Record():
            parts = []
            for name, hint in forms.field_types(kind).items():
                field = f"{value}.{name}"
                is_excused = f"title + {field.removeprefix('message')!r} in warned and is_plain({field})"
                parts.append(f"({_write_test(hint, field, scope)} or {is_excused})")
            return " and ".join([f"type({value}) in {named(_accepted(kind))}", *parts])
        case _:
            return f"type({value}) in {named(_accepted(kind))}"


def _all_are(items: Any, kind: type) -> bool:
    """Adding Python's numbers, or joining text, is several times as fast as asking each item for its type."""
    try:
        return type(items[0]) is kind and type("".join(items) if kind is str else sum(items)) is kind
    except Exception:
        return False


def _is_plain(value: Any, depth: int = 0) -> bool:
    """Whether it needs no declared type to arrive."""
    kind = type(value)
    if kind is dict:
        if codec.ARRAY in value or not _PLAIN.issuperset(map(type, value)):
            return False
        value = value.values()
    elif kind is not list and kind is not tuple:
        return kind in _accepted(Any) or kind in _PLAIN
    return _PLAIN.issuperset(map(type, value)) or (depth < 32 and all(_is_plain(item, depth + 1) for item in value))


# Value by value.


def _find_odd(value: Any, kind: Any, place: str) -> Iterator[tuple[str, str]]:
    """Yields each place that holds the wrong type, and what to say of it."""
    form = forms.form_of(kind)
    options = form.options if isinstance(form, forms.OneTypeOf) else (kind,)
    match = next((option for option in options if _has_form(value, option)), None)
    if match is None:
        shown = f"{value!r:.40}" if type(value) in _PLAIN else f"a value of type {type(value).__name__}"
        yield place, f"should be {_title(kind)}, but holds {shown}"
    elif match is Any and (isinstance(value, Enum) or dataclasses.is_dataclass(value)):
        yield place, f"has no declared type, so its {type(value).__name__} arrives as plain data"
    elif is_array(value) and type(value).__name__ not in ("ndarray", "memmap", "MaskedArray"):
        yield place, f"holds a {type(value).__name__}, which arrives as a plain array"

    form = forms.form_of(match)
    if dataclasses.is_dataclass(type(value)):
        yield from _find_odd_fields(value, next(filter(dataclasses.is_dataclass, options), None), place)
    elif isinstance(value, dict):
        key_kind, item_kind = form if isinstance(form, forms.Entries) else (Any, Any)
        for key, item in value.items():
            _check_key(key, place)
            yield from _find_odd(key, key_kind, f"a key of {place}")
            yield from _find_odd(item, item_kind, f"{place}[…]")
    elif isinstance(value, list | tuple) and isinstance(form, forms.FixedTuple):
        for k, (item, part) in enumerate(zip(value, form.parts, strict=True)):
            yield from _find_odd(item, part, f"{place}[{k}]")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _find_odd(item, form.item if isinstance(form, forms.Items) else Any, f"{place}[…]")
    else:
        _check_leaf(value, place)
        is_exact = type(value).__name__ == "ndarray" or not (is_array(value) or isinstance(value, Enum))
        if (match is Any and is_exact) or match in _SCALARS:
            _accepted(match).add(type(value))


@cache
def _title(kind: Any) -> str:
    return describe(kind)["title"]


def _has_form(value: Any, kind: Any) -> bool:
    """Whether it is a `kind`, whatever it contains."""
    match forms.form_of(kind):
        case forms.Anything():
            return True
        case forms.OneValueOf(values):
            return isinstance(value, str | int | bytes | Enum | None) and value in values
        case forms.FixedTuple(parts):
            return isinstance(value, list | tuple) and len(value) == len(parts)
        case forms.Items():
            return isinstance(value, list | tuple)
        case forms.Entries():
            return isinstance(value, dict)
        case _:
            return is_instance(value, kind)


def _find_odd_fields(value: Any, kind: Any, place: str) -> Iterator[tuple[str, str]]:
    hints = forms.field_types(kind) if kind else {}
    names = [field.name for field in dataclasses.fields(value)]
    if kind and is_instance(value, kind):
        if missing := sorted(hints.keys() - names - forms.field_defaults(kind).keys()):
            yield place, f"holds another class named {kind.__name__}, which lacks {', '.join(missing)}"
        elif hints.keys() == set(names):
            _accepted(kind).add(type(value))
    for name in names:
        try:
            odd = list(_find_odd(getattr(value, name), hints.get(name, Any), f"{place}.{name}"))
        except RecursionError:
            raise ValueError(f"in {place:.80}.{name}, cannot send a value that contains itself") from None
        yield from odd if name in hints else ()


def _check_key(key: Any, place: str) -> None:
    if isinstance(key, tuple) or dataclasses.is_dataclass(key):
        raise TypeError(f"in {place}, cannot send the key {key!r:.40}, a {type(key).__name__}. Use text or numbers.")
    if isinstance(key, str) and key == codec.ARRAY:
        raise ValueError(f"in {place}, cannot send the key {key!r}, which marks an array on the wire. Rename it.")


def _check_leaf(value: Any, place: str) -> None:
    try:
        codec.check_array(value) if is_array(value) else codec.encode(value)
    except ENCODING_ERRORS as error:
        kind = next(kind for kind in ENCODING_ERRORS if isinstance(error, kind))
        cause = f"cannot send text that is not Unicode: {value!r:.40}" if isinstance(error, UnicodeError) else error
        raise kind(f"in {place}, {cause}") from None
