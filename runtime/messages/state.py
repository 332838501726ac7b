"""An actor's `State` as bytes, for swaps, restarts and snapshots. Types are kept, and nothing is pickled."""

import dataclasses
import logging
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import msgpack

from .arrays import is_array, is_array_scalar, numpy

_SEQUENCES = {kind.__name__: kind for kind in (tuple, set, frozenset, bytearray)}
_MAPPINGS = {kind.__name__: kind for kind in (Counter, OrderedDict)}
_FACTORIES = {kind.__name__: kind for kind in (int, float, str, list, dict, set)}


def pack(value: Any) -> bytes:
    """Raises TypeError for a value that cannot be kept."""
    return msgpack.packb(value, default=_tag, strict_types=True)  # pyright: ignore[reportReturnType]


def unpack(data: bytes, namespace: Mapping[str, Any], keep_old_fields: bool = False) -> Any:
    """Classes are found by name: in `namespace`, or else in a module that is imported already.

    With `keep_old_fields`, a dataclass also carries those that its class no longer has, for `migrate` to read.
    """

    def untag(_: int, inner: bytes) -> Any:
        tag, *parts = unpack(inner, namespace, keep_old_fields)
        return _rebuild(tag, parts, namespace, keep_old_fields)

    return msgpack.unpackb(data, ext_hook=untag, strict_map_key=False)


def _tag(value: Any) -> msgpack.ExtType:
    return msgpack.ExtType(0, pack(_take_apart(value)))


def _take_apart(value: Any) -> list[Any]:
    kind: Any = type(value)
    if (is_array(value) or is_array_scalar(value)) and value.dtype.kind not in "OV":
        return ["array" if is_array(value) else "scalar", value.dtype.str, list(value.shape), value.tobytes()]
    if dataclasses.is_dataclass(type(value)):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
        return ["record", kind.__module__, kind.__qualname__, fields]
    if hasattr(kind, "_asdict"):
        return ["record", kind.__module__, kind.__qualname__, value._asdict()]
    if isinstance(value, Enum):
        return ["enum", kind.__module__, kind.__qualname__, value.value]
    if kind in _SEQUENCES.values():
        return [kind.__name__, list(value)]
    if kind in _MAPPINGS.values():
        return [kind.__name__, dict(value)]
    if kind is deque:
        return ["deque", list(value), value.maxlen]
    if kind is defaultdict and value.default_factory in _FACTORIES.values():
        return ["defaultdict", value.default_factory.__name__, dict(value)]
    if kind in (int, complex) or isinstance(value, Path):  # an int comes here if it is past 64 bits
        return ["path" if isinstance(value, Path) else kind.__name__, str(value)]
    raise TypeError(
        f"a {kind.__name__} cannot be kept as State. Use numbers, text, arrays, containers and dataclasses, "
        "or make it a plain attribute that start() creates."
    )


def _rebuild(tag: str, parts: list[Any], namespace: Mapping[str, Any], keep_old_fields: bool) -> Any:
    match tag, parts:
        case "array" | "scalar", [dtype, shape, data]:
            array = numpy().frombuffer(data, dtype).reshape(shape).copy()
            return array if tag == "array" else array[()]
        case "record", [module, name, fields]:
            return _rebuild_record(_find_class(module, name, namespace), fields, keep_old_fields)
        case "enum", [module, name, value]:
            kind = _find_class(module, name, namespace)
            try:
                return value if kind is None else kind(value)
            except ValueError:
                return Unmatched(value=value)
        case "deque", [items, maxlen]:
            return deque(items, maxlen)
        case "defaultdict", [factory, items]:
            return defaultdict(_FACTORIES[factory], items)
    return {**_SEQUENCES, **_MAPPINGS, "int": int, "complex": complex, "path": Path}[tag](parts[0])


def _find_class(module: str, name: str, namespace: Mapping[str, Any]) -> Any:
    first, *rest = name.split(".")
    nearby = [namespace, *(vars(value) for value in namespace.values() if type(value) is type(sys))]
    known = [vars(sys.modules[module])] if module in sys.modules else []
    kind = next((scope[first] for scope in known + nearby if isinstance(scope.get(first), type)), None)
    kind = kind or _find_moved_class(module, first)
    for part in rest:
        kind = getattr(kind, part, None)
    return kind


def _find_moved_class(module: str, name: str) -> type | None:
    """Return the class of this name that is now in another imported module of the same package, if only one is."""
    package = module.partition(".")[0] + "."
    scopes = [vars(other) for path, other in list(sys.modules.items()) if path.startswith(package) and other]
    found = {scope[name] for scope in scopes if isinstance(scope.get(name), type)}
    return found.pop() if len(found) == 1 else None


def _rebuild_record(kind: Any, values: dict[str, Any], keep_old_fields: bool) -> Any:
    """New fields take their defaults. If the class is gone or needs more, `migrate` gets a dict."""
    is_tuple = hasattr(kind, "_fields")
    if not is_tuple and not hasattr(kind, "__dataclass_fields__"):
        return Unmatched(values)
    names = list(kind._fields) if is_tuple else [field.name for field in dataclasses.fields(kind)]
    fields = _defaults(kind, set(names) - values.keys()) | {name: values[name] for name in names if name in values}
    dropped = {name: value for name, value in values.items() if name not in names}
    keeps_dropped = keep_old_fields and bool(kind.__dictoffset__) and not is_tuple
    may_be_renamed = dropped and fields.keys() - values.keys()
    if len(fields) < len(names) or (may_be_renamed and keep_old_fields and not keeps_dropped):
        return Unmatched(values)
    if may_be_renamed and not keep_old_fields:
        lost = f"the State's {kind.__name__} loses {', '.join(dropped)}"
        logging.getLogger("actor.swap").warning("%s. If that was renamed, convert it in migrate(self, state).", lost)
    if is_tuple:
        return kind(**fields)
    record = object.__new__(kind)
    for name, value in (fields | dropped if keeps_dropped else fields).items():
        object.__setattr__(record, name, value)
    return record


def _defaults(kind: Any, names: set[str]) -> dict[str, Any]:
    if hasattr(kind, "_fields"):
        return {name: value for name, value in kind._field_defaults.items() if name in names}
    defaults = {
        field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        for field in dataclasses.fields(kind)
        if field.name in names
    }
    return {name: value for name, value in defaults.items() if value is not dataclasses.MISSING}


class Unmatched(dict[str, Any]):
    """What the new code has no class for, or a class with other fields. It reads as a dict, or by attribute."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the old value has no field {name!r}, only {', '.join(self)}")
        return self[name]


def holds_unmatched(value: Any) -> bool:
    if isinstance(value, dict):
        return isinstance(value, Unmatched) or any(map(holds_unmatched, value.values()))
    if dataclasses.is_dataclass(value):
        return any(holds_unmatched(getattr(value, field.name)) for field in dataclasses.fields(value))
    return isinstance(value, list | tuple | deque) and any(map(holds_unmatched, value))
