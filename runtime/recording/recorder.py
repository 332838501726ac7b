"""The logger: the actor that hears every journal, and decides when a file begins and ends."""

import asyncio
import importlib
import json
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Final, Protocol, cast

from ..actor import Actor, State, on
from ..graph import OUTSIDE, Graph
from ..messages import codec
from ..problems import BadInput, Refused
from .cutting import Cut, Cutter
from .disk import BACKLOG, Disk, File, draft_of
from .entries import RUN, Code, Entry, LeftOut, Resumed, RolledBack, from_rows
from .episode import Episode, EpisodeStatus
from .writer import BEGINS_LATE, library_versions, make_header

if TYPE_CHECKING:
    pass

# In real seconds.
ASK_AGAIN_AFTER = 0.5  # for a Mark
PATIENCE = 30.0  # with an actor that sends no Mark, and with a disk that takes no bytes
TELL_PROGRESS_EVERY = 2.0
LOOK_EVERY = 0.005

SHORTEST_PART_NS = 100_000_000  # or a State that alone is past the limit of size would split files without end


@dataclass(frozen=True)
class Batch:
    """A stretch of one actor's journal. An input of this type hears every actor of the graph."""

    actor: str
    entries: list[Any]  # as rows


class LoggerContext(Protocol):
    """What a logger gets from its process, beyond what any actor does."""

    graph: bytes

    def count_unrecorded(self, messages: int) -> None: ...
    def note_progress(self) -> None: ...
    def journal_peers(self) -> set[str]: ...
    def send_mark(self, actor: str, number: int) -> None: ...


