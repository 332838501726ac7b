"""The way from the logger to the disk: a queue with a bound on its memory, and a thread that empties it."""

import errno
import logging
import os
import queue
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

from .entries import Code, Entry, Gap, Held, Mark, Sent, Snapshot
from .shedding import LARGE, Shedder, count_messages, size_in_memory
from .writer import BEGINS_LATE, CHUNK_NS, RecordingWriter

if TYPE_CHECKING:
    from .reader import Recording

MIB = 1024**2
BACKLOG = 256 * MIB  # bytes that may wait for the disk before anything is left out
# Past each of these backlogs, messages and States of this size are left out. Past the last, everything is.
LIMITS = ((BACKLOG, LARGE), (BACKLOG + 16 * MIB, 1024))
LAST_LIMIT = BACKLOG + 64 * MIB


class File:
    """One file of a recording. The disk's thread does all that touches `stream` and `writer`."""

    def __init__(self, path: Path, stream: IO[bytes], header: dict[str, str]) -> None:
        self.path = path
        self.stream = stream
        self.header = header
        self.writer: RecordingWriter | None = None  # once it has begun, and until it has failed
        self.shedders: dict[str, Shedder] = defaultdict(Shedder)  # by actor
        self.queued = 0  # bytes, as they lie in memory
        self.flushed = 0  # those of them that have reached the stream
        self.unflushed = 0  # and those that the writer holds
        self.fault = ""  # why it could not be written to its end
        self.has_holes = False  # known once it is closed
        self.has_messages = False
        self.is_discarded = False
        self.is_closed = False

        # What a logger that was restarted does not know yet.
        self.unknown_code: set[str] = set()  # actors
        self.uncounted: set[str] = set()  # topics, of which it may have missed messages


class _Job(NamedTuple):
    file: File
    work: Callable[[], None]
    size: int = 0
    messages: int = 0


