"""Checking a message from a script or a shell against a port's schema, with no need of the port's class."""

from typing import Any

from ...documents import Node
from ..problems import BadInput, Where, shown, unknown
from .arrays import is_array, numpy
from .params import convert
from .schema import Schema

_CLASSES = {"integer": int, "boolean": bool, "string": str, "null": type(None), "array": list, "object": dict}


def conform(value: Any, schema: Schema, port: str, class_name: str = "") -> Any:
    """Give a decoded message the form in which an actor would have sent it. Raises BadInput.

    A whole number may stand for a float, and a list for an array. `class_name` is that of a dataclass, if it was one.
    """
    if class_name and schema["title"] not in (class_name, "Any"):
        raise BadInput(port, f"this input takes {schema['title']}, not {class_name}")
    try:
        return _conform(value, schema, schema["title"] if "properties" in schema else "the message")
    except BadInput as error:
        raise BadInput(port, str(error)) from None


def _conform(value: Any, schema: Schema, place: str) -> Any:
    title = schema["title"]
    kind = schema.get("type")
    if "anyOf" in schema:
        return _conform_to_any(value, schema, place)
    if "enum" in schema:
        return _conform_to_choice(value, schema["enum"], place)
    if title == "Any":
        return value
    if title == "ndarray" and kind is None:
        return value if is_array(value) else convert(Node.of(value, Where("")), numpy().ndarray, place)
    if kind == "number" and type(value) in (int, float):
        return float(value)
    if kind == "array" and is_array(value):
        value = value.tolist()
    if type(value) is not (bytes if "contentEncoding" in schema else _CLASSES.get(str(kind))):
        expected = f"a mapping of its fields ({', '.join(schema['properties'])})" if "properties" in schema else title
        raise BadInput(None, f"{place} must be {expected}, not {shown(value)}")
    if "properties" in schema:
        return _conform_fields(value, schema, place)
    if kind == "object":
        return _conform_mapping(value, schema, place)
    if kind == "array":
        parts = schema.get("prefixItems") or [schema["items"]] * len(value)
        if len(parts) != len(value):
            raise BadInput(None, f"{place} must be a list of {len(parts)}, not {shown(value)}")
        return [_conform(item, parts[k], f"{place}[{k}]") for k, item in enumerate(value)]
    return value


def _conform_to_any(value: Any, schema: Schema, place: str) -> Any:
    """The option of the value's own type comes first, so that a whole number stays one where it may."""
    options = sorted(schema["anyOf"], key=lambda it: (it["title"] != type(value).__name__, it["title"] == "None"))
    errors = []
    for option in options:
        try:
            return _conform(value, option, place)
        except BadInput as error:
            errors.append(error)
    raise errors[0]


def _conform_to_choice(value: Any, choices: list[Any], place: str) -> Any:
    for choice in choices:
        if not is_array(value) and value == choice and isinstance(value, bool) == isinstance(choice, bool):
            return choice
    raise BadInput(None, f"{place}: {unknown('value', value, map(str, choices))}")


def _conform_fields(value: dict[Any, Any], schema: Schema, place: str) -> dict[str, Any]:
    """A field that is left out gets its default at the receiver."""
    fields = schema["properties"]
    for name in value:
        if name not in fields:
            raise BadInput(None, f"in {place}, {unknown('field', name, fields)}")
    for name in fields:
        if name not in value and name not in schema.get("defaulted", ()):
            raise BadInput(None, f"{place} needs the field {name!r}, which has no default")
    return {name: _conform(value[name], fields[name], f"{place}.{name}") for name in fields if name in value}


def _conform_mapping(value: dict[Any, Any], schema: Schema, place: str) -> dict[Any, Any]:
    """A schema gives the type of the keys only in its title. YAML's keys are text, so a number may come as that."""
    key_kind = {"str": str, "int": int, "float": float, "bool": bool}.get(schema["title"][5:].partition(",")[0], Any)
    keys = convert(Node.of(dict.fromkeys(value), Where("")), dict[key_kind, Any], place)
    items = zip(keys, value.values(), strict=True)
    return {key: _conform(item, schema["additionalProperties"], f"{place}[{key!r}]") for key, item in items}
