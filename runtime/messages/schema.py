"""A message type as JSON Schema. Types match by name and fields, not identity, and they may gain fields."""

from collections.abc import Iterator
from typing import Any, Literal

from . import forms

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
    match forms.form_of(kind):
        case forms.Anything() | forms.Scalar():
            return _SCALARS[kind]
        case forms.Array():
            return {"title": "ndarray"}
        case forms.OneValueOf(values):
            return {"title": f"one of {list(values)}", "enum": list(values)}
        case forms.OneTypeOf(options):
            return _describe_union(options, inside)
        case forms.FixedTuple(kinds):
            parts = [describe(part, inside) for part in kinds]
            titles = ", ".join(part["title"] for part in parts)
            return {"title": f"tuple[{titles}]", "type": "array", "prefixItems": parts}
        case forms.Items(_, item_kind):
            item = describe(item_kind, inside)
            return {"title": f"list[{item['title']}]", "type": "array", "items": item}
        case forms.Entries(key_kind, item_kind):
            key = describe(key_kind, inside)
            item = describe(item_kind, inside)
            if key.get("type") in ("array", "object"):
                raise TypeError(f"a dict's keys must be text or numbers, not {key['title']}")
            return {"title": f"dict[{key['title']}, {item['title']}]", "type": "object", "additionalProperties": item}
        case forms.Member():
            return {"title": kind.__name__, "enum": sorted((member.value for member in kind), key=str)}
        case forms.Record():
            return _describe_record(kind, inside)
        case None:
            fix = "Use numbers, strings, bytes, NumPy arrays, enums, optionals, lists, dicts and dataclasses."
            raise TypeError(f"{getattr(kind, '__name__', kind)} cannot be sent. {fix}")


def _describe_union(options: tuple[Any, ...], inside: tuple[type, ...]) -> Schema:
    parts = [describe(option, inside) for option in options]
    titles = [part["title"] for part in parts]
    present = [forms.form_of(option) for option in options if option is not type(None)]
    if len(present) > 1 and not all(isinstance(form, forms.Anything | forms.Scalar | forms.Array) for form in present):
        raise TypeError(f"a receiver cannot tell {' from '.join(titles)}. Give each its own optional field.")
    return {"title": " | ".join(sorted(titles)), "anyOf": sorted(parts, key=lambda part: part["title"])}


def _describe_record(kind: type, inside: tuple[type, ...]) -> Schema:
    if kind in inside:
        raise TypeError(f"{kind.__name__} contains itself. Flatten it into a list.")
    fields = {name: describe(hint, (*inside, kind)) for name, hint in forms.field_types(kind).items()}
    schema = {"title": kind.__name__, "type": "object", "properties": fields}
    if defaults := forms.field_defaults(kind):
        schema["defaulted"] = list(defaults)
    return schema


def answer_schema(value: Schema) -> Schema:
    """That of the topic on which an input answers. Each message says whose request it is for."""
    fields = {"to": _SCALARS[str], "number": _SCALARS[int], "value": value}
    return {"title": "Answer", "type": "object", "properties": fields}


def difference(
    sent: Schema, expected: Schema, may_lack: Literal["defaulted", "any", "none"] = "defaulted"
) -> str | None:
    """The first reason why a receiver cannot take a sender's messages, in words.

    It ignores the fields that it does not declare. `may_lack` says which of its own the sender need not have.
    """
    for place, ours, theirs in _counterparts(sent, expected, ""):
        if ours["title"] != theirs["title"]:
            return f"{place}{ours['title']} is sent but {theirs['title']} is expected"
        if "properties" in ours and "properties" in theirs:
            spared = {"defaulted": theirs.get("defaulted", ()), "any": theirs["properties"], "none": ()}[may_lack]
            if lacking := [name for name in _only_in(theirs, ours) if name not in spared]:
                default = ", and it has no default" if may_lack == "defaulted" else ""
                return f"{place}only the receiver's {ours['title']} has the field {lacking[0]!r}{default}"
        elif not _parts(ours) or len(_parts(ours)) != len(_parts(theirs)):
            return f"{place}the two definitions of {ours['title']} differ"
    return None


def possible_rename(sent: Schema, expected: Schema) -> str | None:
    """Where each of two matching types has a field that the other lacks, a default may hide a mistake."""
    for _, ours, theirs in _counterparts(sent, expected, ""):
        if (unread := _only_in(ours, theirs)) and (unsent := _only_in(theirs, ours)):
            return f"{ours['title']}.{unsent[0]} always has its default, and {unread[0]!r} is sent but not read"
    return None


def inner_schema(schema: Schema, key: Any) -> Schema:
    """That of what a value holds under a field's name, a key or an index. It is empty if it is unknown."""
    schema = present(schema)
    if "properties" in schema:
        return schema["properties"].get(key, {})
    if "prefixItems" in schema:
        return schema["prefixItems"][key] if key in range(len(schema["prefixItems"])) else {}
    return schema.get("items") or schema.get("additionalProperties") or {}


def present(schema: Schema) -> Schema:
    """That of an optional value which is not None."""
    return next((part for part in schema.get("anyOf", ()) if part.get("type") != "null"), schema)


def _counterparts(sent: Schema, expected: Schema, place: str) -> Iterator[tuple[str, Schema, Schema]]:
    """The two types, and then each pair of types within them, for as far as they differ."""
    if sent == expected:
        return
    yield place, sent, expected
    for name, ours in sent.get("properties", {}).items():
        if theirs := expected.get("properties", {}).get(name):
            yield from _counterparts(ours, theirs, f"{place}in {sent['title']}.{name}, ")
    for ours, theirs in zip(_parts(sent), _parts(expected), strict=False):
        yield from _counterparts(ours, theirs, place)


def _only_in(one: Schema, other: Schema) -> list[str]:
    return [name for name in one.get("properties", ()) if name not in other.get("properties", ())]


def _parts(schema: Schema) -> list[Schema]:
    """The types inside a container or a union."""
    inner = [schema[key] for key in ("items", "additionalProperties") if key in schema]
    return inner or schema.get("prefixItems") or schema.get("anyOf", [])
