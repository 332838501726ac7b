"""Messages and requests that wait for room in a queue. Those of one port leave in the order in which they came."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..transport.edges import Link
from ..transport.gauges import BLOCKED_ON
from .outbox import Outbox
from .ports import Ports

Departure = Callable[[], None]  # sends one message, and wakes its sender


class Backlog:
    """A message leaves as soon as there is room for it, before its sender runs again. So nothing can overtake it."""

    def __init__(self, ports: Ports, outbox: Outbox, request_ports: set[str], gauges: memoryview) -> None:
        self._ports = ports
        self._outbox = outbox
        self._request_ports = request_ports
        self._gauges = gauges
        self._lines: dict[str, deque[Departure]] = {}  # by port. None is empty.
        self._holding_up_call: dict[Departure, str] = {}  # with the port of each
        self._waivers = 0

    def must_wait(self, port: str) -> bool:
        if port in self._lines:
            self.advance()
        elif self._ports.outlets[port].full_link() is None:  # as nearly always
            return False
        return port in self._lines or self._full_link(port) is not None

    def add(self, port: str, departure: Departure, holds_up_call: bool = False) -> None:
        """`holds_up_call` says that a handler waits for this with no limit, which can be part of a deadlock."""
        self._lines.setdefault(port, deque()).append(departure)
        if holds_up_call:
            self._holding_up_call[departure] = port
            self._show_blockage()
        self._outbox.flush_messages()
        self._ports.acknowledge_inputs()  # in a cycle, that may be what the other side waits for

    def withdraw(self, port: str, departure: Departure) -> None:
        """Its sender has given up. Nothing happens if it has left already."""
        if line := self._lines.get(port):
            with suppress(ValueError):
                line.remove(departure)
            if not line:
                del self._lines[port]
        if self._holding_up_call.pop(departure, None):
            self._show_blockage()

    def advance(self) -> None:
        """Send all that there is room for."""
        for port in list(self._lines):
            while port in self._lines and not self._full_link(port):
                line = self._lines[port]
                departure = line.popleft()
                if not line:
                    del self._lines[port]
                self._holding_up_call.pop(departure, None)
                departure()
                if line:  # a message takes up its room only once it is committed
                    self._outbox.flush_messages()
            self._show_blockage()

    def end_call(self) -> None:
        if self._holding_up_call:
            self._holding_up_call.clear()
            self._show_blockage()

    def send_all(self) -> None:
        """Send every message, room or not, since the State may have counted it already."""
        with self.waived():
            pass

    @contextmanager
    def waived(self) -> Iterator[None]:
        """Meanwhile no message waits for room."""
        self._waivers += 1
        try:
            self.advance()
            yield
        finally:
            self._waivers -= 1

    def _full_link(self, port: str) -> Link | None:
        link = self._ports.outlets[port].full_link()
        if link is None or port in self._request_ports:
            return link
        return None if self._waivers or self._outbox.is_holding else link

    def _show_blockage(self) -> None:
        port = next(iter(self._holding_up_call.values()), None)
        link = self._full_link(port) if port else None
        self._gauges[BLOCKED_ON] = link.end.edge + 1 if link else 0
