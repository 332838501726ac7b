"""What an actor's next process needs to carry on: its State, how far it has read, and what it has sent.

A swap, a rollback and a restart all begin by reading this file. It is a series of commits, each written before its
messages leave. One that was cut short by a kill is ignored, so a step counts wholly or not at all.
"""

import os
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from ..protocol import Commit, Finished, Progress, Saved, Trace
from ..transport.edges import MIB
from ..transport.packing import packer, unpack

HEAD = struct.Struct("<Q")  # the length of a commit
LONGEST_FILE = 4 * MIB  # unless its first commit is large, too
APPENDING = os.O_WRONLY | os.O_CREAT | os.O_APPEND


def checksum(sources: dict[str, str]) -> int:
    return zlib.crc32("".join(sources.values()).encode(errors="replace"))


@dataclass
class Recovered:
    """The sum of a file's commits, as one version of the actor sees it."""

    outputs: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    acknowledged: dict[int, int] = field(default_factory=dict)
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
        self.acknowledged |= commit.acknowledged
        self.finished = commit.finished
        self.progress = commit.progress or self.progress
        self.other_has_run = not is_own and (self.other_has_run or commit.progress is not None)
        if commit.state is not None and is_own:
            self.own_state = (self.own_state or {}) | commit.state
            self.own_code = commit.code
            self.other_state = None
            self.other_calls = []
        elif commit.state is not None:
            self.other_state = (self.other_state or {}) | commit.state
        if commit.trace and not is_own:
            self.other_calls.append(commit.trace)


class Checkpoint:
    """One process at a time writes it, which the actor's lifecycle sees to.

    A write that fails raises OSError, and leaves every earlier commit as it was.
    """

    def __init__(self, path: Path, version: int) -> None:
        self.path = path
        self._version = version
        self._pack = packer()
        self._descriptor: int | None = None
        self._size = 0  # of the whole commits
        self._limit = LONGEST_FILE

    @property
    def is_long(self) -> bool:
        return self._size > self._limit

    def read(self) -> Recovered:
        """Sum up the whole commits. The next one is written after the last of them."""
        recovered = Recovered()
        self._size = 0
        if not self.path.exists():
            return recovered
        with self.path.open("rb") as file:
            while len(head := file.read(HEAD.size)) == HEAD.size:
                (length,) = HEAD.unpack(head)
                data = file.read(length)
                if len(data) < length:
                    break
                commit = unpack(data)
                assert isinstance(commit, Commit)
                recovered.add(commit, commit.version == self._version)
                self._size = file.tell()
        return recovered

    def append(self, commit: Commit) -> None:
        if self._descriptor is None:
            self._descriptor = os.open(self.path, APPENDING, 0o600)
            os.ftruncate(self._descriptor, self._size)
        try:
            self._size += self._write(self._descriptor, commit)
        except OSError:
            self.close()  # so that the next one first cuts off what was written of this one
            raise

    def replace(self, commit: Commit) -> None:
        """Begin the file again, with a commit that holds everything."""
        draft = self.path.with_suffix(".draft")
        self._limit = self._size + LONGEST_FILE  # should this fail, it is not tried again at every commit
        descriptor = os.open(draft, APPENDING | os.O_TRUNC, 0o600)
        try:
            size = self._write(descriptor, commit)
            draft.replace(self.path)
        except OSError:
            os.close(descriptor)
            draft.unlink()
            raise
        self.close()
        self._descriptor = descriptor
        self._size = size
        self._limit = max(LONGEST_FILE, 3 * size)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def remove(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)
        self._size = 0

    def _write(self, descriptor: int, commit: Commit) -> int:
        """Return the number of bytes."""
        data = self._pack(commit)
        rest = memoryview(HEAD.pack(len(data)) + data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
        return HEAD.size + len(data)
