"""Letters to one other host, over a link that may be slow or cut. It also finds the offset between the two clocks.

Letters wait in lanes, one for each edge, and keep their order within a lane. They are cut into pieces, and the lanes
take turns, so a large letter never holds up a small one. Only as many pieces are let out as the link carries in a few
milliseconds. So the queue is here, where a letter that is outdated can be dropped, and not in the kernel.

TCP loses what is in flight when a connection dies. So pieces are numbered, kept until they are acknowledged, and
sent again. This class does no I/O of its own.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ..protocol import Beat, Piece, Receipt

SILENT_AFTER = 1.0  # seconds without a beat, after which the link counts as cut
FIRST_PATIENCE = 0.4  # seconds without an acknowledgement, before sending again
CLOCK_SAMPLES = 50  # beats
RATE_SAMPLES = 10  # beats
PIECE_BYTES = 16 * 1024
PIECE_OVERHEAD = 100
LEAST_WINDOW = 2 * PIECE_BYTES
QUEUE_SECONDS = 0.02  # what may be in flight, beyond what the round trip needs


@dataclass
class Waiting:
    data: bytes
    since_ns: int
    sent: int = 0  # bytes


class Channel:
    def __init__(self, transmit: Callable[[Piece | Receipt | Beat], bool], now_ns: Callable[[], int]) -> None:
        """`transmit` returns false if there is no connection."""
        self._transmit = transmit
        self._now_ns = now_ns
        self._lanes: dict[int, deque[Waiting]] = {}  # those that have something to send, in the order of their turns
        self._in_flight: deque[Piece] = deque()
        self._arriving: dict[int, list[bytes]] = {}  # by lane
        self._sent = self._received = self._receipted = self._bytes_in_flight = self._bytes_acknowledged = 0
        self._progress: deque[tuple[int, int]] = deque(maxlen=RATE_SAMPLES)  # the time, and the bytes acknowledged
        self._window = LEAST_WINDOW
        self._moved_at_ns = now_ns()
        self._patience = FIRST_PATIENCE
        self._is_behind = False
        self._echo: list[int] | None = None
        self._heard_at_ns: int | None = None
        self.samples: deque[tuple[int, int]] = deque(maxlen=CLOCK_SAMPLES)  # round trip, offset
        self.dropped = 0

    @property
    def is_up(self) -> bool:
        return self._heard_at_ns is not None and self._now_ns() < self._heard_at_ns + SILENT_AFTER * 1e9

    @property
    def is_flushed(self) -> bool:
        return not (self._lanes or self._in_flight)

    @property
    def offset_ns(self) -> int:
        """Their clock less ours. The quickest round trip has the least room for asymmetry."""
        return min(self.samples)[1]

    @property
    def delay_ns(self) -> int:
        """How old the letter that has waited longest would be, if it left now."""
        now = self._now_ns()
        waited = now - min((lane[0].since_ns for lane in self._lanes.values()), default=now)
        return waited + (self.samples[-1][0] // 2 if self.samples else 0)

    def send(self, lane: int, letter: bytes, replaces: bool = False) -> None:
        """One that `replaces` drops the letters of its lane that have not begun to leave."""
        waiting = self._lanes.setdefault(lane, deque())
        while replaces and waiting and not waiting[-1].sent:
            waiting.pop()
            self.dropped += 1
        waiting.append(Waiting(letter, self._now_ns()))
        self._let_out()

    def beat(self) -> None:
        """Called ten times a second."""
        now = self._now_ns()
        self._transmit(Beat(self._received, now, self._echo))
        self._size_window(now)
        is_overdue = bool(self._in_flight) and now > self._moved_at_ns + self._patience * 1e9
        if self.is_up and (self._is_behind or is_overdue):
            self._moved_at_ns = now
            self._patience = self._patience * (2 if is_overdue else 1)
            self._is_behind = not all(map(self._transmit, self._in_flight))

    def receive(self, content: Piece | Receipt | Beat) -> bytes | None:
        """Returns a letter, if this completes one."""
        self._heard_at_ns = now = self._now_ns()
        match content:
            case Piece(number, lane, data, is_last) if number == self._received + 1:
                self._received = number
                self._arriving.setdefault(lane, []).append(data)
                return b"".join(self._arriving.pop(lane)) if is_last else None
            case Receipt(number):
                self._acknowledge(number)
            case Beat(number, their_time, echo):
                self._acknowledge(number)
                if echo:
                    there = echo[1] - echo[0]
                    back = now - their_time
                    self.samples.append((there + back, (there - back) // 2))
                self._echo = [their_time, now]
        return None

    def send_receipt(self) -> None:
        """Called when all that has arrived has been read."""
        if self._receipted < self._received:
            self._receipted = self._received
            self._transmit(Receipt(self._received))

    def _let_out(self) -> None:
        while self._lanes and self._bytes_in_flight < self._window:
            waiting = self._lanes.pop(lane := next(iter(self._lanes)))
            letter = waiting[0]
            data = letter.data[letter.sent : letter.sent + PIECE_BYTES]
            letter.sent += len(data)
            if is_last := letter.sent == len(letter.data):
                waiting.popleft()
            if waiting:
                self._lanes[lane] = waiting
            if not self._in_flight:
                self._moved_at_ns = self._now_ns()
            self._sent += 1
            self._in_flight.append(piece := Piece(self._sent, lane, data, is_last))
            self._bytes_in_flight += len(data) + PIECE_OVERHEAD
            self._is_behind = self._is_behind or not self._transmit(piece)

    def _acknowledge(self, number: int) -> None:
        while self._in_flight and self._in_flight[0].number <= number:
            size = len(self._in_flight.popleft().data) + PIECE_OVERHEAD
            self._bytes_in_flight -= size
            self._bytes_acknowledged += size
            self._moved_at_ns = self._now_ns()
            self._patience = FIRST_PATIENCE
        self._let_out()

    def _size_window(self, now: int) -> None:
        """It grows for as long as a larger one brings a higher rate."""
        self._progress.append((now, self._bytes_acknowledged))
        steps = zip(self._progress, list(self._progress)[1:], strict=False)
        rate = max(((after - before) / max(end - start, 1) for (start, before), (end, after) in steps), default=0)
        round_trip_ns = min(self.samples)[0] if self.samples else 0
        self._window = max(LEAST_WINDOW, round(rate * (2 * round_trip_ns + QUEUE_SECONDS * 1e9)))
