"""The classes of `protocol` as msgpack: each is an array of its name and its fields."""

from collections.abc import Callable
from functools import cache
from typing import Any, get_args, get_origin

import msgpack

from .. import protocol
from ..graph import ActorSpec
from ..protocol import Ack, Commit, Data, Frame, Handle, Letter, Packet, SharedData

Record = Packet | Letter | Frame | Commit
Convert = Callable[[Any], Any]
CLASSES: dict[str, Any] = {name: kind for name, kind in vars(protocol).items() if hasattr(kind, "_fields")}
FLAT: dict[type, str] = {kind: kind.__name__ for kind in (Data, SharedData, Ack)}  # these pack as they are
HANDLE = SharedData._fields.index("handle")


def packer() -> Callable[[Record], bytes]:
    """A function for one thread to use."""
    pack = msgpack.Packer().pack
    return lambda record: pack(_take_apart(record))


def unpack(data: bytes) -> Record:
    parts = msgpack.unpackb(data, strict_map_key=False)
    return tuple.__new__(Data, parts[1]) if parts[0] == "Data" else _build(parts)


def _take_apart(record: Any) -> tuple[str, Any]:
    kind = type(record)
    if kind in FLAT:
        return FLAT[kind], record
    if nested := _nested(kind, _take_apart):
        record = list(record)
        for place, convert in nested:
            record[place] = convert(record[place])
    return kind.__name__, record


def _build(parts: list[Any]) -> Any:
    name, fields = parts
    kind = CLASSES[name]
    if kind is SharedData:
        fields[HANDLE] = tuple.__new__(Handle, fields[HANDLE])
    elif kind not in FLAT:
        for place, convert in _nested(kind, _build):
            fields[place] = convert(fields[place])
    return tuple.__new__(kind, fields)


@cache
def _nested(kind: type, convert_record: Convert) -> list[tuple[int, Convert]]:
    """The fields that hold other records, and how to convert each."""
    converters = (_converter(hint, convert_record) for hint in kind.__annotations__.values())
    return [(place, convert) for place, convert in enumerate(converters) if convert]


def _converter(hint: Any, convert_record: Convert) -> Convert | None:
    origin = get_origin(hint)
    arguments = get_args(hint)
    if hint is ActorSpec:
        return vars if convert_record is _take_apart else lambda fields: ActorSpec(**fields)
    if origin is list and (item := _converter(arguments[0], convert_record)):
        return lambda items: list(map(item, items))
    if origin is dict and (entry := _converter(arguments[1], convert_record)):
        return lambda entries: {key: entry(value) for key, value in entries.items()}
    if any(hasattr(option, "_fields") for option in arguments or [hint]):
        return lambda record: None if record is None else convert_record(record)
    return None
