"""Packets between processes: one ZeroMQ inbox each, and a one-way socket to every inbox written to."""

import asyncio
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import msgpack
import zmq

from ..problems import BadInput, Refused

Packet = Sequence[Any]  # a verb, then its arguments
BATCH = 256  # packets read in one go, before the event loop gets its turn
# Straight to pyzmq's compiled methods: its wrappers and enums cost as much as the work.
EVENTS, SEND = zmq.EVENTS, zmq.backend.Socket.send  # pyright: ignore[reportAttributeAccessIssue]

_here: dict[str, "Post"] = {}  # the inboxes of this process, which need no socket between them


class Post:
    """ZeroMQ queues without limit here and never blocks or drops. The edges bound what is in flight."""

    def __init__(self, address: str, receive: Callable[[Packet], Any]) -> None:
        """What `receive` returns or raises is the answer, if the packet was a question."""
        self.address, self._receive = address, receive
        self._loop = asyncio.get_running_loop()
        self.context = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 16384)
        self._pack = msgpack.Packer().pack
        self._peers: dict[str, zmq.Socket[bytes]] = {}
        self._tickets = itertools.count()
        self._questions: dict[int, tuple[str, asyncio.Future[Any]]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self._inbox: Any = self.context.socket(zmq.PULL)
        self._inbox.rcvhwm = 0
        self._inbox.bind(address)
        # The descriptor is edge-triggered, and a send on its socket could swallow a wake-up.
        # The inbox never sends, and is always read until it is empty.
        self._loop.add_reader(self._inbox.fd, self.drain)
        self._loop.call_soon(self.drain)
        _here[address] = self

    def connect(self, address: str) -> "zmq.Socket[bytes]":
        if address not in self._peers:
            self._peers[address] = peer = self.context.socket(zmq.PUSH)
            peer.sndhwm, peer.reconnect_ivl = 0, 5
            peer.reconnect_ivl_max = 100
            peer.connect(address)
        return self._peers[address]

    def send(self, address: str, packet: Packet) -> None:
        if peer := self._peers.get(address):
            SEND(peer, self._pack(packet))
        elif self._is_here(address) and address != self.address:
            self._loop.call_soon(_here[address].dispatch, packet)
        elif not self._inbox.closed:
            self.connect(address).send(self._pack(packet))

    def hand(self, address: str, packet: Packet) -> None:
        """As `send`, but an inbox of this process deals with the packet before this returns."""
        _here[address].dispatch(packet) if self._is_here(address) else self.send(address, packet)

    def forget(self, address: str, reason: str = "it is gone") -> None:
        """Close the socket to an inbox, and refuse the questions that it has not answered."""
        if peer := self._peers.pop(address, None):
            peer.close(linger=500)
        for asked, answer in list(self._questions.values()):
            if asked == address and not answer.done():
                answer.set_exception(Refused(reason))

    async def ask(self, address: str, packet: Packet, send: Callable[[Packet], None] | None = None) -> Any:
        """Raises the Refused or BadInput that the other side raised. `send` is another way to get there."""
        ticket, answer = next(self._tickets), self._loop.create_future()
        self._questions[ticket] = address, answer
        question = ("ask", ticket, self.address, packet)
        try:
            send(question) if send else self.send(address, question)
            return await answer
        finally:
            del self._questions[ticket]

    def drain(self) -> None:
        inbox = self._inbox
        for _ in range(BATCH):
            if inbox.closed or not inbox.get(EVENTS):
                return
            self.dispatch(msgpack.unpackb(inbox.recv(), strict_map_key=False))
        self._loop.call_soon(self.drain)

    def dispatch(self, packet: Packet) -> None:
        if packet[0] == "ask":
            self._answer(*packet[1:])
        elif packet[0] == "answer":
            self._take_answer(*packet[1:])
        else:
            self._receive(packet)

    def close(self, linger: float = 0) -> None:
        _here.pop(self.address, None)
        self._loop.remove_reader(self._inbox.fd)
        self.context.destroy(linger=round(linger * 1000))
        self._peers.clear()

    def _is_here(self, address: str) -> bool:
        return address in _here and _here[address]._loop is self._loop

    def _answer(self, ticket: int, asker: str, packet: Packet) -> None:
        try:
            outcome = self._receive(packet)  # at once, so that it keeps its place among the packets
        except (Refused, BadInput) as error:
            outcome = error

        async def reply() -> None:
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                self.send(asker, ("answer", ticket, "", await outcome if inspect.isawaitable(outcome) else outcome))
            except (Refused, BadInput) as error:
                self.send(asker, ("answer", ticket, type(error).__name__, str(error)))

        self._answering.add(task := self._loop.create_task(reply()))
        task.add_done_callback(self._answering.discard)

    def _take_answer(self, ticket: int, error: str, value: Any) -> None:
        if ticket in self._questions and not (answer := self._questions[ticket][1]).done():
            if error:
                answer.set_exception(Refused(value) if error == "Refused" else BadInput(None, value))
            else:
                answer.set_result(value)
