"""A message type as JSON Schema. Two types match when their schemas do: by name and fields, not identity."""

import dataclasses
import types
from enum import Enum
from typing import Any, Literal, Union, get_args, get_origin

from .arrays import is_array_type
from .codec import field_defaults, field_types

Schema = dict[str, Any]

_SCALARS: dict[Any, Schema] = {
    float: {"title": "float", "type": "number"},
    int: {"title": "int", "type": "integer"},
    bool: {"title": "bool", "type": "boolean"},
    str: {"title": "str", "type": "string"},
    bytes: {"title": "bytes", "type": "string", "contentEncoding": "base64"},
    type(None): {"title": "None", "type": "null"},
    Any: {"title": "Any"},
}


def describe(kind: Any, inside: tuple[type, ...] = ()) -> Schema:
    """Raises TypeError for a type that cannot be sent."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if is_array_type(origin):
        return {"title": "ndarray"}
    if origin in _SCALARS:
        return _SCALARS[origin]
    if origin is Literal:
        return {"title": f"one of {list(arguments)}", "enum": list(arguments)}
    parts = [describe(argument, inside) for argument in arguments if argument is not ...]
    titles = [part["title"] for part in parts]
    if origin in (Union, types.UnionType):
        present = [option for option in arguments if option is not type(None)]
        if len(present) > 1 and not all(option in _SCALARS or is_array_type(option) for option in present):
            raise TypeError(f"a receiver cannot tell {' from '.join(titles)}. Give each its own optional field.")
        return {"title": " | ".join(sorted(titles)), "anyOf": sorted(parts, key=lambda part: part["title"])}
    if origin is tuple and arguments and arguments[-1] is not ...:
        return {"title": f"tuple[{', '.join(titles)}]", "type": "array", "prefixItems": parts}
    if origin in (list, tuple):
        item = parts[0] if parts else _SCALARS[Any]
        return {"title": f"list[{item['title']}]", "type": "array", "items": item}
    if origin is dict:
        key, item = parts or (_SCALARS[Any], _SCALARS[Any])
        if key.get("type") in ("array", "object"):
            raise TypeError(f"a dict's keys must be text or numbers, not {key['title']}")
        return {"title": f"dict[{key['title']}, {item['title']}]", "type": "object", "additionalProperties": item}
    if isinstance(kind, type) and issubclass(kind, Enum):
        return {"title": kind.__name__, "enum": sorted((member.value for member in kind), key=str)}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        if kind in inside:
            raise TypeError(f"{kind.__name__} contains itself. Flatten it into a list.")
        fields = {name: describe(hint, (*inside, kind)) for name, hint in field_types(kind).items()}
        schema = {"title": kind.__name__, "type": "object", "properties": fields}
        return schema | {"defaulted": list(defaults)} if (defaults := field_defaults(kind)) else schema
    raise TypeError(
        f"{getattr(kind, '__name__', kind)} cannot be sent. "
        "Use numbers, strings, bytes, NumPy arrays, enums, optionals, lists, dicts and dataclasses."
    )


def difference(sent: Schema, expected: Schema) -> str | None:
    """The first way in which two schemas differ, in words."""
    if sent == expected:
        return None
    if sent["title"] != expected["title"]:
        return f"{sent['title']} is sent but {expected['title']} is expected"
    if "properties" in sent and "properties" in expected:
        return _field_difference(sent, expected)
    ours, theirs = _parts(sent), _parts(expected)
    if not ours or len(ours) != len(theirs):
        return f"the two definitions of {sent['title']} differ"
    return next(filter(None, map(difference, ours, theirs)), None)


def _field_difference(sent: Schema, expected: Schema) -> str | None:
    """A field with a default may be missing from the other side, so that a type can gain one."""
    ours, theirs = sent["properties"], expected["properties"]
    for name in sorted(ours.keys() ^ theirs.keys()):
        side, schema = ("sender", sent) if name in ours else ("receiver", expected)
        if name not in schema.get("defaulted", ()):
            return f"only the {side}'s {sent['title']} has the field {name!r}"
    for name in ours:
        if name in theirs and (inner := difference(ours[name], theirs[name])):
            return f"in {sent['title']}.{name}, {inner}"
    return None


def _parts(schema: Schema) -> list[Schema]:
    """The types inside a container or a union."""
    inner = [schema[key] for key in ("items", "additionalProperties") if key in schema]
    return inner or schema.get("prefixItems") or schema.get("anyOf", [])
