"""The two ends of an edge, and the flow control between them.

Each output numbers its messages from 1. A consumer acknowledges the number it has reached, and the
producer may run ahead of that by the edge's queue length. The producer keeps what is not acknowledged,
and sends it again when either end moves to another process. The consumer ignores numbers it has had.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

from ..codec import Parcel, Payload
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


def weight(payload: Payload) -> int:
    """A parcel counts as a MiB at least, which bounds the slabs, and so the open files."""
    return max(len(payload), MIB) if isinstance(payload, Parcel) else len(payload)


class Link:
    """The producer's end of one edge."""

    def __init__(self, edge_id: int, edge: Edge, send: Send, sent: int) -> None:
        self.edge_id, self.edge, self._send, self.sent = edge_id, edge, send, sent
        self.unacknowledged: deque[Message] = deque()
        self.is_full = False
        self._window, self._bytes = edge.queue or LATEST_WINDOW, 0

    def push(self, message: Message) -> None:
        self.sent, payload = message
        self.unacknowledged.append(message)
        self._bytes += weight(payload)
        self.is_full = len(self.unacknowledged) >= self._window or self._bytes >= WINDOW_BYTES
        consumer = self.edge.consumer
        wire = payload.handle if isinstance(payload, Stored) else payload
        self._send(consumer, ("data", consumer, self.edge_id, self.sent, wire))

    def acknowledge(self, sequence: int) -> None:
        waiting = self.unacknowledged
        while waiting and waiting[0][0] <= sequence:
            self._bytes -= weight(waiting.popleft()[1])
        self.is_full = len(waiting) >= self._window or self._bytes >= WINDOW_BYTES

    def resend(self, last: Message) -> None:
        again = list(self.unacknowledged) if self.edge.queue else [last] if last[0] else []
        self.acknowledge(self.sent)
        for message in again:
            self.push(message)


class Outlet:
    """An output port, with a link for each edge that leaves it."""

    def __init__(self, edges: dict[int, Edge], send: Send, count: memoryview) -> None:
        self._send, self._count = send, count
        self.links = [Link(edge_id, edge, send, count[0]) for edge_id, edge in edges.items()]
        self.last: Message = (0, b"")

    def full_link(self) -> Link | None:
        """A lossless edge with no room for another message."""
        for link in self.links:
            if link.is_full and link.edge.queue:
                return link
        return None

    def publish(self, payload: Payload) -> int:
        self._count[0] = sequence = self._count[0] + 1
        self.last = message = sequence, payload
        for link in self.links:
            if link.edge.queue or not link.is_full:
                link.push(message)
        return sequence

    def acknowledge(self, link: Link, sequence: int) -> None:
        link.acknowledge(sequence)
        if link.sent < self.last[0] and not link.is_full:
            link.push(self.last)

    def close(self) -> None:
        for link in self.links:
            if link.sent < self.last[0]:
                link.push(self.last)
            self._send(link.edge.consumer, ("end", link.edge.consumer, link.edge_id))


class Inlet:
    """The consumer's end of one edge. `counts` holds the number last taken, and the drops."""

    def __init__(self, edge_id: int, edge: Edge, send: Send, counts: memoryview) -> None:
        self.edge_id, self.edge, self._send, self._counts = edge_id, edge, send, counts
        self.queue: deque[Message] = deque()
        self.ended = False
        self._received = self._acknowledged = self._done = counts[0]
        self._ack_every, self._bytes = max(edge.queue // 4, 1) if edge.queue else LATEST_ACK_EVERY, 0

    def put(self, sequence: int, wire: Any) -> bool:
        """Returns whether the queue grew."""
        if sequence <= self._received or (payload := fetch(wire) if type(wire) is list else wire) is None:
            return False
        self._received = sequence
        self.queue.append((sequence, payload))
        if self.edge.queue:
            return True
        self._note_done(sequence, payload)
        if len(self.queue) == 1:
            return True
        self.queue.popleft()
        return False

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
        if sequence - self._acknowledged >= self._ack_every or self._bytes >= 4 * MIB:
            self.acknowledge()
