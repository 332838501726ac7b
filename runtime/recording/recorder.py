"""The logger."""

import asyncio
import importlib
import os
import queue
import threading
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Final, Protocol, cast

from ..actor import Actor, State, on
from ..graph import Graph
from ..messages import codec
from ..problems import BadInput
from .writer import CHUNK_NS, RecordingWriter, make_header

if TYPE_CHECKING:
    from .reader import Recording

BACKLOG = 256 * 1024**2  # bytes that may wait for the disk
ENTRY_BYTES = 150  # what an entry takes in memory, beside its payload


@dataclass(frozen=True)
class Batch:
    """A stretch of one actor's journal. An input of this type hears every actor of the graph."""

    actor: str
    entries: list[Any]


class LoggerContext(Protocol):
    """What a logger gets from its process, beyond what any actor does."""

    graph: bytes

    def count_unrecorded(self, messages: int) -> None: ...


class Recorder(Actor):
    """Writes every message, and what each actor did, to an MCAP file. The disk has a thread of its own."""

    path: Final[Path | None] = None  # `run` chooses one, if the graph does not
    exclude: Final[list[str]] = []  # patterns of topics to leave out, such as camera/*
    overwrite: Final[bool] = False
    has_begun = State(False)  # so the file is this run's, and a restart must carry on in it

    async def setup(self) -> None:
        for library in ("mcap.writer", "importlib.metadata"):  # now, or a simulation would wait for them
            importlib.import_module(library)

    async def start(self) -> None:
        assert self.path is not None
        self._context = cast(LoggerContext, self._flow_context)
        graph = codec.builder(Graph)(codec.decode(self._context.graph))
        excluded = [topic for topic in graph.topics if self._is_excluded(topic)]
        self._queue: queue.SimpleQueue[tuple[Batch, int] | None] = queue.SimpleQueue()
        self._queued = self._written = 0  # bytes. Each has one thread that changes it.
        self._gaps: set[str] = set()
        self._is_waiting = graph.clock == "sim"  # a simulation can wait for the disk, and a robot cannot
        self._is_restart, self._copied = self.has_begun, 0
        self._last_numbers = {topic: 0 for topic in graph.topics if topic not in excluded}  # before a restart
        self._unsure = set(graph.actors if self._is_restart else ())  # whose code and parameters may be lost
        earlier = self._find_earlier(self.path) if self._is_restart else None
        try:
            may_overwrite = self.overwrite or self._is_restart or not self.path.is_file()
            file = _draft_of(self.path).open("wb") if earlier else self.path.open("wb" if may_overwrite else "xb")
        except OSError as error:
            raise BadInput(self.path, f"cannot record here: {error.strerror}. Choose another file.") from None
        self._thread = threading.Thread(target=self._write, args=(file, graph, excluded, earlier), daemon=True)
        self._thread.start()
        self.has_begun = True

    @on
    async def journal(self, batch: Batch) -> None:
        size = ENTRY_BYTES * len(batch.entries) + sum(len(e[4]) for e in batch.entries if e[0] == "sent")
        while self._is_waiting and self._queued - self._written > BACKLOG:
            await asyncio.sleep(0.005)
        if self._queued - self._written > BACKLOG:
            if not self._gaps:
                self.log.error("the disk cannot keep up: messages are being left out of the recording")
            self._lose(batch)
            if (
                not (kept := [e for e in batch.entries if e[0] in ("code", "set", "back", "wiring")])
                and batch.actor in self._gaps
            ):
                return
            self._gaps.add(batch.actor)
            batch, size = Batch(batch.actor, [("gap",), *kept]), 0
        else:
            self._gaps.discard(batch.actor)
        self._queued += size
        self._queue.put((batch, size))

    async def stop(self) -> None:
        if hasattr(self, "_thread"):
            self._queue.put(None)
            before = None
            while self._thread.is_alive() and before != self._written + self._copied:
                before = self._written + self._copied
                await asyncio.to_thread(self._thread.join, 2.0)
            if self._thread.is_alive():
                self.log.error("the disk does not answer: the recording is cut short")
                while item := self._queue.get():
                    self._lose(item[0])

    def _write(self, file: IO[bytes], graph: Graph, excluded: list[str], earlier: "Recording | None") -> None:
        assert self.path is not None
        writer, has_ended = None, False
        try:
            writer = RecordingWriter(file, earlier.header if earlier else make_header(graph, self.path, excluded))
            if self._is_restart:
                self._carry_on(earlier, writer)
            while item := self._next(writer):
                entries = self._mend(item[0]) if self._is_restart else item[0].entries
                writer.add_journal(item[0].actor, entries, self._is_excluded)
                self._written += item[1]
                writer.flush_if_due()
            has_ended = True
            writer.finish()
            with suppress(OSError):  # not every file can be synced
                os.fsync(file.fileno())
        except OSError as error:
            self.log.error("cannot write %s: %s. The run goes on unrecorded.", self.path, error.strerror)
            self._context.count_unrecorded(writer.unflushed if writer else 0)
            while not has_ended and (item := self._queue.get()):
                self._lose(item[0])
                self._written += item[1]
        with suppress(OSError):
            file.close()

    def _is_excluded(self, topic: str) -> bool:
        return any(fnmatchcase(topic, pattern) for pattern in self.exclude)

    # After a restart.

    def _find_earlier(self, path: Path) -> "Recording | None":
        from .reader import Recording

        with suppress(BadInput):  # killed before it had written anything
            return Recording(path) if path.is_file() else None

    def _carry_on(self, earlier: "Recording | None", writer: RecordingWriter) -> None:
        """An MCAP file cannot be added to. So what is whole of it is copied, and the copy takes its place."""
        from .analysis import copy

        for message in copy(earlier, writer) if earlier else ():
            self._copied, self._last_numbers[message.topic] = self._copied + 1, message.sequence
        for actor in self._unsure:
            writer.add_journal(actor, [("gap",)])
        writer.flush()
        if earlier:
            _draft_of(earlier.path).replace(earlier.path.resolve())

    def _mend(self, batch: Batch) -> list[Any]:
        """Count what the restart has lost. A replay may resume only where it is known which code runs."""
        entries = []
        for entry in batch.entries:
            if entry[0] == "code":
                self._unsure.discard(batch.actor)
            elif entry[0] == "sent" and (last := self._last_numbers.pop(f"{batch.actor}/{entry[1]}", None)) is not None:
                self._context.count_unrecorded(max(entry[2] - last - 1, 0))
            if entry[0] != "snapshot" or batch.actor not in self._unsure:
                entries.append(entry)
        return entries

    def _next(self, writer: RecordingWriter) -> tuple[Batch, int] | None:
        try:
            return self._queue.get(timeout=CHUNK_NS / 1e9)
        except queue.Empty:
            writer.flush()
            return self._queue.get()

    def _lose(self, batch: Batch) -> None:
        self._context.count_unrecorded(sum(entry[0] == "sent" for entry in batch.entries))


def _draft_of(path: Path) -> Path:
    return path.resolve().with_name(f"{path.name}.draft")
