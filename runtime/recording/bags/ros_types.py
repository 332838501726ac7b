"""A ROS message type as a schema like ours, and its messages as plain values. `rosbags` parses and decodes."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.base import normalize_fieldname

from ...messages.schema import Schema, describe
from .finding import SERIALISATIONS

FILLER = "structure_needs_at_least_one_member"  # the field that ROS gives a message with none
KINDS = {"bool": bool, "string": str, "float32": float, "float64": float}
UNREAD_KINDS = ("wstring", "wchar", "float128", "fixed")  # which the library parses, but cannot decode
SEPARATOR = re.compile(r"^[ \t]*={3,}\s*^[ \t]*(?:MSG|IDL):[ \t]*(\S+)[ \t]*$", re.MULTILINE)
CONSTANT = re.compile(r"\S+\s+\w+\s*=")
FIELD = re.compile(r"([\w/]+(?:<=\d+)?)\s*(\[[<=\d\s]*\])?\s*\b([A-Za-z]\w*)(?:\s.*)?")
CDR_HEADERS = (b"\0\0", b"\0\1")  # for big-endian and little-endian numbers
CDR_START = 4
CDR_PADDING = 3  # bytes that may follow a message
EMPTY_ARRAY_PADDING = 8  # more for each empty array, since Fast DDS reserves room to align its numbers

Field = Any  # as the library describes one: its Nodetype, and a detail that depends on that
Definitions = dict[str, list[tuple[str, Field]]]  # the fields of each type


@lru_cache(maxsize=256)
def read_type(name: str, serialisation: str, language: str, definition: str) -> "RosType":
    """Raises ValueError, which says why its messages cannot be decoded."""
    if serialisation not in SERIALISATIONS:
        raise ValueError(f"its messages are in {serialisation!r}, not in a ROS format")
    text = definition.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").replace("\0", "")
    standard = get_typestore(Stores.ROS1_NOETIC if serialisation == "ros1" else Stores.ROS2_HUMBLE).fielddefs
    known: Definitions = {name: fields for name, (_, fields) in standard.items()}
    # The library takes any name that lacks `msg` for a message's, as ROS 1 writes it.
    root = f"{name.partition('/')[0]}/msg/{name.rpartition('/')[2]}"
    try:
        if language == "ros2idl" and text.strip():
            known |= _parse_idl(text)
        elif language in ("ros2msg", "ros1msg") and (text.strip() or root not in known):
            known |= _parse_msg(text, root)
        return RosType(name if name in known else root, known, serialisation)
    except (TypesysError, SyntaxError, RecursionError):
        raise ValueError("its definition does not parse") from None


def _parse_idl(text: str) -> Definitions:
    """The bag holds every file that is included, one after another."""
    found: Definitions = {}
    for file in SEPARATOR.split(text)[::2]:
        code = re.sub(r"^[ \t]*#.*$", "", file, flags=re.MULTILINE)
        if code.strip():
            found |= {name: fields for name, (_, fields) in get_types_from_idl(code).items()}
    return found


def _parse_msg(text: str, root: str) -> Definitions:
    """Only the fields bear on decoding. The library is strict about comments, constants and defaults."""
    parts = [root, *SEPARATOR.split(text)]
    found: Definitions = {}
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        lines = []
        for line in body.split("\n"):
            code = line.partition("#")[0].strip()
            if not code or CONSTANT.match(code):
                continue
            field = FIELD.fullmatch(code)
            if not field:
                raise ValueError(f"its definition has the line {code[:60]!r}")
            brackets = "".join((field[2] or "").split())
            lines.append(f"{field[1]}{brackets} {field[3]}\n")
        found |= {name: fields for name, (_, fields) in get_types_from_msg("".join(lines), name).items()}
    return found


class RosType:
    def __init__(self, name: str, known: Definitions, serialisation: str) -> None:
        """Raises ValueError if `known` lacks a type that is needed."""
        self._name = name
        self._is_ros1 = serialisation == "ros1"
        self._known = known
        self._used: Definitions = {}
        self._resolve((Nodetype.NAME, name))
        self._store = get_typestore(Stores.EMPTY)
        self._store.register({name: ([], fields) for name, fields in self._used.items()})
        self.schema = self._describe((Nodetype.NAME, name))

    def _resolve(self, field: Field) -> Field:
        """The field as the library must be told it. Each type that it needs is added to `_used`."""
        node, detail = field
        kind = detail[0] if node == Nodetype.BASE else str(detail).rpartition("/")[2]
        if kind in UNREAD_KINDS:
            raise ValueError(f"it has a {kind}, which is not read")
        if node == Nodetype.BASE:
            is_octet = kind == "byte" and not self._is_ros1  # the library gives it a sign, as ROS 1 does
            return (node, ("uint8", 0)) if is_octet or kind == "char" else field
        if node != Nodetype.NAME:
            return node, (self._resolve(detail[0]), detail[1])
        if detail not in self._known:
            raise ValueError(f"the bag holds no definition of {detail}")
        if detail not in self._used:
            self._used[detail] = [(name, self._resolve(inner)) for name, inner in self._known[detail]]
        return field

    def _fields(self, name: str) -> list[tuple[str, Field]]:
        return [field for field in self._used[name] if field[0] != FILLER]

    def _describe(self, field: Field) -> Schema:
        """As `describe` would a dataclass that has the last part of the type's name."""
        node, detail = field
        if node == Nodetype.BASE:
            return describe(KINDS.get(detail[0], int))
        if node == Nodetype.NAME:
            fields = {name: self._describe(inner) for name, inner in self._fields(detail)}
            return {"title": detail.rpartition("/")[2], "type": "object", "properties": fields}
        item = self._describe(detail[0])
        if item["type"] in ("object", "string"):
            return {"title": f"list[{item['title']}]", "type": "array", "items": item}
        return describe(np.ndarray)

    def parse(self, payload: bytes) -> Any:
        """The library's own object, which `plain` takes. Raises ValueError."""
        try:
            return self._store.deserialize_ros1(payload, self._name) if self._is_ros1 else self._parse_cdr(payload)
        except UnicodeError:
            raise ValueError("its text is not UTF-8") from None
        except Exception as error:  # the library's own, or those of `struct` and NumPy
            raise ValueError(str(error).rstrip(".")) from None

    def _parse_cdr(self, payload: bytes) -> Any:
        """The library's `deserialize_cdr` would refuse the padding that ROS's own serialiser leaves."""
        if not payload.startswith(CDR_HEADERS):
            raise ValueError("it is not in plain CDR")
        definition = self._store.get_msgdef(self._name)
        deserialise = definition.deserialize_cdr_le if payload[1] else definition.deserialize_cdr_be
        message, size = deserialise(memoryview(payload)[CDR_START:], 0, definition.cls, self._store)
        spare = len(payload) - CDR_START - size
        if spare > CDR_PADDING and spare > CDR_PADDING + EMPTY_ARRAY_PADDING * _empty_arrays(self.plain(message)):
            raise ValueError(f"it is {spare} bytes longer than its definition allows")
        return message

    def plain(self, value: Any) -> Any:
        """Fields by name. Arrays are copies, which their receiver may write to."""
        if isinstance(value, np.ndarray):
            return value.astype(value.dtype.newbyteorder("="))
        if isinstance(value, list):
            return [self.plain(item) for item in value]
        if name := getattr(value, "__msgtype__", None):
            return {field: self.plain(getattr(value, normalize_fieldname(field))) for field, _ in self._fields(name)}
        return value


def _empty_arrays(value: Any) -> int:
    if isinstance(value, dict):
        return sum(map(_empty_arrays, value.values()))
    if isinstance(value, list):
        return sum(map(_empty_arrays, value))
    return int(isinstance(value, np.ndarray) and value.size == 0)
