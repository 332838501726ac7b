"""An actor's requests: each goes out on one edge, and its answer comes back on another."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..clock.clocks import Clock
from ..linux.loop import Wakeup
from ..messages import codec
from ..recording import entries
from ..transport.edges import Inlet
from .backlog import Backlog
from .mailbox import Mailbox
from .outbox import Outbox
from .ports import Ports


class RunIsEnding(asyncio.CancelledError):
    """The actor that was asked has stopped. The call that asked ends here, and that is no failure."""


@dataclass(eq=False)
class OpenRequest:
    port: str
    payload: bytes
    wakeup: Wakeup
    number: int = 0  # once it has left
    edge: int | None = None  # on which it left
    departure: Callable[[], None] | None = None  # while it waits for room
    outcome: entries.Asked | None = None


class Requests:
    def __init__(
        self, name: str, clock: Clock, ports: Ports, outbox: Outbox, backlog: Backlog, mailbox: Mailbox
    ) -> None:
        self._name = name
        self._clock = clock
        self._ports = ports
        self._outbox = outbox
        self._backlog = backlog
        self._mailbox = mailbox
        self._open: dict[OpenRequest, None] = {}  # in the order in which they were made
        self._sent: dict[tuple[str, int], OpenRequest] = {}  # the open ones that have left, by port and number
        self._of_call: dict[OpenRequest, int] = {}  # those that the running call awaits, each with its place
        self.asked_by_call = 0

    async def ask(self, port: str, payload: bytes, timeout: float, is_aside: bool) -> bytes | None:
        """Return the answer, or None after the timeout, which includes any wait for room. Raises RunIsEnding."""
        request = OpenRequest(port, payload, self._mailbox.new_wakeup())
        self._open[request] = None
        if not is_aside:
            self.asked_by_call += 1
            self._of_call[request] = self.asked_by_call
        due_ns = self._clock.now_ns() + round(timeout * 1e9)
        timer = self._clock.call_at(due_ns, partial(self._settle, request, None))
        try:
            self._send(request)
            await self._mailbox.wait_for_peer(request.wakeup, is_aside)
        except asyncio.CancelledError:
            self._note(request, None)
            raise
        finally:
            timer.cancel()
            self._forget(request)
        assert request.outcome
        self._note(request, request.outcome)
        if request.outcome.answer is False:
            raise RunIsEnding
        return request.outcome.answer

    def end_call(self) -> None:
        """A request that outlives its call is, to that call, one that was cancelled."""
        self.asked_by_call = 0
        for request in list(self._of_call):
            self._note(request, None)

    def take_answers(self, inlet: Inlet) -> None:
        """Those that nobody waits for any more are let go."""
        while inlet.queue:
            sequence, payload = inlet.take()
            answer = codec.decode(payload)
            request = self._sent.get((inlet.port, answer["number"]))
            if request and answer["to"] == f"{self._name}/{inlet.port}":
                self._settle(request, codec.encode(answer["value"]), inlet.end.topic, sequence)

    def review(self) -> None:
        """The edges have changed. A request whose edge is gone is made again, to the actor that now answers."""
        for request in list(self._open):
            if self._is_hopeless(request.port):
                self._settle(request, False)
            elif request.number and request.edge != self._ports.request_edge(request.port):
                del self._sent[request.port, request.number]
                request.number = 0
                self._send(request)

    def _send(self, request: OpenRequest) -> None:
        if self._is_hopeless(request.port):
            self._settle(request, False)
        elif self._backlog.must_wait(request.port):
            request.departure = partial(self._depart, request)
            self._backlog.add(request.port, request.departure)
        else:
            self._depart(request)

    def _depart(self, request: OpenRequest) -> None:
        request.departure = None
        request.edge = self._ports.request_edge(request.port)
        request.number = self._ports.outlets[request.port].count[0] + 1
        self._sent[request.port, request.number] = request
        self._outbox.send_request(request.port, request.payload)

    def _is_hopeless(self, port: str) -> bool:
        return self._outbox.is_closed or self._ports.will_never_answer(port)

    def _settle(self, request: OpenRequest, answer: bytes | bool | None, topic: str = "", sequence: int = 0) -> None:
        """`answer` is None after the timeout, and False if none can come."""
        assert answer is not True
        if request in self._open:
            request.outcome = entries.Asked(request.port, request.number, answer, topic, sequence)
            self._forget(request)
            self._mailbox.release(request.wakeup)

    def _forget(self, request: OpenRequest) -> None:
        self._open.pop(request, None)
        self._sent.pop((request.port, request.number), None)
        if request.departure:
            self._backlog.withdraw(request.port, request.departure)
            request.departure = None

    def _note(self, request: OpenRequest, outcome: entries.Asked | None) -> None:
        """Tell the journal what the call has had of a request. With no `outcome`, it was cancelled."""
        place = self._of_call.pop(request, None)
        journal = self._outbox.journal
        if place and journal:
            entry = outcome or entries.Cancelled(request.port, request.number)
            journal.note(entry._replace(place=place))
