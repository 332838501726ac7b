"""Talking to a running graph from outside. The commands and `Run` both do it through this."""

import dataclasses
import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from math import inf
from pathlib import Path
from typing import Any, cast

from .. import protocol as p
from ..coordinator.options import PROBATION, TIMEOUT
from ..graph import Graph
from ..messages import codec
from ..messages.values import ENCODING_ERRORS
from ..problems import BadInput, Refused
from ..transport import registry
from .listener import Listener
from .sockets import LOOK_EVERY, Line

Answer = dict[str, Any]


class Client:
    """Each command waits for its answer. It raises Refused if that is no, and BadInput if it made no sense.

    Several threads may use one client.
    """

    def __init__(self, name: str | Path | None = None) -> None:
        """The run's name, or its folder. With just one graph running, it may be left out."""
        self.folder = name if isinstance(name, Path) else registry.find(name)
        self._idle_lines: list[Line] = []
        self._outcome_line: Line | None = None
        self._outcome: Answer | None = None

    @property
    def is_alive(self) -> bool:
        return registry.is_alive(self.folder)

    def close(self) -> None:
        while self._idle_lines:
            self._idle_lines.pop().close()

    def status(self) -> Answer:
        return self._request(p.Status())

    # Ending.

    def stop(self, when_idle: bool = False) -> None:
        """Returns at once, while the run winds down."""
        self._request(p.Stop(when_idle))

    def await_outcome(self) -> None:
        """Ask to be told how the run ends, for `wait`."""
        if not self._outcome_line:
            self._outcome_line = Line(self.folder)
            self._request(p.Wait(self._outcome_line.address, os.getpid()))

    def wait(self, timeout: float = inf) -> Answer | None:
        """Wait until the run is gone. Returns its outcome, if that was awaited in time. Raises TimeoutError."""
        until = time.monotonic() + timeout
        if self._outcome_line:
            if isinstance(packet := self._outcome_line.receive(timeout), p.Done):
                self._outcome = codec.decode(cast(bytes, packet.answer["outcome"]))
            self._outcome_line.close()
            self._outcome_line = None
        while self.is_alive:
            if time.monotonic() > until:
                raise TimeoutError
            time.sleep(0.02)
        return self._outcome

    # Messages.

    def send(self, port: str, message: Any) -> None:
        """Returns once the message is on its edge, so it waits while that is full."""
        self._request(p.Send(port, *_encode(port, message)))

    def ask(self, port: str, question: Any, timeout: float) -> Any:
        """Returns the answer's fields. Raises TimeoutError after so many real seconds."""
        if not 0 < timeout < 1e9:
            raise BadInput(port, f"the timeout must be a number of seconds above zero, not {timeout}")
        try:
            answer = self._request(p.Ask(port, *_encode(port, question), time.monotonic() + timeout), timeout)
        except TimeoutError:
            raise TimeoutError(f"{port} gave no answer within {timeout:g} s") from None
        return codec.decode(answer["payload"])

    def subscribe(self, topic: str, is_latest: bool = False) -> Listener:
        """Every message from now on, or only the latest."""
        line = Line(self.folder)
        self._request(p.Listen(topic, line.address, os.getpid(), is_latest))
        return Listener(topic, line, is_latest)

    def listen(
        self, topic: str, is_sampled: bool = False, until: threading.Event | None = None
    ) -> Iterator[tuple[int, float, bytes]]:
        """Each message's number, time and payload, until the graph ends. It adds no edge, so it may miss some."""
        with closing(Line(self.folder, holds=64)) as line:
            self._request(p.Echo(topic, line.address, os.getpid(), is_sampled))
            while not (until and until.is_set()):
                with suppress(TimeoutError):
                    if not isinstance(echoed := line.receive(LOOK_EVERY), p.Echoed):
                        return
                    yield echoed.sequence, echoed.time_ns / 1e9, echoed.payload

    def logger(self, add: bool = True) -> str:
        """Give the name of the run's logger. With `add`, a run that has none gets one, which waits to be started."""
        return self._request(p.FindLogger(add))["name"]

    # Changes.

    def set(self, actor: str, params: dict[str, Any], source: str = "set") -> list[str]:
        """Returns any warnings."""
        return self._request(p.SetParams(actor, params, source)).get("warnings", [])

    def swap(
        self,
        actor: str,
        use: str | None = None,
        params: dict[str, Any] | None = None,
        probation: float = PROBATION,
        timeout: float = TIMEOUT,
        folder: Path | None = None,
    ) -> Answer:
        with _swapping(actor):
            return self._request(p.Swap(actor, use, str(folder or Path.cwd()), params or {}, probation, timeout))

    def shadow(
        self,
        actor: str,
        use: str | None = None,
        params: dict[str, Any] | None = None,
        seconds: float = 0.0,
        timeout: float = TIMEOUT,
    ) -> Answer:
        """Returns how its outputs have differed after so many seconds."""
        with _swapping(actor):
            self._request(p.Swap(actor, use, str(Path.cwd()), params or {}, PROBATION, timeout, as_shadow=True))
            until = time.monotonic() + seconds
            while (left := until - time.monotonic()) > 0 and self.is_alive:
                time.sleep(min(left, LOOK_EVERY))
            return self._request(p.Findings(actor))

    def promote(self, actor: str, probation: float = PROBATION) -> Answer:
        with _swapping(actor):
            return self._request(p.Findings(actor)) | self._request(p.Promote(actor, probation))

    def discard(self, actor: str) -> Answer:
        with _swapping(actor):
            return self._request(p.Findings(actor)) | self._request(p.Discard(actor))

    def apply(
        self,
        graph: Graph,
        declared: dict[str, p.Declared],
        probation: float = PROBATION,
        timeout: float = TIMEOUT,
        is_dry_run: bool = False,
    ) -> list[str]:
        """Returns the changes, in words."""
        return self._request(p.Apply(codec.encode(graph), declared, probation, timeout, is_dry_run))["changes"]

    def _request(self, command: p.Command, timeout: float = inf) -> Answer:
        """A line is used again only if it got its answer, since a late one would be taken for the next's."""
        try:
            line = self._idle_lines.pop()
        except IndexError:
            line = Line(self.folder)
        try:
            answer = line.request(command, timeout)
        except BaseException:
            line.close()
            raise
        self._idle_lines.append(line)
        return answer


def describe_failure(outcome: Answer) -> str:
    """Say what went wrong with a run. An actor that finishes it with no success is no such thing."""
    if outcome.get("ok"):
        return ""
    lost = [f"{outcome['unrecorded']} messages could not be recorded"] if outcome.get("unrecorded") else []
    return "\n".join([*outcome.get("errors", ()), *lost])


def _encode(port: str, message: Any) -> tuple[bytes, str]:
    """The payload, and the name of the message's class if it is a dataclass."""
    try:
        payload = codec.check_size(port, codec.encode(message))
    except ENCODING_ERRORS as error:
        raise BadInput(port, str(error)) from None
    return payload, type(message).__name__ if dataclasses.is_dataclass(message) else ""


@contextmanager
def _swapping(actor: str) -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        raise Refused(f"the swap of {actor} is refused, and its old code stays: {refusal}") from None
