"""The two ends of an edge, and the flow control between them. They do no I/O but through the functions given.

Each output numbers its messages from 1. A consumer acknowledges the number it has reached, and the producer may
run ahead of that by the edge's queue length. The producer keeps what is not acknowledged, and sends it again when
either end moves to another process. A lossless consumer takes only the number that comes next. So any packet may
come twice, or late, or from a process that is gone.

An edge that carries answers has only those of its own asker, so its numbers have gaps.
"""

from collections import deque
from collections.abc import Callable
from itertools import repeat
from time import monotonic_ns

from ..messages.codec import Parcel, Payload, encode, flatten
from ..protocol import Ack, Data, EdgeEnd, EdgePacket, End, Handle, SharedData
from .gauges import NOT_BEGUN

Send = Callable[[EdgePacket], None]
Message = tuple[int, Payload]  # its number, and itself

MIB = 1024**2
WINDOW_BYTES = 64 * MIB  # an edge is full at this, however few its messages
# A consumer acknowledges at least this often.
ACK_BYTES = 24 * MIB
ACK_MESSAGES = 64
ACK_PARCELS = 4
# A `latest` edge drops at the consumer, which always gets the newest message that has reached it.
# Should its process stop reading, the producer holds back past this count, which bounds the memory.
LATEST_WINDOW = 4096
LATEST_ACK_EVERY = 32
LONGEST_RUN = 64  # messages that may share a packet
SMALL = 4096  # the most bytes of each
_make = tuple.__new__  # a named tuple, in half the time


class Shared(Parcel):
    """A parcel that lies in shared memory."""

    handle: Handle


# Consecutive messages that travel in one packet: the number of the last, the messages, their weight, and the
# monotonic time at which they were first sent.
# A parcel always travels alone. A plain tuple, since one is made for every message.
Run = tuple[int, list[bytes] | Shared, int, int]


def run_of(sequence: int, payload: bytes | Shared) -> Run:
    return sequence, [payload] if isinstance(payload, bytes) else payload, weight(payload), monotonic_ns()


def flat(payloads: list[bytes] | Shared) -> list[bytes]:
    return payloads if isinstance(payloads, list) else [flatten(payloads)]


def weight(payload: Payload) -> int:
    """A parcel counts as a MiB at least, which bounds the slabs, and so the open files."""
    return len(payload) if type(payload) is bytes else max(len(payload), MIB)


class Link:
    """The producer's end of one edge."""

    def __init__(self, end: EdgeEnd, send: Send, sent: int) -> None:
        self.end = end
        self._send = send
        self.sent = sent
        self.unacknowledged: deque[Run] = deque()
        self.room = end.queue or LATEST_WINDOW
        self._bytes = 0
        self.is_full = False
        self.can_share = True  # until the consumer fails to open our shared memory

    @property
    def is_overfull(self) -> bool:
        """Whether a sender that waits for room would still be waiting to send the last message."""
        return self.is_full and (self.room < 0 or self._bytes - self.unacknowledged[-1][2] >= WINDOW_BYTES)

    def acknowledged(self) -> int:
        """The last message that the consumer cannot need again."""
        if not self.unacknowledged:
            return self.sent
        last, payloads, *_ = self.unacknowledged[0]
        return last - (len(payloads) if type(payloads) is list else 1)

    def change(self, end: EdgeEnd) -> None:
        """Take up another length of the queue. What is on its way stays so."""
        self.room += (end.queue or 0) - (self.end.queue or 0)
        self.end = end
        self.acknowledge(0)

    def push(self, run: Run) -> None:
        self.sent, payloads, size, sent_ns = run
        self.unacknowledged.append(run)
        self.room -= len(payloads) if type(payloads) is list else 1
        self._bytes += size
        self.is_full = self.room <= 0 or self._bytes >= WINDOW_BYTES
        if type(payloads) is list:  # as `transmit`, which would be one more call for every message
            self._send(_make(Data, (self.end.peer, self.end.edge, self.sent, payloads, sent_ns)))
        else:
            self.transmit(run)

    def transmit(self, run: Run) -> None:
        end = self.end
        last, payloads, _, sent_ns = run
        if self.can_share and not isinstance(payloads, list):
            self._send(_make(SharedData, (end.peer, end.edge, last, payloads.handle, sent_ns)))
        else:
            self._send(Data(end.peer, end.edge, last, flat(payloads), sent_ns))

    def acknowledge(self, sequence: int) -> None:
        waiting = self.unacknowledged
        while waiting and waiting[0][0] <= sequence:
            _, payloads, size, _ = waiting.popleft()
            self.room += len(payloads) if type(payloads) is list else 1
            self._bytes -= size
        if waiting and isinstance(payloads := waiting[0][1], list):
            last, _, size, sent_ns = waiting[0]
            done = max(len(payloads) - (last - sequence), 0)
            waiting[0] = last, payloads[done:], size, sent_ns  # or a cycle could jam with room left
            self.room += done
        self.is_full = self.room <= 0 or self._bytes >= WINDOW_BYTES


