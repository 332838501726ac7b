"""Between rclpy's messages and plain values, which are the same as those that the Player gives from a bag."""

import array
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ..messages.schema import Schema, describe
from ..problems import unknown

# The types of the interface definition language (IDL) whose names are not also NumPy's
DTYPES = {"boolean": "bool", "octet": "uint8", "char": "uint8", "float": "float32", "double": "float64"}
TYPE_CODES = {"int64": "q", "uint64": "Q"}  # where rclpy's arrays have another letter than NumPy's
SCALARS = {"b": bool, "i": int, "u": int, "f": float}  # by the kind of the dtype


class Field(NamedTuple):
    """One field of a message type. It holds text if it has neither `nested` nor `dtype`."""

    name: str
    is_array: bool
    nested: type | None = None  # the class, if it holds messages
    dtype: np.dtype | None = None  # if it holds numbers
    is_octet: bool = False  # rclpy keeps each of these in a `bytes` of its own


def full_name(name: str) -> str:
    """ROS accepts a type's name with or without the `msg` in its middle."""
    if not (found := re.fullmatch(r"(\w+)/(?:(msg|action|srv)/)?(\w+)", name, re.ASCII)):
        raise ValueError(f"{name!r} does not name a ROS type. Write it as sensor_msgs/msg/JointState.")
    return f"{found[1]}/{found[2] or 'msg'}/{found[3]}"


def message_class(name: str) -> type:
    """Raises ValueError if this interpreter does not have the type."""
    package, folder, last = full_name(name).split("/")
    try:
        module = import_module(f"{package}.{folder}")
    except ImportError as error:
        fix = "Source the setup.bash of the workspace that has it, and then run again."
        raise ValueError(f"the type {name} is missing from {sys.executable}: {error}. {fix}") from None
    types = {key: value for key, value in vars(module).items() if hasattr(value, "SLOT_TYPES")}
    if last not in types:
        raise ValueError(f"the type {name} is missing: in {package}, {unknown('type', last, types)}")
    return types[last]


@cache
def fields(cls: Any) -> tuple[Field, ...]:
    return tuple(_read_fields(cls))


def _read_fields(cls: Any) -> Iterator[Field]:
    for name, slot in zip(cls.get_fields_and_field_types(), cls.SLOT_TYPES, strict=True):
        is_array = hasattr(slot, "value_type")
        item = slot.value_type if is_array else slot
        if hasattr(item, "namespaces"):
            yield Field(name, is_array, nested=getattr(import_module(".".join(item.namespaces)), item.name))
        elif hasattr(item, "typename"):
            dtype = np.dtype(DTYPES.get(item.typename, item.typename))
            yield Field(name, is_array, dtype=dtype, is_octet=item.typename == "octet")
        else:
            yield Field(name, is_array)


def schema_of(cls: type, may_lack_fields: bool = False) -> Schema:
    """The schema of a dataclass that has the last part of the type's name, and its fields."""
    properties = {field.name: _field_schema(field, may_lack_fields) for field in fields(cls)}
    schema = {"title": cls.__name__, "type": "object", "properties": properties}
    return schema | {"defaulted": list(properties)} if may_lack_fields else schema


def _field_schema(field: Field, may_lack_fields: bool) -> Schema:
    if field.dtype is not None:
        return describe(np.ndarray if field.is_array else SCALARS[field.dtype.kind])
    item = schema_of(field.nested, may_lack_fields) if field.nested else describe(str)
    return {"title": f"list[{item['title']}]", "type": "array", "items": item} if field.is_array else item


def from_ros(message: Any) -> dict[str, Any]:
    """The message as a dict, in which an array of numbers is a NumPy array, and any other array is a list."""
    return {field.name: _from_ros(field, getattr(message, field.name)) for field in fields(type(message))}


def _from_ros(field: Field, value: Any) -> Any:
    if field.nested:
        return [from_ros(item) for item in value] if field.is_array else from_ros(value)
    if field.is_octet:
        return np.frombuffer(b"".join(value), np.uint8) if field.is_array else value[0]
    if field.is_array and field.dtype is not None:
        return np.asarray(value, field.dtype)
    return value


def to_ros(cls: type, values: dict[str, Any]) -> Any:
    """A field that `values` lacks keeps its default. Raises ValueError, naming the field, for one that does not fit."""
    message = cls(check_fields=True)  # unchecked, a wrong value aborts the process in rclpy's C code
    for field in fields(cls):
        if field.name in values:
            try:
                setattr(message, field.name, _to_ros(field, values[field.name]))
            except (AssertionError, OverflowError, TypeError, ValueError) as error:
                raise ValueError(f"in {cls.__name__}.{field.name}, {error}") from None
    return message


def _to_ros(field: Field, value: Any) -> Any:
    if field.nested:
        return [to_ros(field.nested, item) for item in value] if field.is_array else to_ros(field.nested, value)
    if field.dtype is None:
        return value
    given = np.asarray(value)
    numbers = given.astype(field.dtype).ravel()
    if field.dtype.kind != "f" and not np.array_equal(numbers, given.ravel()):
        raise ValueError(f"{value!r:.80} does not fit the type {field.dtype}")
    if field.is_octet:
        octets = [bytes([number]) for number in numbers]
        return octets if field.is_array else octets[0]
    if not field.is_array:
        return numbers.item()
    if field.dtype.kind == "b":
        return numbers.tolist()
    return array.array(TYPE_CODES.get(field.dtype.name, field.dtype.char), numbers.tobytes())
