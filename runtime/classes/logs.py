"""Every line that an actor logs or prints carries its name."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, TextIO

from ...documents.terminal import indented, printable

speaker: ContextVar[str] = ContextVar("speaker", default="")


def log_with_names(clock: Callable[[], float | None], name: str = "") -> logging.Handler:
    """`name` stands in for threads, which have no speaker. Returns the handler that it has installed."""

    def stamp(record: Any) -> bool:
        time = clock()
        record.clock = "setup" if time is None else f"{time:.2f} s"
        record.actor = record.name.removeprefix("actor.") if record.name.startswith("actor.") else speaker.get() or name
        return True

    handler = logging.StreamHandler(sys.__stderr__ if isinstance(sys.stderr, _Named) else sys.stderr)
    handler.addFilter(stamp)
    handler.setFormatter(_Formatter("%(clock)9s  [%(actor)s] %(message)s"))
    logging.root.addHandler(handler)
    logging.getLogger("actor").setLevel(logging.INFO)
    return handler


def print_with_names() -> None:
    sys.stdout = _Named(sys.stdout)
    sys.stderr = _Named(sys.stderr)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return indented(super().format(record))


class _Named:
    """Writes whole lines, so that those of different processes do not mix."""

    def __init__(self, stream: TextIO | Any) -> None:
        self._stream = stream
        self._pending = ""

    def write(self, text: str) -> int:
        *lines, self._pending = (self._pending + text).split("\n")
        if lines:
            prefix = f"[{speaker.get()}] " if speaker.get() else ""
            with suppress(BrokenPipeError):  # the reader has left, which is no fault of the actor's
                self._stream.write("".join(f"{prefix}{printable(line)}\n" for line in lines))
        return len(text)

    def flush(self) -> None:
        if self._pending:
            self.write("\n")
        with suppress(BrokenPipeError):
            self._stream.flush()

    def isatty(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
