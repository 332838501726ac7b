"""Streams any topics to Rerun. It needs Rerun's SDK."""

import asyncio
import queue
import threading
from functools import partial
from pathlib import Path
from typing import Any, Final

from ..actor import State
from ..classes.interface import ComputedPorts, Port
from ..messages.schema import describe
from ..problems import BadInput
from .rrd import RerunStream, check_installed

BACKLOG = 64 * 1024**2  # bytes that may wait for Rerun
MESSAGE_BYTES, ITEM_BYTES = 1000, 100  # what each takes in memory, beside its bulk
PATIENCE = 2.0  # seconds, for a viewer or a disk that does not answer


class Rerun(ComputedPorts):
    """The SDK has a thread of its own, since it blocks while a viewer is absent or behind."""

    topics: Final[list[str]] = ["*"]  # patterns, such as camera/*
    url: Final[str] = "rerun+http://127.0.0.1:9876/relay"  # of a viewer
    file: Final[Path | None] = None  # an .rrd file, in place of the viewer
    overwrite: Final[bool] = False
    starts = State(0)

    owns_device = True  # a replay or a shadow would send everything a second time
    _flow_topics_param = "topics"

    def validate(self) -> None:
        check_installed(type(self).__name__)
        if not self.url.startswith(("rerun://", "rerun+http://", "rerun+https://")):
            raise ValueError(f"url must be like rerun+http://127.0.0.1:9876/relay, not {self.url!r}")

    def _flow_ports(self) -> tuple[dict[str, Port], dict[str, Port]]:
        vars(self).update({topic: partial(self._hear, topic) for topic in self.topics if "/" in topic})
        return {topic: Port(Any, describe(Any), optional=True) for topic in self.topics}, {}  # pyright: ignore[reportArgumentType]

    async def setup(self) -> None:
        import rerun  # noqa: F401, since it takes a while

    async def start(self) -> None:
        self.starts += 1
        self._target = self._choose_file(self.file) if self.file else self.url
        clock = getattr(self._flow_context, "clock", None)
        self._may_wait = bool(self.file and clock and not clock.is_real)  # a simulation can, and a robot cannot
        self._queue: queue.SimpleQueue[tuple[str, int, Any, int] | None] = queue.SimpleQueue()
        self._queued = self._sent = self._dropped = 0  # the first two in bytes. Each has one thread that changes it.
        self._thread = threading.Thread(target=self._send_all, daemon=True)
        self._thread.start()

    async def _hear(self, topic: str, value: Any) -> None:
        while self._may_wait and self._queued - self._sent > BACKLOG and self._thread.is_alive():
            await asyncio.sleep(0.005)
        if self._queued - self._sent > BACKLOG or not self._thread.is_alive():
            if not self._dropped:
                self.log.warning("%s does not keep up: messages are being left out", self._target)
            self._dropped += 1
            return
        self._queued += (size := MESSAGE_BYTES + _size(value))
        self._queue.put((topic, round(self.now() * 1e9), value, size))

    async def stop(self) -> None:
        if not hasattr(self, "_thread"):
            return
        self._queue.put(None)
        before = None
        while self._thread.is_alive() and before != self._sent:
            before = self._sent
            await asyncio.to_thread(self._thread.join, PATIENCE)
        if self._thread.is_alive():
            self.log.warning("%s does not answer, so it lacks some messages", self._target)
        if self._dropped:
            self.log.warning("%d messages were left out", self._dropped)

    def _choose_file(self, file: Path) -> Path:
        """An .rrd file cannot be added to. So after a swap or a restart, run.rrd goes on in run.2.rrd."""
        path = file if self.starts == 1 else file.with_suffix(f".{self.starts}{file.suffix}")
        if path.is_file() and not self.overwrite:
            raise BadInput(path, f"this file exists. Choose another, or set {self._flow_name}.overwrite.")
        try:
            path.touch()
        except OSError as error:
            raise BadInput(path, f"cannot write it: {error.strerror}. Choose another place.") from None
        return path

    def _send_all(self) -> None:
        try:
            stream = RerunStream(self._target)
            if not (self.file or stream.is_answered(PATIENCE)):
                self.log.warning("no viewer answers at %s yet. Start one with `rerun --bind 127.0.0.1`.", self._target)
            while item := self._queue.get():
                stream.add(*item[:3])
                self._sent += item[3]
            stream.close()
        except Exception as error:  # the graph goes on without it
            self.log.error("cannot stream to %s: %s", self._target, error)


def _size(value: Any) -> int:
    """Of its bulk, in bytes."""
    if isinstance(value, dict | list):
        return sum(ITEM_BYTES + _size(item) for item in (value.values() if isinstance(value, dict) else value))
    return len(value) if isinstance(value, bytes | str) else getattr(value, "nbytes", 0)
