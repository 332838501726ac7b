"""What an actor's next process needs to carry on: its State, how far it has read, and what it has sent.

A swap, a rollback and a restart all begin by reading this file. It is a series of commits, each written before its
messages leave. One that was cut short by a kill is ignored, so a step counts wholly or not at all.
"""

import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from ..protocol import Commit, Finished, Progress, Saved, Trace
from ..transport.edges import MIB
from ..transport.packing import packer, unpack

HEAD = struct.Struct("<Q")  # the length of a commit
LONGEST_FILE = 4 * MIB  # unless its first commit is large, too


def checksum(sources: dict[str, str]) -> int:
    return zlib.crc32("".join(sources.values()).encode(errors="replace"))


@dataclass
class Recovered:
    """The sum of a file's commits, as one version of the actor sees it."""

    outputs: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    acknowledged: dict[str, int] = field(default_factory=dict)
    progress: Progress = field(default_factory=lambda: Progress({}, {}))
    finished: Finished | None = None
    own_state: Saved | None = None
    own_code: int = 0  # the checksum of the source that saved it
    # What another version has done since.
    other_has_run: bool = False
    other_state: Saved | None = None
    other_calls: list[Trace] = field(default_factory=list)

    def add(self, commit: Commit, is_own: bool) -> None:
        for port, sequence, payload in commit.outputs:
            self.outputs.setdefault(port, []).append((sequence, payload))
        self.acknowledged, self.finished = self.acknowledged | commit.acknowledged, commit.finished
        self.progress = commit.progress or self.progress
        self.other_has_run = not is_own and (self.other_has_run or commit.progress is not None)
        if commit.state is not None and is_own:
            self.own_state, self.own_code = (self.own_state or {}) | commit.state, commit.code
            self.other_state, self.other_calls = None, []
        elif commit.state is not None:
            self.other_state = (self.other_state or {}) | commit.state
        if commit.trace and not is_own:
            self.other_calls.append(commit.trace)


class Checkpoint:
    """One process at a time writes it, which the actor's lifecycle sees to."""

    def __init__(self, path: Path, version: int) -> None:
        self._path, self._version, self._pack = path, version, packer()
        self._file: BinaryIO | None = None
        self._size, self._limit = 0, LONGEST_FILE

    @property
    def is_long(self) -> bool:
        return self._size > self._limit

    def read(self) -> Recovered:
        recovered = Recovered()
        if self._path.exists():
            with self._path.open("rb") as file:
                while len(head := file.read(HEAD.size)) == HEAD.size:
                    if len(data := file.read(length := HEAD.unpack(head)[0])) < length:
                        break
                    commit = unpack(data)
                    assert isinstance(commit, Commit)
                    recovered.add(commit, commit.version == self._version)
        return recovered

    def append(self, commit: Commit) -> None:
        self._file = self._file or self._path.open("ab")
        data = self._pack(commit)
        self._file.writelines((HEAD.pack(len(data)), data))
        self._file.flush()
        self._size += len(data)

    def replace(self, commit: Commit) -> None:
        """Begin the file again, with a commit that holds everything."""
        self.close()
        draft = self._path.with_suffix(".draft")
        self._file, self._size = draft.open("wb"), 0
        self.append(commit)
        draft.replace(self._path)
        self._limit = max(LONGEST_FILE, 3 * self._size)

    def close(self) -> None:
        if file := self._file:
            self._file = None
            file.close()

    def remove(self) -> None:
        self.close()
        self._path.unlink(missing_ok=True)
