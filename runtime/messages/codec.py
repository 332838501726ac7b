"""Messages on the wire: a msgpack map by field name. Nothing is ever pickled."""

import dataclasses
from collections.abc import Callable
from enum import Enum
from functools import cache, lru_cache
from pathlib import PurePath
from typing import Any, TypeVar

import msgpack

from ..problems import BadInput
from . import forms
from .arrays import is_array, is_array_scalar, numpy
from .forms import field_defaults, field_types

ARRAY = "__ndarray__"  # the key that marks a map as an array, and holds its dtype
LARGE_ARRAY = 64 * 1024  # bytes from which an array travels beside its message
LARGEST_MESSAGE = 64 * 1024**2


class Undecodable(BadInput, ValueError):
    """Bytes that no `encode` has made."""


class Parcel:
    """A message whose large arrays are kept apart, as flat buffers of bytes."""

    def __init__(self, skeleton: bytes, parts: list[Any]) -> None:
        self.skeleton = skeleton
        self.parts = parts
        self.size = len(skeleton) + sum(map(len, parts))

    def __len__(self) -> int:
        return self.size


Payload = bytes | Parcel
P = TypeVar("P", bound=Payload)


class Encoder:
    """Makes parcels of messages that have large arrays. The parts are views of the sender's arrays."""

    def __init__(self) -> None:
        self._pack = msgpack.Packer(default=self._simplify).pack
        self._parts: list[Any] = []

    def encode(self, message: Any) -> Payload:
        try:
            skeleton = self._pack(message)
        except BaseException:
            self._parts = []
            raise
        if not self._parts:
            return skeleton
        parts = self._parts
        self._parts = []
        return Parcel(skeleton, parts)

    def _simplify(self, value: Any) -> Any:
        kind = type(value)
        if to_map := _TO_MAP.get(kind):
            return to_map(value)
        if kind in _PLAIN_ARRAY and (text := _DTYPE_TEXTS.get(value.dtype)):  # as below, for what has passed there
            if value.nbytes < LARGE_ARRAY:
                return {ARRAY: text, "shape": value.shape, "data": value.tobytes()}
        elif is_array(value) and value.nbytes >= LARGE_ARRAY:
            text = _describe_array(value)
        else:
            return _simplify(value)
        self._parts.append(value.ravel().view("u1"))
        return {ARRAY: text, "shape": value.shape, "part": len(self._parts) - 1}


def encode(message: Any) -> bytes:
    return msgpack.packb(message, default=_simplify)  # pyright: ignore[reportReturnType]


def decode(payload: Payload) -> Any:
    """Plain dicts, lists and arrays. `builder` turns them into a message type. Raises Undecodable."""
    if not isinstance(payload, Parcel):
        try:
            return msgpack.unpackb(payload, object_hook=_restore_array, strict_map_key=False)
        except Exception:
            return _decode_odd_keys(payload, _restore_array)

    def restore(entries: dict[Any, Any]) -> Any:
        if ARRAY not in entries:
            return entries
        if "part" in entries:
            return numpy().ndarray(entries["shape"], _dtype(entries[ARRAY])[1], payload.parts[entries["part"]])
        return _restore_array(entries)

    return _decode_skeleton(payload.skeleton, restore)


def _decode_skeleton(data: bytes, restore: Callable[[dict[Any, Any]], Any]) -> Any:
    try:
        return msgpack.unpackb(data, object_hook=restore, strict_map_key=False)
    except TypeError:
        return _decode_odd_keys(data, restore)


def _decode_odd_keys(data: bytes, restore: Callable[[dict[Any, Any]], Any]) -> Any:
    """A key that was a tuple or a dataclass arrives as a list or a map, and must become a tuple to serve again."""

    def hashable(key: Any) -> Any:
        return (
            tuple(map(hashable, key.values() if isinstance(key, dict) else key)) if type(key) in (list, dict) else key
        )

    def make_map(pairs: list[tuple[Any, Any]]) -> Any:
        return restore({hashable(key): value for key, value in pairs})

    try:
        return msgpack.unpackb(data, object_pairs_hook=make_map, strict_map_key=False)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # NumPy raises many kinds for a dtype that is none
        raise Undecodable(None, f"a message is damaged, and does not decode: {error!r:.200}") from None


def flatten(payload: Payload) -> bytes:
    if not isinstance(payload, Parcel):
        return payload

    def fill(entries: dict[Any, Any]) -> Any:
        if ARRAY in entries and "part" in entries:
            entries["data"] = memoryview(payload.parts[entries.pop("part")])
        return entries

    return msgpack.packb(_decode_skeleton(payload.skeleton, fill), buf_size=payload.size + 256)  # pyright: ignore


def check_size(port: str, payload: P) -> P:
    if len(payload) > LARGEST_MESSAGE:
        size = len(payload) / 1024**2
        limit = LARGEST_MESSAGE // 1024**2
        raise ValueError(f"a message of {size:.1f} MiB on {port!r} is past the limit of {limit} MiB. Send it in parts.")
    return payload


_TO_MAP: dict[type, Callable[[Any], dict[str, Any]]] = {}  # by dataclass
_PLAIN_ARRAY: set[type] = set()  # NumPy's own class, once an array has been sent
_DTYPE_TEXTS: dict[Any, str] = {}  # for each dtype that has been sent


