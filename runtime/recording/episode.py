"""The messages with which an actor, or a command, tells the logger when to record."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Episode:
    """A message or a request for the logger's input `episode`.

    `start` begins a recording, in `file` or else in the next numbered one. `stop` ends it, and `discard` ends and
    deletes it. `status` does nothing, and is only answered.
    """

    action: Literal["start", "stop", "discard", "status"]
    file: str = ""
    overwrite: bool = False  # the file, if it exists


@dataclass(frozen=True)
class EpisodeStatus:
    """The logger's answer to an `Episode`."""

    refusal: str  # why it has not done what was asked. It is empty if it has.
    is_bad_input: bool  # whether the refusal is of the file that was named
    files: list[str]  # of the recording that is under way or has just been ended. A split one has several.
    saving: list[str]  # the files that have been ended, and are not yet complete on the disk
    waiting_bytes: int  # for the disk
    faults: dict[str, str]  # by file: why it is not whole
