"""A ROS 2 message type as a schema like ours, and its messages as plain values. `rosbags` does the decoding."""

from typing import Any

import numpy as np
from rosbags.interfaces import Connection, MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from ..messages.codec import Undecodable
from ..messages.schema import Schema, describe

FILLER = "structure_needs_at_least_one_member"  # the field that ROS gives a message with none
IDL_SEPARATOR = "=" * 80 + "\nIDL: "
KINDS = {"bool": bool, "string": str, "wstring": str, "float32": float, "float64": float, "float128": float}


class RosType:
    def __init__(self, connection: Connection) -> None:
        """Raises whatever the parser does, or KeyError, if the definition is missing or broken."""
        self.name, (form, text) = connection.msgtype, connection.msgdef
        if form == MessageDefinitionFormat.NONE or not text.strip():  # as in SQLite bags up to Humble
            self._store = get_typestore(Stores.ROS2_HUMBLE)
        else:
            self._store = get_typestore(Stores.EMPTY)
        if form == MessageDefinitionFormat.MSG and (text.strip() or self.name not in self._store.fielddefs):
            self._store.register(get_types_from_msg(text, self.name))
        elif form == MessageDefinitionFormat.IDL:
            files = [part.partition("\n")[2] for part in text.split(IDL_SEPARATOR)[1:]] or [text]
            self._store.register({name: it for file in files for name, it in get_types_from_idl(file).items()})
        self.schema = self._describe((Nodetype.NAME, self.name))

    def decode(self, payload: bytes) -> Any:
        try:
            return self._plain(self._store.deserialize_cdr(payload, self.name))
        except Exception as error:  # the library's own, or those of `struct` and NumPy
            raise Undecodable(None, f"it does not decode as {self.name!r}: {error!r:.200}") from None

    def _fields(self, name: str) -> list[tuple[str, Any]]:
        return [field for field in self._store.fielddefs[name][1] if field[0] != FILLER]

    def _describe(self, field: Any) -> Schema:
        """As `describe` would a dataclass that has the last part of the type's name."""
        node, detail = field
        if node == Nodetype.BASE:
            return describe(KINDS.get(detail[0], int))
        if node == Nodetype.NAME:
            fields = {name: self._describe(inner) for name, inner in self._fields(detail)}
            return {"title": detail.rpartition("/")[2], "type": "object", "properties": fields}
        if (item := self._describe(detail[0]))["type"] in ("object", "string"):
            return {"title": f"list[{item['title']}]", "type": "array", "items": item}
        return describe(np.ndarray)

    def _plain(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.astype(value.dtype.newbyteorder("="))  # a copy, which its receiver may write to
        if isinstance(value, list):
            return [self._plain(item) for item in value]
        if name := getattr(value, "__msgtype__", None):
            return {field: self._plain(getattr(value, field)) for field, _ in self._fields(name)}
        return value