class Disk:
    def __init__(
        self, log: logging.Logger, count_lost: Callable[[int], None], is_excluded: Callable[[str], bool]
    ) -> None:
        """Nothing is written but by `work`, which `start` has a thread call."""
        self.files: list[File] = []  # all that it has had
        self.lost = 0  # messages
        self.is_syncing = False
        self._log = log
        self._count_lost = count_lost
        self._is_excluded = is_excluded
        self._counting = threading.Lock()
        self._jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._has_warned = False
        self._has_ended = False

        # Each of these has one thread that changes it.
        self._queued = 0
        self._taken = 0
        self._packing = 1.0  # bytes on the disk for each in memory
        self._open: list[File] = []

    @property
    def waiting(self) -> int:
        """The bytes in the queue."""
        return self._queued - self._taken

    @property
    def progress(self) -> int:
        """A number that changes for as long as the disk takes bytes."""
        return self._taken + sum(writer.size for file in self.files if (writer := file.writer))

    def expected_size(self, file: File) -> float:
        """The bytes that a file will have once the queue is empty."""
        written = writer.size if (writer := file.writer) else 0
        return written + self._packing * (file.queued - file.flushed)

    # What the logger calls. None of it waits for the disk.

    def start(self) -> None:
        def run() -> None:
            while not self._has_ended:
                self.work(CHUNK_NS / 1e9)

        threading.Thread(target=run, daemon=True).start()

    def end(self) -> None:
        """Let the thread go, since the process may go on to other runs."""
        self._has_ended = True

    def begin(self, file: File) -> None:
        self.files.append(file)
        self._jobs.put(_Job(file, partial(self._begin, file)))

    def carry_on(self, file: File, earlier: "Recording | None", actors: list[str]) -> None:
        """Begin a file with what a logger that has died left of it, `earlier`. The stream is then `draft_of` it."""
        self.begin(file)
        self._jobs.put(_Job(file, partial(self._copy, file, earlier, actors)))

    def write(self, file: File, actor: str, entries: list[Entry], may_shed: bool) -> None:
        if file.is_discarded or not entries:
            return
        shedder = file.shedders[actor]
        if may_shed and (self.waiting > BACKLOG or not shedder.is_idle):
            entries = self._shed(shedder, entries)
        if entries:
            job = _Job(file, partial(self._add, file, actor, entries), size_in_memory(entries), count_messages(entries))
            file.has_messages |= job.messages > 0
            file.queued += job.size
            self._queued += job.size
            self._jobs.put(job)

    def close(self, file: File) -> None:
        self._jobs.put(_Job(file, partial(self._finish, file)))

    def give_up(self) -> None:
        """Count all that is still waiting as lost."""
        with suppress(queue.Empty):
            while True:
                self.lose(self._jobs.get_nowait().messages)
        for file in self.files:
            if not file.is_closed:
                self._fail(file, "the disk does not answer")

    def _shed(self, shedder: Shedder, entries: list[Entry]) -> list[Entry]:
        waiting = self.waiting
        if waiting > LAST_LIMIT:
            kept = shedder.only_events(entries)
        else:
            from_size = min((size for backlog, size in LIMITS if waiting > backlog), default=float("inf"))
            kept = shedder.without_payloads(entries, from_size)
        lost = count_messages(entries) - count_messages(kept)
        self.lose(lost)
        if (lost or waiting > LAST_LIMIT) and not self._has_warned:
            self._has_warned = True
            self._log.error("the disk cannot keep up: messages are being left out of the recording, large ones first")
        return kept

    # What the thread does.

    def work(self, timeout: float) -> bool:
        """Do the next job. If none comes within `timeout` seconds, flush the files, and return false."""
        try:
            job = self._jobs.get(timeout=timeout)
        except queue.Empty:
            for file in list(self._open):
                self._guard(file, partial(self._flush, file))
            return False
        if job.file.fault and not job.file.is_discarded:
            self.lose(job.messages)
        job.file.unflushed += job.size
        self._guard(job.file, job.work)
        self._taken += job.size
        return True

    def _guard(self, file: File, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:  # nothing may end the thread, since the logger waits for it
            self._fail(file, error.strerror if isinstance(error, OSError) and error.strerror else repr(error))

    def _begin(self, file: File) -> None:
        self._open.append(file)
        file.writer = RecordingWriter(file.stream, file.header)

    def _copy(self, file: File, earlier: "Recording | None", actors: list[str]) -> None:
        """An MCAP file cannot be added to. So what is whole of it is copied, and the copy takes its place."""
        from .analysis import copy

        try:
            if not (writer := file.writer):
                return
            for _ in copy(earlier, writer) if earlier else ():
                pass
            for actor in actors:
                writer.add_journal(actor, [Gap()])
            writer.flush()
            file.unknown_code = set(actors)
            file.uncounted = set(writer.last_sequences if BEGINS_LATE in file.header else writer.topics)
            if earlier and not file.is_discarded:
                draft_of(file.path).replace(file.path.resolve())
        finally:
            if earlier:
                draft_of(file.path).unlink(missing_ok=True)

    def _add(self, file: File, actor: str, entries: list[Entry]) -> None:
        if not (writer := file.writer) or file.is_discarded:
            return
        if file.unknown_code or file.uncounted:
            entries = self._mend(file, writer, actor, entries)
        writer.add_journal(actor, entries, self._is_excluded)
        if writer.is_flush_due:
            self._flush(file)

    def _mend(self, file: File, writer: RecordingWriter, actor: str, entries: list[Entry]) -> list[Entry]:
        """Count what a restart has lost. A replay may resume only where it is known which code runs."""
        kept = []
        for entry in entries:
            if isinstance(entry, Code | Mark):
                file.unknown_code.discard(actor)
            elif isinstance(entry, Sent | Held) and (topic := f"{actor}/{entry.port}") in file.uncounted:
                file.uncounted.remove(topic)
                is_accounted_for = isinstance(entry, Sent) or entry.payload is not None
                self.lose(max(entry.sequence - writer.last_sequences.get(topic, 0) - is_accounted_for, 0))
            if not (isinstance(entry, Snapshot) and actor in file.unknown_code):
                kept.append(entry)
        return kept

    def _flush(self, file: File) -> None:
        if not (writer := file.writer):
            return
        writer.flush()
        file.flushed += file.unflushed
        file.unflushed = 0
        if file.flushed > MIB // 16:
            self._packing = min(writer.size / file.flushed, 1.0)

    def _finish(self, file: File) -> None:
        self._guard(file, partial(self._write_end, file))
        with suppress(OSError):  # whatever it still held could not be written, which has been said
            file.stream.close()
        file.has_holes = bool(file.writer and file.writer.has_holes)
        file.writer = None
        file.shedders.clear()
        self._open.remove(file)
        file.is_closed = True

    def _write_end(self, file: File) -> None:
        if not file.writer or file.is_discarded:
            return
        file.writer.finish()
        self.is_syncing = True
        try:
            os.fsync(file.stream.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EROFS):  # as from a pipe, which cannot be synced
                raise
        finally:
            self.is_syncing = False

    def _fail(self, file: File, cause: str) -> None:
        if file.fault:
            return
        lost = file.writer.unflushed if file.writer else 0
        file.fault = cause
        file.writer = None
        if not file.is_discarded:
            self._log.error("cannot write %s: %s. The file is cut short there.", file.path, cause)
            self.lose(lost)

    def lose(self, messages: int) -> None:
        if messages:
            with self._counting:
                self._count_lost(messages)
                self.lost += messages


def draft_of(path: Path) -> Path:
    return path.resolve().with_name(f"{path.name}.draft")
