"""The logger: writes every message of the graph to an MCAP file."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcap.writer import Writer

from .actor import Actor, every, on
from .interface import Envelope

FORMAT_VERSION = 1


class Recorder(Actor):
    """One topic ACTOR/PORT for each output, with the payloads as they were sent."""

    path: Path | None = None  # `run` chooses one, if the graph does not

    async def start(self) -> None:
        assert self.path is not None
        context: Any = self._context
        self._file = self.path.open("wb")
        self._writer = Writer(self._file)
        self._writer.start(library="funnelflow")
        graph = json.dumps(asdict(context.graph))
        self._writer.add_metadata("funnelflow", {"version": str(FORMAT_VERSION), "graph": graph})
        self._channels: dict[str, int] = {}
        for topic, schema in context.graph.topics.items():
            schema_id = self._writer.register_schema(
                schema["title"], "jsonschema", json.dumps(schema).encode()
            )
            self._channels[topic] = self._writer.register_channel(topic, "msgpack", schema_id)

    @on
    async def everything(self, message: Envelope) -> None:
        channel, time_ns = self._channels[message.topic], message.time_ns
        self._writer.add_message(channel, time_ns, message.payload, time_ns, message.sequence)

    @every(0.25)
    async def flush(self) -> None:
        self._writer.flush()

    async def stop(self) -> None:
        self._writer.finish()
        self._file.close()
