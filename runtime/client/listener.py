"""Hearing a topic of a running graph."""

from collections.abc import Iterator
from math import inf
from typing import Self

from .. import protocol as p
from ..problems import Refused
from ..recording.items import Message
from ..transport.edges import MIB
from .sockets import ENDED, Line


class Listener:
    """The messages of one topic, in order, from the moment at which it was made. One thread uses it at a time."""

    def __init__(self, topic: str, line: Line, is_latest: bool) -> None:
        self.topic = topic
        self._line = line
        self._is_latest = is_latest
        self._untold = 0  # bytes that have been read, which the launcher still counts as waiting
        self._ending: p.Reply | None = None

    def get(self, timeout: float | None = None) -> Message:
        """Wait for the next message. Raises TimeoutError, or Refused once the graph has ended and all are read."""
        try:
            message = self._next(inf if timeout is None else timeout)
        except TimeoutError:
            raise TimeoutError(f"{self.topic} sent nothing within {timeout:g} s") from None
        if message is None:
            raise Refused(ENDED)
        return message

    def __iter__(self) -> Iterator[Message]:
        """Go through the messages as they come, until the graph ends."""
        while message := self._next(inf):
            yield message

    def close(self) -> None:
        self._ending = p.Declined(f"this listener to {self.topic} is closed")
        self._line.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _next(self, timeout: float) -> Message | None:
        echoed = self._fetch_latest() if self._is_latest and self._ending is None else None
        while echoed is None and self._ending is None:
            echoed = self._read(self._line.receive(timeout))
        if echoed:
            return Message(self.topic, echoed.sequence, echoed.time_ns, echoed.payload)
        if isinstance(self._ending, p.Declined):
            raise Refused(self._ending.cause)
        return None

    def _fetch_latest(self) -> p.Echoed | None:
        """The launcher keeps the newest message until it is asked. One that was sent earlier may be stale by now."""
        self._line.tell(p.Heard(self._line.address, 0))
        latest = None
        while self._ending is None and not isinstance(packet := self._line.receive(), p.Heard):
            latest = self._read(packet) or latest
        return latest

    def _read(self, packet: object) -> p.Echoed | None:
        match packet:
            case p.Echoed():
                self._count(packet)
                return packet
            case p.Done() | p.Declined():
                self._ending = packet
            case None:
                self._ending = p.Declined(f"the graph has been killed, so messages of {self.topic} may be lost")
        return None

    def _count(self, echoed: p.Echoed) -> None:
        self._untold += echoed.size
        if self._untold >= MIB and not self._is_latest:
            self._line.tell(p.Heard(self._line.address, self._untold))
            self._untold = 0
