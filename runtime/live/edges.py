"""The two ends of an edge, and the flow control between them.

Each output numbers its messages from 1. A consumer acknowledges the number it has reached, and the
producer may run ahead of that by the edge's queue length. The producer keeps what is not acknowledged,
and sends it again when either end moves to another process. The consumer ignores numbers it has had.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from ..codec import Payload
from ..graph import Edge
from .post import Packet
from .slabs import Stored, fetch

Send = Callable[[str, Packet], None]  # to an actor, by name
Message = tuple[int, Payload]  # its number, and itself

MIB = 1024**2
WINDOW_BYTES = 64 * MIB  # an edge is full at this, however few its messages
# A `latest` edge drops at the consumer, which always gets the newest message that has reached it.
# Should its process stop reading, the producer holds back past this count, which bounds the memory.
LATEST_WINDOW, LATEST_ACK_EVERY = 4096, 32
LONGEST_RUN, SMALL = 64, 4096  # messages that may share a packet, and the bytes of each


class Run(NamedTuple):
    """Consecutive messages that travel in one packet. A parcel always travels alone."""

    last: int  # the number of the last
    payloads: list[Any]
    weight: int

    @classmethod
    def of(cls, sequence: int, payload: Payload) -> "Run":
        return cls(sequence, [payload], weight(payload))


def weight(payload: Payload) -> int:
    """A parcel counts as a MiB at least, which bounds the slabs, and so the open files."""
    return len(payload) if type(payload) is bytes else max(len(payload), MIB)


class Link:
    """The producer's end of one edge."""

    def __init__(self, edge_id: int, edge: Edge, send: Send, sent: int) -> None:
        self.edge_id, self.edge, self._send, self.sent = edge_id, edge, send, sent
        self.unacknowledged: deque[Run] = deque()
        self.room, self._bytes = edge.queue or LATEST_WINDOW, 0
        self.is_full = False

    def push(self, run: Run) -> None:
        self.sent, payloads, size = run
        consumer, first = self.edge.consumer, payloads[0]
        self._send(
            consumer, ("data", consumer, self.edge_id, self.sent, [first.handle] if type(first) is Stored else payloads)
        )
        self.unacknowledged.append(run)
        self.room -= len(payloads)
        self._bytes += size
        self.is_full = self.room <= 0 or self._bytes >= WINDOW_BYTES

    def acknowledge(self, sequence: int) -> None:
        waiting = self.unacknowledged
        while waiting and waiting[0].last <= sequence:
            run = waiting.popleft()
            self.room += len(run.payloads)
            self._bytes -= run.weight
        if waiting and (done := len(waiting[0].payloads) - (waiting[0].last - sequence)) > 0:
            waiting[0] = waiting[0]._replace(payloads=waiting[0].payloads[done:])  # or a cycle could jam with room left
            self.room += done
        self.is_full = self.room <= 0 or self._bytes >= WINDOW_BYTES

    def resend(self, last: Message, inherited: list[Run] | None = None) -> None:
        again = list(inherited or self.unacknowledged) if self.edge.queue else [Run.of(*last)] if last[0] else []
        self.acknowledge(self.sent)
        self._send(self.edge.consumer, ("again", self.edge.consumer, self.edge_id))
        for run in again:
            self.push(run)


class Outlet:
    """An output port, with a link for each edge that leaves it."""

    def __init__(self, edges: dict[int, Edge], send: Send, count: memoryview) -> None:
        self._send, self._count = send, count
        self.links = [Link(edge_id, edge, send, count[0]) for edge_id, edge in edges.items()]
        self.last: Message = (0, b"")
        self.gathered: list[Any] = []
        self._may_gather = 0

    def full_link(self) -> Link | None:
        """A lossless edge with no room for another message. What is gathered has had its room set aside."""
        if not self.gathered:
            for link in self.links:
                if link.is_full and link.edge.queue:
                    return link
        return None

    def publish(self, payload: Payload) -> int:
        self._count[0] = sequence = self._count[0] + 1
        self.last = sequence, payload
        self._push(Run.of(sequence, payload))
        return sequence

    def gather(self, payload: bytes) -> int:
        """As `publish`, but the message may wait for others until the next `flush`."""
        if not self.gathered:
            rooms = [min(link.room, link.edge.queue // 4) for link in self.links if link.edge.queue]
            self._may_gather = min([LONGEST_RUN, *rooms])
        self._count[0] = sequence = self._count[0] + 1
        self.last = sequence, payload
        self.gathered.append(payload)
        if len(self.gathered) >= self._may_gather:
            self.flush()
        return sequence

    def flush(self) -> None:
        if payloads := self.gathered:
            self.gathered = []
            self._push(Run(self.last[0], payloads, sum(map(len, payloads))))

    def acknowledge(self, link: Link, sequence: int) -> None:
        self.flush()
        link.acknowledge(sequence)
        if link.sent < self.last[0] and not link.is_full and link in self.links:
            link.push(Run.of(*self.last))

    def close(self) -> None:
        self.flush()
        for link in self.links:
            if link.sent < self.last[0]:
                link.push(Run.of(*self.last))
            self._send(link.edge.consumer, ("end", link.edge.consumer, link.edge_id))

    def _push(self, run: Run) -> None:
        for link in self.links:
            if link.edge.queue or not link.is_full:
                link.push(run)


class Inlet:
    """The consumer's end of one edge. `counts` holds the number last taken, and the drops."""

    def __init__(self, edge_id: int, edge: Edge, send: Send, counts: memoryview) -> None:
        self.edge_id, self.edge, self._send, self._counts = edge_id, edge, send, counts
        self.queue: deque[Message] = deque(maxlen=None if edge.queue else 1)
        self.ended = False
        self.awaits_resend = False  # after a move, newer messages may get here before the missing ones
        self._received = self._acknowledged = self._done = counts[0]
        self._ack_every, self._bytes = max(edge.queue // 4, 1) if edge.queue else LATEST_ACK_EVERY, 0

    def put(self, last: int, payloads: list[Any]) -> int:
        """Returns by how much the queue grew."""
        if last <= self._received or self.awaits_resend:
            return 0
        if type(payloads[0]) is list:
            payloads = [fetch(payloads[0])]
            if payloads[0] is None:
                return 0
        before, new = len(self.queue), min(len(payloads), last - self._received)
        self.queue.extend(enumerate(payloads[-new:], last - new + 1))
        self._received = last
        if not self.edge.queue:
            self._note_done(last, payloads[-1])
        return len(self.queue) - before

    def take(self) -> Message:
        sequence, payload = message = self.queue.popleft()
        if skipped := sequence - self._counts[0] - 1:
            self._counts[1] += skipped
        self._counts[0] = sequence
        if self.edge.queue:
            self._note_done(sequence, payload)
        return message

    def acknowledge(self, again: bool = False) -> None:
        if again or self._done > self._acknowledged:
            self._acknowledged, self._bytes = self._done, 0
            self._send(self.edge.producer, ("ack", self.edge.producer, self.edge_id, self._done))

    def _note_done(self, sequence: int, payload: Payload) -> None:
        self._done = sequence
        self._bytes += weight(payload)
        if sequence - self._acknowledged >= self._ack_every or self._bytes >= 3 * MIB:
            self.acknowledge()
