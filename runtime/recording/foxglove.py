"""A recording for Foxglove: MCAP with JSON messages, and schemas of the few forms that its parser takes."""

import json
from base64 import b64encode
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from ..messages.arrays import is_array
from ..messages.plain import jsonable
from ..messages.schema import Schema
from .items import Message
from .parts import ImageFile, Pixels, with_ros_images
from .reader import Recording
from .ros_images import swap_red_and_blue

ENCODINGS = {(): "mono8", (3,): "bgr8", (4,): "bgra8"}  # colour is in OpenCV's order
Form = tuple[Schema, Callable[[Any], Any]]  # a schema, and what makes a value fit it


def export_mcap(recording: Recording, topics: list[str], file: IO[bytes]) -> int:
    """An image gets a topic of its own, TOPIC/FIELD, as a foxglove.RawImage or a foxglove.CompressedImage."""
    from mcap.writer import Writer

    writer = Writer(file)
    writer.start(library="json export")
    channels: dict[tuple[str, str], int] = {}

    def write(message: Message, topic: str, type_name: str, schema: Schema, record: Any) -> None:
        if (topic, type_name) not in channels:
            schema_id = writer.register_schema(type_name, "jsonschema", json.dumps(schema).encode())
            channels[topic, type_name] = writer.register_channel(topic, "json", schema_id)
        data = json.dumps(record).encode()
        writer.add_message(channels[topic, type_name], message.time_ns, data, message.time_ns, message.sequence)

    schemas = recording.graph.topics
    forms = {topic: _plain_form(_with_fields(schemas[topic])) for topic in topics or recording.topics}
    count = 0
    for message in recording.causes_first(topics):
        count += 1
        value = with_ros_images(message.value)
        fields = value if isinstance(value, dict) else {"value": value}
        fields = {name: Pixels(swap_red_and_blue(item)) if _is_image(item) else item for name, item in fields.items()}
        for path, image, frame in _take_images(fields):
            stamp = {"sec": message.time_ns // 10**9, "nsec": message.time_ns % 10**9}
            type_name, schema, record = _image_record(image)
            write(message, message.topic + path, type_name, schema, {"timestamp": stamp, "frame_id": frame} | record)
        schema, convert = forms[message.topic]
        write(message, message.topic, schemas[message.topic]["title"], schema, convert(fields))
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
IMAGE = _object(
    timestamp=_object(sec="integer", nsec="integer"),
    frame_id="string",
    data={"type": "string", "contentEncoding": "base64"},
)
RAW_IMAGE = _object(**IMAGE["properties"], width="integer", height="integer", encoding="string", step="integer")
COMPRESSED_IMAGE = _object(**IMAGE["properties"], format="string")


def _is_image(value: Any) -> bool:
    return is_array(value) and value.dtype == "u1" and value.ndim > 1 and value.size and value.shape[2:] in ENCODINGS


def _take_images(value: Any, path: str = "") -> Iterator[tuple[str, Pixels | ImageFile, str]]:
    """Removes each image from the message, and yields the way to it, the image, and its frame of reference."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _take_images(item, f"{path}/{index}")
    elif isinstance(value, dict):
        header = value.get("header")
        frame = str(header.get("frame_id", "")) if isinstance(header, dict) else "camera"
        for name, item in list(value.items()):
            if isinstance(item, Pixels | ImageFile):
                yield f"{path}/{name}", value.pop(name), frame
            else:
                yield from _take_images(item, f"{path}/{name}")


def _image_record(image: Pixels | ImageFile) -> tuple[str, Schema, dict[str, Any]]:
    """The name of Foxglove's type, its schema, and the image's own fields."""
    if isinstance(image, ImageFile):
        record = {"format": image.media_type.removeprefix("image/"), "data": b64encode(image.data).decode()}
        return "foxglove.CompressedImage", COMPRESSED_IMAGE, record
    encoding, pixels = _encoded(image.array)
    height, width = pixels.shape[:2]
    data = pixels.tobytes()
    size = {"width": width, "height": height, "encoding": encoding, "step": len(data) // height}
    return "foxglove.RawImage", RAW_IMAGE, size | {"data": b64encode(data).decode()}


def _encoded(pixels: np.ndarray) -> tuple[str, np.ndarray]:
    """Foxglove takes one channel as 8 or 16 bits or a float, and colour only as 8 bits."""
    if pixels.ndim == 2 and pixels.dtype != "u1":
        return ("16UC1", pixels.astype("<u2")) if pixels.dtype == "u2" else ("32FC1", pixels.astype("<f4"))
    if pixels.dtype != "u1":
        white = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1.0
        pixels = np.rint(np.nan_to_num(pixels / white).clip(0, 1) * 255).astype("u1")
    return ENCODINGS[pixels.shape[2:]], swap_red_and_blue(pixels)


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
