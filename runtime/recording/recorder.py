"""The logger."""

import asyncio
import os
import queue
import threading
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Final

from ..actor import Actor, on
from ..problems import BadInput
from .writer import CHUNK_NS, RecordingWriter, make_header

BACKLOG = 256 * 1024**2  # bytes that may wait for the disk
ENTRY_BYTES = 150  # what an entry takes in memory, beside its payload


@dataclass(frozen=True)
class Batch:
    """A stretch of one actor's journal. An input of this type hears every actor of the graph."""

    actor: str
    entries: list[Any]


class Recorder(Actor):
    """Writes every message, and what each actor did, to an MCAP file. The disk has a thread of its own."""

    path: Final[Path | None] = None  # `run` chooses one, if the graph does not
    exclude: Final[list[str]] = []  # patterns of topics to leave out, such as camera/*
    overwrite: Final[bool] = False

    async def start(self) -> None:
        assert self.path is not None
        self._station: Any = self._flow_context
        graph = self._station.graph
        excluded = [topic for topic in graph.topics if any(fnmatchcase(topic, p) for p in self.exclude)]
        self._queue: queue.SimpleQueue[tuple[Batch, int] | None] = queue.SimpleQueue()
        self._queued = self._written = 0  # bytes. Each has one thread that changes it.
        self._gaps: set[str] = set()
        self._is_waiting = graph.clock == "sim"  # a simulation can wait for the disk, and a robot cannot
        try:
            file = self.path.open("wb" if self.overwrite or not self.path.is_file() else "xb")
        except OSError as error:
            raise BadInput(self.path, f"cannot record here: {error.strerror}. Choose another file.") from None
        self._thread = threading.Thread(target=self._write, args=(file, graph, excluded), daemon=True)
        self._thread.start()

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
                not (kept := [e for e in batch.entries if e[0] in ("code", "set", "back")])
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
            while self._thread.is_alive() and before != self._written:
                before = self._written
                await asyncio.to_thread(self._thread.join, 2.0)
            if self._thread.is_alive():
                self.log.error("the disk does not answer: the recording is cut short")
                while item := self._queue.get():
                    self._lose(item[0])

    def _write(self, file: Any, graph: Any, excluded: list[str]) -> None:
        assert self.path is not None
        writer, has_ended = None, False
        try:
            writer = RecordingWriter(file, make_header(graph, self.path, excluded))
            while item := self._next(writer):
                writer.add_journal(item[0].actor, item[0].entries)
                self._written += item[1]
                writer.flush_if_due()
            has_ended = True
            writer.finish()
            with suppress(OSError):  # not every file can be synced
                os.fsync(file.fileno())
        except OSError as error:
            self.log.error("cannot write %s: %s. The run goes on unrecorded.", self.path, error.strerror)
            self._station.count_unrecorded(writer.unflushed if writer else 0)
            while not has_ended and (item := self._queue.get()):
                self._lose(item[0])
                self._written += item[1]
        with suppress(OSError):
            file.close()

    def _next(self, writer: RecordingWriter) -> tuple[Batch, int] | None:
        try:
            return self._queue.get(timeout=CHUNK_NS / 1e9)
        except queue.Empty:
            writer.flush()
            return self._queue.get()

    def _lose(self, batch: Batch) -> None:
        self._station.count_unrecorded(sum(entry[0] == "sent" for entry in batch.entries))
