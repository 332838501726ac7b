"""One recorded call: what its handler saw and did then, to be given and compared as it runs again."""

import asyncio
import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from ..messages import codec
from ..recording.entries import (
    Aside,
    Asked,
    Cancelled,
    Crashed,
    Done,
    Finished,
    Held,
    LeftOut,
    Mark,
    Now,
    Rewired,
    Sent,
)
from .history import History

QUIET_TURNS = 8  # of the event loop, in which all that one answer sets off has run


class Ending(Enum):
    DONE = auto()
    CRASHED = auto()
    CUT = auto()  # the journal does not say: the call was interrupted, or the rest is lost or in another file


class Request(NamedTuple):
    """How a request ended. These sort in the order in which the requests were made."""

    place: int
    sequence: int
    turn: int  # among the endings
    outcome: Asked | Cancelled


class RecordedCall:
    def __init__(self, history: History, skip_aside: Callable[[], None]) -> None:
        """It reads on in the `history` only when it must, since a start() may go on for the whole run."""
        self._history = history
        self._skip_aside = skip_aside
        self.ending: Ending | None = None
        self._crash: str | None = None
        self._times: deque[float] = deque()
        self._finishes: deque[bytes] = deque()
        self._sends: dict[str, deque[int]] = defaultdict(deque)  # by port
        self._requests: dict[str, list[Request]] = defaultdict(list)  # by port, each a heap
        self._places: set[int] = set()  # of those
        self._endings = 0
        self._requests_made = 0
        self._answers_due: list[tuple[int, asyncio.Future[None]]] = []  # a heap

    def take_time(self) -> float | None:
        self._read_until(lambda: self._times)
        return self._times.popleft() if self._times else None

    def take_finish(self) -> bytes | None:
        self._read_until(lambda: self._finishes)
        return self._finishes.popleft() if self._finishes else None

    def take_send(self, port: str) -> int | None:
        """The number of the next message that it sent on this port."""
        sends = self._sends[port]
        if not sends:
            self._read_until(lambda: sends)
        return sends.popleft() if sends else None

    def take_request(self, port: str) -> Request | None:
        self._requests_made += 1
        requests = self._requests[port]
        self._read_until(lambda: requests and (self._requests_made in self._places or not requests[0].place))
        if not requests:
            return None
        request = heapq.heappop(requests)
        self._places.discard(request.place)
        return request

    def take_crash(self) -> str | None:
        """The name of the exception that ended it, if one did."""
        self.read_all()
        return self._crash

    def take_rest(self) -> Iterator[tuple[str, int] | bytes]:
        """What it did that has not been taken: the port and number of each message, and each result of `finish`."""
        while True:
            for port, sends in self._sends.items():
                while sends:
                    yield port, sends.popleft()
            for port, requests in self._requests.items():
                while requests:
                    if sequence := heapq.heappop(requests).sequence:
                        yield port, sequence
            while self._finishes:
                yield self._finishes.popleft()
            self._times.clear()
            if not self._read_on():
                return

    def is_cut_here(self) -> bool:
        """Whether it never returned, and all that it sent has been taken."""

        def has_more() -> bool:
            return bool(self._finishes) or any(self._sends.values()) or any(self._requests.values())

        self._read_until(has_more)
        return not has_more() and self.ending is Ending.CUT

    def read_all(self) -> None:
        while self._read_on():
            pass

    async def wait_for_turn(self, request: Request) -> None:
        """Requests that are open together end one at a time, in the order in which they did."""
        loop = asyncio.get_running_loop()

        def end_next(turns_left: int) -> None:
            if turns_left:
                loop.call_soon(end_next, turns_left - 1)
                return
            _, earliest = heapq.heappop(self._answers_due)
            if not earliest.cancelled():
                earliest.set_result(None)
            if self._answers_due:
                loop.call_soon(end_next, QUIET_TURNS)

        if not self._answers_due:
            loop.call_soon(end_next, QUIET_TURNS)
        future = loop.create_future()
        heapq.heappush(self._answers_due, (request.turn, future))
        await future

    def _read_until(self, condition: Callable[[], object]) -> None:
        while not condition() and self._read_on():
            pass

    def _read_on(self) -> bool:
        """Take in one more entry of the call. Returns false at its end."""
        if self.ending:
            return False
        match entry := self._history.peek():
            case Sent(port, sequence):
                self._sends[port].append(sequence)
            case Done():
                self.ending = Ending.DONE
            case Now(seconds):
                self._times.append(seconds)
            case Asked() | Cancelled():
                self._endings += 1
                self._places.add(entry.place)
                heapq.heappush(self._requests[entry.port], Request(entry.place, entry.sequence, self._endings, entry))
            case Aside():
                self._history.pop()
                self._skip_aside()
                return True
            case Finished(ok, result):
                self._finishes.append(codec.encode({"ok": ok, "result": codec.decode(result)}))
            case Crashed(error):
                self._crash = error
                self.ending = Ending.CRASHED
            case Rewired() | Mark() | Held() | LeftOut():
                pass
            case _:
                self.ending = Ending.CUT
                return False
        self._history.pop()
        return True
