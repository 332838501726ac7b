"""The messages of a ROS 2 bag, as plain values. Each is decoded by the definition that the bag itself holds."""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

from ..codec import Undecodable
from .contents import Contents


def bag_types(contents: Contents) -> dict[str, Any]:
    """The MCAP schema of each topic that is CDR with a `.msg` definition."""
    pairs = ((channel, contents.schemas.get(channel.schema_id)) for channel in contents.channels.values())
    return {c.topic: s for c, s in pairs if c.message_encoding == "cdr" and s and s.encoding == "ros2msg"}


def make_decoder(schema: Any) -> Callable[[bytes], Any]:
    @cache
    def reader() -> Any:
        from mcap_ros2.decoder import DecoderFactory

        return DecoderFactory().decoder_for("cdr", schema)

    def decode(payload: bytes) -> Any:
        try:
            return _plain(reader()(payload))
        except Exception as error:  # of the definition's parser, or of `struct`
            raise Undecodable(None, f"it does not decode as {schema.name!r}: {error!r:.200}") from None

    return decode


def _plain(value: Any) -> Any:
    if isinstance(value, SimpleNamespace):
        return {name: _plain(getattr(value, name)) for name in value.__slots__}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return bytes(value) if isinstance(value, bytearray | memoryview) else value
