"""A recording for Foxglove: MCAP with JSON messages, and schemas of the few forms that its parser takes."""

import json
from base64 import b64encode
from collections.abc import Callable
from typing import IO, Any

from ..messages.arrays import is_array
from ..messages.plain import jsonable
from ..messages.schema import Schema
from .reader import Recording

ENCODINGS = {(): "mono8", (3,): "bgr8", (4,): "bgra8"}  # colour is in OpenCV's order
Form = tuple[Schema, Callable[[Any], Any]]  # a schema, and what makes a value fit it


def export_mcap(recording: Recording, topics: list[str], file: IO[bytes]) -> int:
    """An image gets a topic of its own, TOPIC/FIELD, as a foxglove.RawImage."""
    from mcap.writer import Writer

    writer, channels, count = Writer(file), {}, 0
    writer.start(library="json export")

    def channel(topic: str, name: str, schema: Schema) -> int:
        if topic not in channels:
            schema_id = writer.register_schema(name, "jsonschema", json.dumps(schema).encode())
            channels[topic] = writer.register_channel(topic, "json", schema_id)
        return channels[topic]

    forms = {topic: _plain_form(_with_fields(recording.graph.topics[topic])) for topic in topics or recording.topics}
    for count, message in enumerate(recording.causes_first(topics), 1):  # noqa: B007
        (schema, convert), value, time_ns = forms[message.topic], message.value, message.time_ns
        records, value = [], value if isinstance(value, dict) else {"value": value}
        for field, image in list(value.items()):
            if _is_image(image):
                topic = f"{message.topic}/{field}"
                records.append((channel(topic, "foxglove.RawImage", RAW_IMAGE), _raw_image(value.pop(field), time_ns)))
        records.append((channel(message.topic, recording.graph.topics[message.topic]["title"], schema), convert(value)))
        for channel_id, record in records:
            writer.add_message(channel_id, time_ns, json.dumps(record).encode(), time_ns, message.sequence)
    writer.finish()
    return count


def _with_fields(schema: Schema) -> Schema:
    """Foxglove's messages are objects, so a plain number, text or array is the field `value`."""
    return schema if "properties" in schema else _object(value=schema)


def _object(**properties: str | Schema) -> Schema:
    typed = {name: {"type": kind} if isinstance(kind, str) else kind for name, kind in properties.items()}
    return {"type": "object", "properties": typed}


ARRAY = _object(
    shape={"type": "array", "items": {"type": "integer"}}, data={"type": "array", "items": {"type": "number"}}
)
RAW_IMAGE = _object(
    timestamp=_object(sec="integer", nsec="integer"),
    frame_id="string", width="integer", height="integer", encoding="string", step="integer",
    data={"type": "string", "contentEncoding": "base64"},
)  # fmt: skip


def _is_image(value: Any) -> bool:
    return is_array(value) and value.dtype == "u1" and value.ndim > 1 and value.size and value.shape[2:] in ENCODINGS


def _raw_image(image: Any, time_ns: int) -> dict[str, Any]:
    return {
        "timestamp": dict(zip(("sec", "nsec"), divmod(time_ns, 10**9), strict=True)),
        "frame_id": "camera",
        "width": image.shape[1],
        "height": image.shape[0],
        "encoding": ENCODINGS[image.shape[2:]],
        "step": image.strides[0],
        "data": b64encode(image.tobytes()).decode(),
    }


def _plain_form(schema: Schema) -> Form:
    """Foxglove wants one type for each field, and no list of lists. What does not fit becomes JSON text.

    Nothing makes a sender keep to its declared types, so a value of another is written as it is.
    """
    if len(present := [part for part in schema.get("anyOf", []) if part.get("type") != "null"]) == 1:
        return _plain_form(present[0])
    if schema.get("title") == "ndarray" and "properties" not in schema:
        return ARRAY, lambda a: {"shape": a.shape, "data": jsonable(a.ravel())} if is_array(a) else jsonable(a)
    if "properties" in schema:
        return _object_form({name: _plain_form(part) for name, part in schema["properties"].items()})
    parts = [schema["items"]] if "items" in schema else schema.get("prefixItems", [])
    if parts and all(part == parts[0] for part in parts):
        item, convert = _plain_form(parts[0])
        # Its parser refuses a list of base64 text that says what it is, and trips over a null among objects.
        item = {key: part for key, part in item.items() if key != "contentEncoding"}
        if item["type"] != "array" and not (item["type"] == "object" and "anyOf" in parts[0]):
            return {"type": "array", "items": item}, lambda v: [*map(convert, v)] if type(v) is list else jsonable(v)
    if schema.get("type") in ("number", "integer", "boolean", "string"):
        return {key: schema[key] for key in ("type", "contentEncoding") if key in schema}, jsonable
    return {"type": "string"}, lambda value: value if isinstance(value, str) else json.dumps(jsonable(value))


def _object_form(forms: dict[str, Form]) -> Form:
    def convert(fields: Any) -> Any:
        if not isinstance(fields, dict):
            return jsonable(fields)
        given = {name: value for name, value in fields.items() if value is not None}
        converted = {str(name): (forms[name][1] if name in forms else jsonable)(value) for name, value in given.items()}
        return {name: value for name, value in converted.items() if value is not None}

    return {"type": "object", "properties": {name: form[0] for name, form in forms.items()}}, convert
