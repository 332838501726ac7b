"""The two ends of an edge, and the flow control between them.

Each output numbers its messages from 1. A consumer acknowledges the number it has reached, and the
producer may run ahead of that by the edge's queue length.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .graph import Edge
from .post import Packet

Send = Callable[[str, Packet], None]  # to an actor, by name

# A `latest` edge drops at the consumer, which always gets the newest message that has reached it.
# Should its process stop reading, the producer holds back past these counts, which bounds the memory.
LATEST_WINDOW, LATEST_WINDOW_LARGE, LARGE = 4096, 64, 16_384
LATEST_ACK_EVERY = 16


class Message(NamedTuple):
    sequence: int
    time_ns: int
    payload: bytes


@dataclass
class Link:
    """The producer's end of one edge."""

    edge: Edge
    sent: int = 0
    acknowledged: int = 0


class Outlet:
    """An output port, with a link for each edge that leaves it."""

    def __init__(self, send: Send, retain: bool) -> None:
        self._send, self._retain = send, retain
        self.links: dict[int, Link] = {}
        self.last = Message(0, 0, b"")

    def attach(self, edge_id: int, edge: Edge) -> None:
        """A consumer that joins late starts at the next message, or at the last if the port retains it."""
        reached = max(0, self.last.sequence - self._retain)
        self.links[edge_id] = Link(edge, reached, reached)
        self._offer(edge_id)

    def full_edge(self) -> Edge | None:
        """A lossless edge with no room for another message."""
        for link in self.links.values():
            if link.edge.queue and link.sent - link.acknowledged >= link.edge.queue:
                return link.edge
        return None

    def publish(self, time_ns: int, payload: bytes) -> None:
        self.last = Message(self.last.sequence + 1, time_ns, payload)
        for edge_id in self.links:
            self._offer(edge_id)

    def acknowledge(self, edge_id: int, sequence: int) -> None:
        if link := self.links.get(edge_id):
            link.acknowledged = max(link.acknowledged, sequence)
            self._offer(edge_id)

    def close(self) -> None:
        for edge_id, link in self.links.items():
            link.acknowledged = link.sent
            self._offer(edge_id)
            self._send(link.edge.consumer, ("end", link.edge.consumer, edge_id))
        self.links.clear()

    def _offer(self, edge_id: int) -> None:
        link, message = self.links[edge_id], self.last
        window = link.edge.queue or (LATEST_WINDOW_LARGE if len(message.payload) > LARGE else LATEST_WINDOW)
        if link.sent < message.sequence and link.sent - link.acknowledged < window:
            link.sent = message.sequence
            self._send(link.edge.consumer, ("data", link.edge.consumer, edge_id, *message))


class Inlet:
    """The consumer's end of one edge."""

    def __init__(self, edge_id: int, edge: Edge, send: Send) -> None:
        self.edge_id, self.edge, self._send = edge_id, edge, send
        self.queue: deque[Message] = deque()
        self.received = self.dropped = self._acknowledged = 0
        self.ended = False

    def put(self, message: Message) -> bool:
        """Returns whether the queue grew."""
        self.dropped += message.sequence - self.received - 1
        self.received = message.sequence
        self.queue.append(message)
        if self.edge.queue:
            return True
        self._acknowledge(message.sequence, LATEST_ACK_EVERY)
        if len(self.queue) == 1:
            return True
        self.queue.popleft()
        self.dropped += 1
        return False

    def handled(self, message: Message) -> None:
        if self.edge.queue:
            self._acknowledge(message.sequence, self.edge.queue // 4)

    def _acknowledge(self, sequence: int, every: int) -> None:
        if sequence - self._acknowledged >= every:
            self._acknowledged = sequence
            self._send(self.edge.producer, ("ack", self.edge.producer, self.edge_id, sequence))
