"""Replaying an actor in its own interpreter and environment, which cannot read a recording for itself."""

import asyncio
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, cast

import msgpack

from ..graph import ActorSpec, Graph
from ..loading.interpreters import do_job, run_apart
from ..messages import codec
from ..messages.compare import Comparison
from ..problems import Where
from ..recording.items import Journals, Message
from ..recording.reader import Recording
from .actor import ActorReplay, Shared
from .code import CodeFinder


async def replay_apart(spec: ActorSpec, code: CodeFinder, shared: Shared, resume_ns: int | None) -> None:
    """Its part of the recording goes there in one file, and what it says comes back in another."""
    recording, graph = code.recording, code.graph
    topics = {edge.topic for edge in graph.edges if edge.consumer == code.name}
    topics |= {f"{code.name}/{port}" for port in graph.outputs(code.name)}
    with tempfile.TemporaryDirectory() as folder:
        with (Path(folder) / "items").open("wb") as file:
            for item in recording.scan(topics & set(recording.topics), journals=True):
                if isinstance(item, Journals):
                    msgpack.pack([item.time_ns, {code.name: item.entries.get(code.name, [])}], file)
                else:
                    msgpack.pack([item.topic, item.sequence, item.time_ns, item.payload], file)
        about = [str(recording.path), recording.header, recording.topics, codec.encode(graph)]
        choice = [code.name, code.use, code.params, code.last_sources, code.is_rewired]
        job = [folder, about, choice, shared.start_ns, shared.end_ns, resume_ns]
        shared.notes.extend(await asyncio.to_thread(run_apart, spec, __name__, job, Where(recording.path)))
        with (Path(folder) / "said").open("rb") as file:
            for is_message, *parts in _read(file):
                if is_message:
                    await shared.pace(parts[2])
                    shared.hear(Message(*parts))
                else:
                    shared.comparison.add(*parts[:4], schema=parts[4])


class _Excerpt:
    """Stands in for the recording."""

    def __init__(self, folder: Path, path: str, header: dict[str, str], topics: list[str], graph: bytes) -> None:
        self._folder, self.path, self.header, self.topics = folder, Path(path), header, topics
        self.graph: Graph = codec.builder(Graph)(codec.decode(graph))

    def scan(self, topics: Collection[str], journals: bool) -> Iterator[Message | Journals]:
        with (self._folder / "items").open("rb") as file:
            for parts in _read(file):
                if len(parts) == 2:
                    yield Journals(*parts)
                elif parts[0] in topics:
                    yield Message(*parts)


class _Forwarded(Comparison):
    file: IO[bytes]

    def add(self, time: float, topic: str, before: bytes | None, after: bytes | None, *, schema: Any = None) -> None:
        msgpack.pack([False, time, topic, before, after, schema], self.file)


def _read(file: IO[bytes]) -> Iterator[list[Any]]:
    return iter(msgpack.Unpacker(file, strict_map_key=False, max_buffer_size=0))


def _replay(job: list[Any]) -> list[str]:
    folder, about, choice, start_ns, end_ns, resume_ns = job
    excerpt, comparison = _Excerpt(Path(folder), *about), _Forwarded()

    async def never_wait(time_ns: int) -> None:
        pass

    def hear(message: Message) -> None:
        msgpack.pack([True, message.topic, message.sequence, message.time_ns, message.payload], comparison.file)

    with (Path(folder) / "said").open("wb") as comparison.file:
        shared = Shared(comparison, start_ns, end_ns, never_wait, hear, [])
        asyncio.run(ActorReplay(CodeFinder(cast(Recording, excerpt), excerpt.graph, *choice), shared, resume_ns).play())
    return shared.notes


if __name__ == "__main__":
    do_job(_replay)