class Recorder(Actor):
    """Writes every message, and what each actor did, to MCAP files. The disk has a thread of its own."""

    path: Final[Path | None] = None  # `run` chooses one, if the graph does not. Episodes are numbered after it.
    exclude: Final[list[str]] = []  # patterns of topics to leave out, such as camera/*
    overwrite: Final[bool] = False
    at_start: Final[bool] = True  # whether it records from the launch on, or waits to be told
    split_seconds: float | None = None  # after so many, a recording carries on in a new file
    split_megabytes: float | None = None  # and at this size

    has_begun = State(False)  # so a restart must carry on
    files = State[list[str]]([])  # of the recording that is under way
    may_overwrite = State(False)  # its further parts
    cuts = State(0)

    def validate(self) -> None:
        for name, limit in (("split_seconds", self.split_seconds), ("split_megabytes", self.split_megabytes)):
            if limit is not None and not limit > 0:
                raise ValueError(f"{name} must be above zero, not {limit}. Leave it out, for no limit.")

    async def setup(self) -> None:
        importlib.import_module("mcap.writer")  # now, or a simulation would wait for these
        library_versions()

    async def start(self) -> None:
        self._context = cast(LoggerContext, self._flow_context)
        self._graph = graph = codec.builder(Graph)(codec.decode(self._context.graph))
        self._can_wait = graph.clock == "sim"  # a simulation can wait for the disk, and a robot cannot
        self._asked_at = 0.0  # for Marks, on the event loop's clock
        self._default_path = Path("recordings", f"episode-{time.strftime('%Y%m%d-%H%M%S')}.mcap").absolute()
        self._disk = Disk(self.log, self._context.count_unrecorded, self._is_excluded)
        file = None
        if self.has_begun and self.files:
            file = self._reopen(Path(self.files[-1]))
        elif self.at_start and not self.has_begun:
            is_launch = self._flow_name in graph.loggers()  # one that is added later is loaded before its edges exist
            file = self._open(self.path or self._next_episode(), self.overwrite, graph.topics, is_late=not is_launch)
            self.files = [str(file.path)]
            self.may_overwrite = self.overwrite
        first = Cut(self.cuts, self._now_ns(), file)
        self._cutter = Cutter(graph, first, self._write, self._is_excluded)
        self._start_disk()
        self.has_begun = True

    @on
    async def journal(self, batch: Batch) -> None:
        while self._can_wait and self._disk.waiting > BACKLOG:
            await self._pause()
        entries = from_rows(batch.entries)
        self._cutter.route(batch.actor, entries)
        if not self._cutter.is_settled:
            self._settle(has_moved=any(isinstance(entry, Code | Resumed | RolledBack) for entry in entries))
        elif self._is_split_due():
            self._split()

    @on(optional=True)
    async def episode(self, episode: Episode) -> EpisodeStatus:
        files = self.files
        refusal = ""
        is_bad_input = False
        try:
            if episode.action == "start":
                self._start_episode(episode)
                files = self.files
            elif episode.action in ("stop", "discard"):
                self._stop_episode(episode.action)
            elif episode.action != "status":
                raise Refused(f"{episode.action!r} is no action. Send start, stop or discard.")
        except (Refused, BadInput) as error:
            refusal = str(error)
            is_bad_input = isinstance(error, BadInput)
            self.log.warning("%s", refusal)
        self._settle()
        ended = [file for file in self._disk.files if file is not self._cutter.latest.file and not file.is_discarded]
        latest_by_path = {str(file.path): file for file in ended}
        saving = [path for path, file in latest_by_path.items() if not file.is_closed]
        faults = {path: fault for path, file in latest_by_path.items() if (fault := _fault_of(file))}
        return EpisodeStatus(refusal, is_bad_input, files, saving, self._disk.waiting, faults)

    async def stop(self) -> None:
        if not hasattr(self, "_cutter"):
            return
        for file in self._cutter.take_all():
            self._disk.close(file)
        try:
            await self._wait_for_disk()
        finally:
            self._disk.end()
        failed = [file for file in self._disk.files if file.fault and not file.is_discarded]
        if failed and not self._disk.lost:  # else that count fails the run
            raise Refused(f"{failed[0].path} is cut short: {failed[0].fault}")

    # Cuts.

    def _start_episode(self, episode: Episode) -> None:
        if self.files:
            raise Refused(f"the run is being recorded already, to {self.files[0]}. Stop that recording first.")
        path = Path(episode.file).absolute() if episode.file else self._next_episode()
        if any(file.path == path and not (file.is_closed or file.is_discarded) for file in self._disk.files):
            raise Refused(f"{path} is still being written. Choose another file.")
        self._cut(self._open(path, episode.overwrite, self._cutter.topics), "start")
        self.files = [str(path)]
        self.may_overwrite = episode.overwrite
        self.log.info("recording to %s", path)

    def _stop_episode(self, action: str) -> None:
        if not (paths := self.files):
            raise Refused("nothing is being recorded. Start a recording first.")
        self.files = []
        self._cut(None, action)
        if action == "discard":
            for file in self._disk.files:
                file.is_discarded |= str(file.path) in paths
            for path in filter(Path.is_file, map(Path, paths)):  # and never a pipe or a device
                try:
                    path.unlink()
                except OSError as error:
                    raise Refused(f"the recording has stopped, but {path} stays: {error.strerror}") from None
        self.log.info("%s %s", "discarded" if action == "discard" else "stopped recording to", paths[0])

    def _is_split_due(self) -> bool:
        cut = self._cutter.latest
        if not (cut.file and (self.split_seconds or self.split_megabytes)):
            return False
        age_ns = self._now_ns() - cut.time_ns
        if self.split_seconds and age_ns >= max(self.split_seconds * 1e9, SHORTEST_PART_NS):
            return True
        is_large = self.split_megabytes and self._disk.expected_size(cut.file) >= self.split_megabytes * 1e6
        return bool(is_large and cut.file.has_messages and age_ns >= SHORTEST_PART_NS)

    def _split(self) -> None:
        first = Path(self.files[0])
        paths = (_part_of(first, number) for number in count(len(self.files) + 1))
        path = next(paths) if self.may_overwrite else _first_free(paths)
        try:
            self._cut(self._open(path, self.may_overwrite, self._cutter.topics))
            self.files = [*self.files, str(path)]
        except BadInput as error:
            self.log.error("%s The recording is split no more, and goes on in %s.", error, self.files[-1])
            self.split_seconds = self.split_megabytes = None  # until they are set again

    def _cut(self, file: File | None, action: str = "") -> None:
        self.cuts += 1
        deadline = asyncio.get_running_loop().time() + PATIENCE
        self._cutter.add(Cut(self.cuts, self._now_ns(), file, action, deadline), self._actors())
        self._ask_for_marks()

    def _settle(self, has_moved: bool = False) -> None:
        """Close the files that are complete. A Mark is asked for again, since an actor that moves may lose that."""
        now = asyncio.get_running_loop().time()
        alive = self._actors()
        for actor, cut in dict(reversed(self._cutter.missing_marks())).items():
            if actor not in alive:
                self._cutter.stop_waiting_for(actor, has_ended=True)
            elif now > cut.deadline:
                self.log.error("%s does not answer, so some of what it does may be missing from the recording", actor)
                self._cutter.stop_waiting_for(actor, has_ended=False)
        if has_moved or (now > self._asked_at + ASK_AGAIN_AFTER and not self._can_wait):
            self._ask_for_marks()
        for file in self._cutter.take_complete(now):
            self._disk.close(file)

    def _ask_for_marks(self) -> None:
        self._asked_at = asyncio.get_running_loop().time()
        for actor, cut in self._cutter.missing_marks():
            self._context.send_mark(actor, cut.number)

    def _actors(self) -> list[str]:
        """Those whose journals go on. Those that the coordinator keeps have no State to mark."""
        return sorted(name for name in self._context.journal_peers() if name not in (RUN, OUTSIDE))

    # Files.

    def _next_episode(self) -> Path:
        base = self.path or self._default_path
        return _first_free(base.with_stem(f"{base.stem}-{number:03}") for number in count(1))

    def _open(self, path: Path, overwrite: bool, topics: dict[str, Any], is_late: bool = True) -> File:
        stream = self._create(path, overwrite)
        if (stale := _part_of(path, 2)).exists():
            self.log.warning("%s is a part of an earlier recording, and may be taken for a part of this one", stale)
        file = File(path, stream, self._header(path, topics) | ({BEGINS_LATE: "true"} if is_late else {}))
        self._disk.begin(file)
        return file

    def _reopen(self, path: Path) -> File:
        """After a restart. The graph is then as `apply` has left it."""
        from .reader import Recording

        earlier: Recording | None = None
        with suppress(BadInput):  # the logger was killed before it had written anything
            earlier = Recording(path) if path.is_file() else None
        if earlier:
            graph = json.loads(earlier.header["graph"])
            added = {topic: schema for topic, schema in self._graph.topics.items() if not self._is_excluded(topic)}
            graph["topics"] = graph["topics"] | added | graph["topics"]
            header = earlier.header | {"graph": json.dumps(graph)}
        else:
            header = self._header(path, self._graph.topics) | ({BEGINS_LATE: "true"} if self.cuts else {})
        file = File(path, self._create(draft_of(path) if earlier else path, overwrite=True), header)
        actors = [name for name, spec in self._graph.actors.items() if spec.use and name not in self._graph.loggers()]
        self._disk.carry_on(file, earlier, actors)
        return file

    def _header(self, path: Path, topics: dict[str, Any]) -> dict[str, str]:
        return make_header(replace(self._graph, topics=topics), path, list(filter(self._is_excluded, topics)))

    def _create(self, path: Path, overwrite: bool) -> IO[bytes]:
        with suppress(OSError, ValueError):  # which opening the file reports
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            return path.open("wb" if overwrite or (path.exists() and not path.is_file()) else "xb")
        except FileExistsError:
            raise BadInput(path, "this file exists. Choose another, or give --force.") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise BadInput(path, f"cannot record here: {cause}. Choose another file.") from None

    def _start_disk(self) -> None:
        self._disk.start()

    def _write(self, file: File, actor: str, entries: list[Entry]) -> None:
        left_out = [f"{actor}/{entry.port}" for entry in entries if type(entry) is LeftOut]
        self._disk.lose(sum(not self._is_excluded(topic) for topic in left_out))
        self._disk.write(file, actor, entries, may_shed=not self._can_wait)

    async def _wait_for_disk(self) -> None:
        """For as long as it takes bytes, however slowly."""
        disk = self._disk
        clock = asyncio.get_running_loop().time
        told_at = moved_at = clock()
        progress = disk.progress
        while not all(file.is_closed for file in disk.files):
            await self._pause()
            if disk.progress != progress or disk.is_syncing:
                progress = disk.progress
                moved_at = clock()
            if clock() > moved_at + PATIENCE:
                return disk.give_up()
            if clock() > told_at + TELL_PROGRESS_EVERY:
                told_at = clock()
                self.log.info("waiting for the disk: %.0f MB to go", disk.waiting / 1e6)

    async def _pause(self) -> None:
        """Waiting for the disk is no hang."""
        self._context.note_progress()
        await asyncio.sleep(LOOK_EVERY)

    def _is_excluded(self, topic: str) -> bool:
        return any(fnmatchcase(topic, pattern) for pattern in self.exclude)

    def _now_ns(self) -> int:
        return round(self.now() * 1e9)


def _fault_of(file: File) -> str:
    return file.fault or ("a part of the run is missing from it" if file.has_holes else "")


def _part_of(first: Path, number: int) -> Path:
    return first.with_stem(f"{first.stem}.part{number:03}")


def _first_free(paths: Iterator[Path]) -> Path:
    return next(path for path in paths if not path.exists())