def _simplify(value: Any) -> Any:
    kind = type(value)
    if is_array(value):
        return {ARRAY: _describe_array(value), "shape": value.shape, "data": value.tobytes()}
    if kind not in _TO_MAP and dataclasses.is_dataclass(kind):  # written out, it takes a third of a loop's time
        entries = ", ".join(f"{field.name!r}: message.{field.name}" for field in dataclasses.fields(kind))
        _TO_MAP[kind] = eval(f"lambda message: {{{entries}}}")
    if kind in _TO_MAP:
        return _TO_MAP[kind](value)
    if is_array_scalar(value) and value.dtype.char not in "gGmMV":  # these have no item that says the same
        return value.item()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, int):
        raise OverflowError(f"cannot send an integer past the limits {-(2**63)} and {2**64 - 1}. Send it as text.")
    raise TypeError(f"cannot send a value of type {kind.__name__}: {value!r:.80}")


def _describe_array(array: Any) -> str:
    check_array(array)
    _PLAIN_ARRAY.add(numpy().ndarray)
    return _DTYPE_TEXTS.setdefault(array.dtype, array.dtype.str)


def check_array(array: Any) -> None:
    if array.dtype.kind in "OVT":  # these hold pointers or fields, which their bytes and dtype.str do not carry
        raise TypeError(f"cannot send an array of dtype {array.dtype}: use numbers, booleans or fixed-width strings")
    if hasattr(array, "mask") and array.mask.any():
        raise TypeError("cannot send a masked array, whose mask would be lost. Send `filled()`, or the mask beside it.")


def _restore_array(entries: dict[Any, Any]) -> Any:
    if ARRAY not in entries or type(data := entries.get("data")) is not bytes or "shape" not in entries:
        return entries
    make, dtype = _dtype(entries[ARRAY])
    array = make(entries["shape"], dtype, data)
    if array.nbytes != len(data):
        raise ValueError(f"an array of {array.nbytes} bytes has {len(data)}")
    return array.copy()


@lru_cache(maxsize=256)
def _dtype(text: str) -> tuple[Any, Any]:
    """The class of arrays, and a dtype that is safe to read from bytes."""
    if (dtype := numpy().dtype(text)).hasobject:
        raise ValueError(f"no array of dtype {dtype} can be sent")
    return numpy().ndarray, dtype


def _same(value: Any) -> Any:
    return value


@cache
def builder(kind: Any) -> Callable[[Any], Any]:
    """The function that turns decoded data into a `kind`, which `schema.describe` has accepted.

    A value of another type, of which the sender has warned, is left as it came.
    """
    match forms.form_of(kind):
        case forms.OneTypeOf(options):
            present = builder(next(option for option in options if option is not type(None)))
            return _same if present is _same else lambda value: None if value is None else present(value)
        case forms.FixedTuple(parts):
            return _tuple_builder([builder(part) for part in parts])
        case forms.Items(container, item):
            return _items_builder(container, builder(item))
        case forms.Entries(key, item):
            return _entries_builder(builder(key), builder(item))
        case forms.Member():
            return _enum_builder(kind)
        case forms.Record():
            return _dataclass_builder(kind)
        case _:
            return _same


def _items_builder(container: type, item: Callable[[Any], Any]) -> Callable[[Any], Any]:
    if item is _same and container is list:
        return _same
    return lambda values: container(map(item, values)) if type(values) is list or _has_rows(values) else values


def _entries_builder(key: Callable[[Any], Any], item: Callable[[Any], Any]) -> Callable[[Any], Any]:
    if key is _same and item is _same:
        return _same
    return lambda entries: {key(k): item(v) for k, v in entries.items()} if type(entries) is dict else entries


def _has_rows(value: Any) -> bool:
    return is_array(value) and value.ndim > 0


def _tuple_builder(parts: list[Callable[[Any], Any]]) -> Callable[[Any], Any]:
    def build(values: Any) -> Any:
        if type(values) is not list and not _has_rows(values):
            return values
        if len(values) != len(parts):
            return tuple(values)
        return tuple([part(value) for part, value in zip(parts, values, strict=True)])

    return build


def _enum_builder(kind: type[Enum]) -> Callable[[Any], Any]:
    def build(value: Any) -> Any:
        try:
            return kind(value)
        except ValueError:  # a member's value that is a tuple comes as a list
            return next((member for member in kind if type(value) is list and member.value == tuple(value)), value)

    return build


def _dataclass_builder(kind: type) -> Callable[[Any], Any]:
    nested = [(name, builder(hint)) for name, hint in field_types(kind).items() if builder(hint) is not _same]
    names = field_types(kind).keys()
    defaults = field_defaults(kind)
    required = names - defaults.keys()
    create = object.__new__
    assign = object.__setattr__
    has_plain_fields = not any(hasattr(getattr(kind, name, None), "__set__") for name in names)  # so no slots

    def build(entries: Any) -> Any:
        if type(entries) is not dict:
            return entries
        is_other_version = entries.keys() != names
        if is_other_version and not entries.keys() >= required:
            return entries
        for name, inner in nested:
            if name in entries:
                entries[name] = inner(entries[name])
        if is_other_version:
            entries = {name: entries[name] if name in entries else defaults[name]() for name in names}
        message = create(kind)  # the sender's constructor has run already. Running it again could change the fields.
        if has_plain_fields and entries:
            assign(message, "__dict__", entries)
        else:
            for name, value in entries.items():
                assign(message, name, value)
        return message

    return build
