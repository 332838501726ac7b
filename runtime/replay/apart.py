"""Replaying an actor in its own interpreter and environment, which cannot read a recording for itself."""

import asyncio
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgpack

from ..graph import ActorSpec, Graph
from ..loading.interpreters import do_job, run_apart
from ..messages import codec
from ..messages.compare import Comparison
from ..problems import Where
from ..recording.items import Message
from .actor import ActorReplay, Shared
from .code import CodeFinder, Role
from .excerpts import read_excerpt, unpack_all
from .history import History


@dataclass(frozen=True)
class Job:
    role: Role
    graph: Graph
    topics: list[str]  # those of the actor that are stored
    excerpt: str  # the path of its part of the recording
    start_ns: int
    end_ns: float
    resume_ns: int | None

    @property
    def said(self) -> Path:
        """The file in which what the actor says comes back."""
        return Path(f"{self.excerpt}.said")


async def replay_apart(spec: ActorSpec, job: Job, shared: Shared) -> None:
    notes, missed = await asyncio.to_thread(run_apart, spec, __name__, codec.encode(job), Where(job.role.recording))
    shared.notes.extend(notes)
    shared.missed.update(missed)
    with job.said.open("rb") as file:
        for is_message, *parts in unpack_all(file):
            if is_message:
                message = Message(*parts)
                await shared.pace(message.time_ns)
                shared.hear(message)
            else:
                time, topic, before, after, schema = parts
                shared.comparison.add(time, topic, before, after, schema=schema)


class _Forwarded(Comparison):
    file: IO[bytes]

    def add(self, time: float, topic: str, before: bytes | None, after: bytes | None, *, schema: Any = None) -> None:
        msgpack.pack([False, time, topic, before, after, schema], self.file)


def _replay(packed: bytes) -> tuple[list[str], dict[str, str]]:
    job: Job = codec.builder(Job)(codec.decode(packed))
    comparison = _Forwarded()

    async def never_wait(time_ns: int) -> None:
        pass

    def hear(message: Message) -> None:
        msgpack.pack([True, message.topic, message.sequence, message.time_ns, message.payload], comparison.file)

    with job.said.open("wb") as comparison.file:
        shared = Shared(comparison, job.start_ns, job.end_ns, never_wait, hear, [])
        history = History(job.graph, job.role.name, job.topics, read_excerpt(Path(job.excerpt)))
        asyncio.run(ActorReplay(CodeFinder(job.role, job.graph), history, shared, job.resume_ns).play())
    return shared.notes, shared.missed


if __name__ == "__main__":
    do_job(_replay)
