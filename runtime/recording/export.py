"""A recording for other programs: CSV for spreadsheets, and JSON-encoded MCAP for Foxglove."""

import csv
import json
import math
from base64 import b64encode
from collections.abc import Callable, Iterator
from typing import IO, Any

from ..arrays import is_array, is_array_scalar
from ..schema import Schema
from .reader import Message, Recording

MOST_COLUMNS = 256  # for one field. A larger array is named, not spelt out.
ENCODINGS = {(): "mono8", (3,): "bgr8", (4,): "bgra8"}  # colour is in OpenCV's order


def jsonable(value: Any) -> Any:
    """JSON has no NaN, no bytes and no arrays: they become null, base64 and lists."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if is_array(value) or is_array_scalar(value):
        return value.tolist() if value.dtype.kind in "iub" else jsonable(value.tolist())
    if isinstance(value, bytes):
        return b64encode(value).decode()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def export_csv(recording: Recording, topic: str, file: IO[str]) -> int:
    """Reads the topic twice, since a later message may have columns that the first one lacks."""
    columns = dict.fromkeys(name for message in recording.messages(topic) for name in _row(message))
    spread = {name.partition("[")[0] for name in columns if "[" in name}
    spread |= {name[:k] for name in columns for k, letter in enumerate(name) if letter == "."}
    names = [name for name in columns if name not in spread] or ["log_time"]
    writer, count = csv.writer(file), 0
    writer.writerow(map(_as_text, names))
    for count, row in enumerate(map(_row, recording.messages(topic)), 1):  # noqa: B007
        writer.writerow(_as_text(row.get(name)) for name in names)
    return count


def _row(message: Message) -> dict[str, Any]:
    return {"log_time": message.time, **dict(_cells("", message.value))}


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if is_array(value):
        value = value.tolist() if value.size <= MOST_COLUMNS else f"({value.dtype} array of shape {value.shape})"
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _cells(f"{name}.{key}" if name else str(key), item)
    elif isinstance(value, list):
        for k, item in enumerate(value):
            yield from _cells(f"{name}[{k}]", item)
    else:
        yield name, f"({len(value)} bytes)" if isinstance(value, bytes) else value


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe tells it not to."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else cell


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

    forms = {topic: _plain_form(recording.graph.topics[topic]) for topic in topics or recording.topics}
    for count, message in enumerate(recording.messages(*topics), 1):  # noqa: B007
        (schema, convert), value, time_ns = forms[message.topic], message.value, message.time_ns
        records = []
        for field, image in list(value.items()):
            if is_array(image) and image.dtype == "u1" and image.ndim > 1 and image.shape[2:] in ENCODINGS:
                topic = f"{message.topic}/{field}"
                records.append((channel(topic, "foxglove.RawImage", RAW_IMAGE), _raw_image(value.pop(field), time_ns)))
        records.append((channel(message.topic, recording.graph.topics[message.topic]["title"], schema), convert(value)))
        for channel_id, record in records:
            writer.add_message(channel_id, time_ns, json.dumps(record).encode(), time_ns, message.sequence)
    writer.finish()
    return count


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


def _plain_form(schema: Schema) -> tuple[Schema, Callable[[Any], Any]]:
    """Foxglove wants one type for each field, and no list of lists. What does not fit becomes JSON text."""
    if len(present := [part for part in schema.get("anyOf", []) if part["title"] != "None"]) == 1:
        return _plain_form(present[0])
    if schema["title"] == "ndarray":
        return ARRAY, lambda array: {"shape": array.shape, "data": jsonable(array.ravel())}
    if "properties" in schema:
        forms = {name: _plain_form(part) for name, part in schema["properties"].items()}

        def convert(fields: dict[str, Any]) -> dict[str, Any]:
            converted = {name: forms[name][1](value) for name, value in fields.items() if value is not None}
            return {name: value for name, value in converted.items() if value is not None}

        return {"type": "object", "properties": {name: form[0] for name, form in forms.items()}}, convert
    parts = [schema["items"]] if "items" in schema else schema.get("prefixItems", [])
    if parts and all(part == parts[0] for part in parts) and (item := _plain_form(parts[0]))[0]["type"] != "array":
        return {"type": "array", "items": item[0]}, lambda values: [v if v is None else item[1](v) for v in values]
    if schema.get("type") in ("number", "integer", "boolean", "string"):
        return {key: schema[key] for key in ("type", "contentEncoding") if key in schema}, jsonable
    return {"type": "string"}, lambda value: value if isinstance(value, str) else json.dumps(jsonable(value))