class AnswerLink(Link):
    """The answering end of an edge to one asker. It is never full, so that no asker can hold up another.

    What waits here is bounded all the same, by the requests that its own asker has made.
    """

    def __init__(self, end: EdgeEnd, send: Send, sent: int) -> None:
        super().__init__(end, send, sent)
        self.can_share = False  # an answer that had to be sent again would come too late, after those that follow it
        self._heading = encode({"to": end.topic})[1:]  # how its asker's answers begin, after the size of the map

    def push(self, run: Run) -> None:
        payloads = run[1]
        encoded = payloads if isinstance(payloads, list) else [payloads.skeleton]
        if any(answer.startswith(self._heading, 1) for answer in encoded):
            super().push(run)
            self.is_full = False

    def acknowledge(self, sequence: int) -> None:
        super().acknowledge(sequence)
        self.is_full = False


def make_link(end: EdgeEnd, send: Send, sent: int) -> Link:
    return AnswerLink(end, send, sent) if end.kind == "answer" else Link(end, send, sent)


class Outlet:
    """An output port, with a link for each edge that leaves it. `count[0]` is the number of its last message."""

    def __init__(self, ends: list[EdgeEnd], send: Send, count: memoryview) -> None:
        self._send = send
        self.count = count
        self.links = [make_link(end, send, count[0]) for end in ends]
        self.last: bytes | Shared = b""  # empty if it is not known
        self.gathered: list[bytes] = []
        self._may_gather = 0
        self._is_closed = False

    def full_link(self) -> Link | None:
        """A lossless edge with no room for another message. What is gathered has had its room set aside."""
        if not self.gathered:
            for link in self.links:
                if link.is_full and link.end.queue:
                    return link
        return None

    def publish(self, payload: bytes | Shared) -> int:
        self.count[0] = sequence = self.count[0] + 1
        self.last = payload
        if type(payload) is bytes:  # as `run_of`, which would be two more calls for every message
            run = sequence, [payload], len(payload), monotonic_ns()
        else:
            run = run_of(sequence, payload)
        for link in self.links:
            if link.end.queue or not link.is_full:
                link.push(run)
        return sequence

    def gather(self, payload: bytes) -> int:
        """As `publish`, but the message may wait for others until the next `flush`."""
        if not self.gathered:
            rooms = [min(link.room, link.end.queue // 4) for link in self.links if link.end.queue]
            self._may_gather = min([LONGEST_RUN, *rooms])
        self.count[0] = sequence = self.count[0] + 1
        self.last = payload
        self.gathered.append(payload)
        if len(self.gathered) >= self._may_gather:
            self.flush()
        return sequence

    def flush(self) -> None:
        if payloads := self.gathered:
            self.gathered = []
            for link in self.links:
                if link.end.queue or not link.is_full:
                    link.push((self.count[0], payloads, sum(map(len, payloads)), monotonic_ns()))

    def acknowledge(self, link: Link, sequence: int) -> None:
        self.flush()
        link.acknowledge(sequence)
        if not link.is_full and link in self.links:
            self._push_last(link)

    def add_link(self, end: EdgeEnd, with_last: bool) -> Link:
        """Begin an edge with the last message, or else with an empty packet that says it is connected."""
        self.flush()
        link = make_link(end, self._send, self.count[0])
        self.links.append(link)
        if with_last and self.last:
            link.push(run_of(self.count[0], self.last))
        else:
            link.transmit((self.count[0], [], 0, 0))
        return link

    def resend(self, link: Link) -> None:
        self.flush()
        if link not in self.links:
            return
        if link.end.queue:
            for run in list(link.unacknowledged):
                link.transmit(run)
        else:
            link.acknowledge(link.sent)
            link.sent = 0
            self._push_last(link)
        if self._is_closed:
            self._end(link)

    def close(self) -> None:
        self.flush()
        self._is_closed = True
        for link in self.links:
            self._push_last(link)
            self._end(link)

    def export(self) -> list[tuple[int, bytes]]:
        """What the next process needs: every message that a consumer may lack, and at least the last."""
        self.flush()
        messages = {self.count[0]: flatten(self.last)} if self.count[0] else {}
        for link in self.links:
            for last, payloads, *_ in link.unacknowledged if link.end.queue else ():
                if isinstance(payloads, list):
                    messages.update(enumerate(payloads, last - len(payloads) + 1))
                elif last not in messages:
                    messages[last] = flatten(payloads)
        return sorted(messages.items())

    def resume(self, messages: list[tuple[int, bytes]], acknowledged: dict[int, int], is_retained: bool) -> None:
        """Take up what another process has exported, and send it again. An edge that it never had is a new one."""
        if messages:
            self.count[0], self.last = messages[-1]
        for link in self.links:
            link.sent = self.count[0]
            if link.end.edge not in acknowledged:
                if is_retained and self.last:
                    link.push(run_of(self.count[0], self.last))
            elif link.end.queue:
                link.sent = acknowledged[link.end.edge]
                for sequence, payload in messages:
                    if sequence > link.sent:
                        link.push(run_of(sequence, payload))
            else:
                link.sent = 0
                self._push_last(link)

    def _push_last(self, link: Link) -> None:
        """A `latest` edge that has held back gets the newest message."""
        if not link.end.queue and link.sent < self.count[0] and self.last:
            link.push(run_of(self.count[0], self.last))

    def _end(self, link: Link) -> None:
        end = link.end
        gets_the_last = end.kind != "answer" and (end.queue or self.last)
        self._send(End(end.peer, end.edge, self.count[0] if gets_the_last else 0))


class Inlet:
    """The consumer's end of one edge. `counts` holds the number last taken, and the drops."""

    def __init__(self, end: EdgeEnd, send: Send, counts: memoryview) -> None:
        self.end = end
        self.port = end.port
        self._send = send
        self.counts = counts
        self.queue: deque[tuple[int, Payload, int]] = deque(maxlen=None if end.queue else 1)  # with its `sent_ns`
        self.sent_ns = 0  # of the message that was last taken
        self._received = self._acknowledged = self._done = counts[0]
        self._final: int | None = None
        self._unreadable = self._bytes = 0
        self._ack_every = _ack_interval(end)

    @property
    def has_ended(self) -> bool:
        return self._final is not None and (self._received >= self._final or self._received == NOT_BEGUN)

    def change(self, end: EdgeEnd) -> None:
        """Take up another name, or another length of the queue. A shorter one may be full of what is done."""
        self.end = end
        self._ack_every = _ack_interval(end)
        self.acknowledge()

    def end_at(self, last: int) -> None:
        self._final = last if self._final is None else min(last, self._final)

    def put(self, last: int, payloads: list[bytes] | list[Parcel], sent_ns: int = 0) -> int:
        """Returns by how much the queue grew."""
        if not payloads:
            return 0
        if self._received == NOT_BEGUN:
            self._begin_after(last - len(payloads))
        if last == self._received + 1 and self.end.queue:  # as nearly always
            self._received = last
            self.queue.append((last, payloads[-1], sent_ns))
            return 1
        if self.end.kind == "answer":
            self._received = max(self._received, last - len(payloads))
        new = last - self._received
        before = len(self.queue)
        if new <= 0 or (new > len(payloads) and self.end.queue):
            return 0
        self._received = last
        if self.end.queue:
            self.queue.extend(zip(range(last - new + 1, last + 1), payloads[-new:], repeat(sent_ns)))
        else:
            self.queue.append((last, payloads[-1], sent_ns))
            self._note_done(last, payloads[-1])
            if new > len(payloads):  # those dropped on the way may be what fills the producer's window
                self.acknowledge()
        return len(self.queue) - before

    def put_shared(
        self, last: int, handle: Handle, fetch: Callable[[int, Handle], Parcel | None], sent_ns: int = 0
    ) -> int:
        """If the memory cannot be opened, its owner is told, and sends the message in a packet instead."""
        if self._received == NOT_BEGUN:
            self._begin_after(last - 1)
        if last <= self._received or (last > self._received + 1 and self.end.queue):
            return 0
        try:
            parcel = fetch(self.end.edge, handle)
        except OSError:
            self._unreadable = handle.pool
            self.acknowledge(again=True)
            return 0
        return 0 if parcel is None else self.put(last, [parcel], sent_ns)

    def take(self, and_release: bool = True) -> Message:
        sequence, payload, self.sent_ns = self.queue.popleft()
        if skipped := sequence - self.counts[0] - 1:
            self.counts[1] += skipped
        self.counts[0] = sequence
        if and_release and self.end.queue:
            self._note_done(sequence, payload)
        return sequence, payload

    def release(self, sequence: int, payload: Payload) -> None:
        """The producer need not keep this message any longer."""
        if self.end.queue:
            self._note_done(sequence, payload)

    def discard(self) -> None:
        """Let go of what has come, without taking it."""
        while self.queue:
            sequence, payload, _ = self.queue.popleft()
            self.release(sequence, payload)

    def acknowledge(self, again: bool = False) -> None:
        if again or self._done > self._acknowledged:
            self._acknowledged = self._done
            self._bytes = 0
            self._send(Ack(self.end.peer, self.end.edge, self._done, self._unreadable))

    def _begin_after(self, sequence: int) -> None:
        self._received = self._acknowledged = self._done = self.counts[0] = sequence

    def _note_done(self, sequence: int, payload: Payload) -> None:
        self._done = sequence
        self._bytes += len(payload) if type(payload) is bytes else max(len(payload), ACK_BYTES // ACK_PARCELS)
        if sequence - self._acknowledged >= self._ack_every or self._bytes >= ACK_BYTES:
            self.acknowledge()


def _ack_interval(end: EdgeEnd) -> int:
    return min(max(end.queue // 4, 1), ACK_MESSAGES) if end.queue else LATEST_ACK_EVERY
