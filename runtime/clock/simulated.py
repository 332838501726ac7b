"""A worker's side of the sim clock. `rounds.py` has the coordinator's."""

import heapq
import itertools
from collections.abc import Callable, Sized
from contextvars import Context
from operator import itemgetter

from ..linux.loop import Wakeup, find_queues
from ..protocol import LAUNCHER, EdgePacket, Envelope, Idle, Mark, Report, Round, Routes, ToActor
from ..transport.endpoint import Endpoint
from ..transport.gauges import SIM_NS
from .clocks import Clock, Timer

ROUNDS_ALONE = 200  # after so many, the coordinator gets its turn, since a command may be waiting
SETTLING_TURNS = 12  # of the event loop, for which a round waits for tasks that wake each other, as in `gather`
BY_RANK = itemgetter(0)


class SimTimer:
    def __init__(self, callback: Callable[[], None], timers: "Timers") -> None:
        self.callback: Callable[[], None] | None = callback
        self._timers = timers

    def cancel(self) -> None:
        if self.callback:
            self.callback = None
            self._timers.count_cancelled()


class Timers:
    """Callbacks in the order of their times, and for one time in the order in which they were added."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, SimTimer]] = []
        self._order = itertools.count()
        self._cancelled = 0  # since the heap was last swept

    def add(self, time_ns: int, callback: Callable[[], None]) -> SimTimer:
        timer = SimTimer(callback, self)
        heapq.heappush(self._heap, (time_ns, next(self._order), timer))
        return timer

    def next_ns(self) -> int | None:
        heap = self._heap
        while heap and not heap[0][2].callback:
            heapq.heappop(heap)
        return heap[0][0] if heap else None

    def run_until(self, time_ns: int) -> None:
        heap = self._heap
        while heap and heap[0][0] <= time_ns:
            if callback := heapq.heappop(heap)[2].callback:
                callback()

    def count_cancelled(self) -> None:
        self._cancelled += 1
        if 2 * self._cancelled > len(self._heap):
            self._heap[:] = [entry for entry in self._heap if entry[2].callback]
            heapq.heapify(self._heap)
            self._cancelled = 0


class SimClock(Clock):
    """Works in rounds: take a batch of packets, run until idle, hand on what was sent.

    Nothing here depends on real time, so the actors of a process run in the same order in every run.
    """

    is_real = False
    journal_period_ns = 100_000_000

    def __init__(self, endpoint: Endpoint, gauges: memoryview) -> None:
        super().__init__(endpoint, gauges)
        self.work_ns = itertools.count(step=1000).__next__
        self._time_ns = 0
        self._alone_until_ns = 0
        self._rounds_left = 0
        self._timers = Timers()
        self._outbox: list[Envelope] = []
        self._busy: set[int] = set()
        self._woken: list[tuple[int, Wakeup]] | None = None  # while a round's packets are being given out
        self._in_round = False
        self._will_look = False  # whether the round can end
        self._turns_left = 0
        # What waits for the event loop's next turn. If that cannot be seen, something always may.
        queues = find_queues(self.loop)
        self._callbacks: Sized = queues.callbacks if queues else ["unknown"]

    def now_ns(self) -> int:
        return self._time_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> Timer:
        return self._timers.add(time_ns, callback)

    def sender(self, rank: int, routes: Routes) -> Callable[[EdgePacket | Mark], None]:
        return lambda packet: self._outbox.append(tuple.__new__(Envelope, (rank, routes[packet[0]], packet)))

    def report(self, rank: int, report: Report) -> None:
        self._outbox.append(Envelope(rank, LAUNCHER, report))

    def waker(self, rank: int) -> Callable[[Wakeup, bool], None]:
        def wake(wakeup: Wakeup, at_once: bool) -> None:
            self._busy.add(rank)
            if self._woken is None:
                wakeup.wake()
            else:
                self._woken.append((rank, wakeup))

        return wake

    def set_busy(self, rank: int, busy: bool) -> None:
        if busy:
            self._busy.add(rank)
            return
        self._busy.discard(rank)
        self._turns_left = SETTLING_TURNS
        if self._in_round and not (self._busy or self._will_look):
            self._look_soon()

    def run_round(self, round: Round) -> None:
        self._time_ns = self._gauges[SIM_NS]
        self._alone_until_ns = round.alone_until_ns or 0
        self._rounds_left = 0 if round.alone_until_ns is None else ROUNDS_ALONE
        self._run_rounds(round.packets)

    def _run_rounds(self, packets: list[ToActor] | None) -> None:
        self._will_look = True
        while packets is not None:
            self._begin_round(packets)
            if self._callbacks:  # such as a task that a handler has just started
                self._look_soon()
                return
            packets = self._end_round()
        self._will_look = False

    def _look_soon(self) -> None:
        self._will_look = True
        self.loop.call_soon(self._look, context=Context())

    def _look(self) -> None:
        """End the round once the event loop has nothing else to do. A task that never rests cannot prevent that."""
        self._turns_left -= 1
        if self._callbacks and self._turns_left > 0 and not self._busy:
            self._look_soon()
        else:
            self._run_rounds(self._end_round())

    def _begin_round(self, packets: list[ToActor]) -> None:
        self._in_round = False
        self._turns_left = SETTLING_TURNS
        self._woken = woken = []
        receive = self.endpoint.receive
        for packet in packets:
            receive(packet)
        self._timers.run_until(self._time_ns)
        self._woken = None
        self._in_round = True
        woken.sort(key=BY_RANK)
        for _, wakeup in woken:
            wakeup.wake(True)

    def _end_round(self) -> list[ToActor] | None:
        """Return the next round's packets, as the coordinator would, if no other process has a part in it."""
        if self._busy or not self._in_round:
            return None
        sent = sorted(self._outbox, key=BY_RANK)
        self._outbox = []
        self._in_round = False
        self._rounds_left -= 1
        own = self.endpoint.address
        packets: list = [packet for _, address, packet in sent if address == own]
        may_go_on = self._rounds_left > 0 and len(packets) == len(sent)
        if may_go_on and packets:
            return packets
        next_ns = self._timers.next_ns()
        if may_go_on and next_ns is not None and next_ns <= self._alone_until_ns:
            self._time_ns = max(next_ns, self._time_ns)
            self._gauges[SIM_NS] = self._time_ns
            return packets
        self.endpoint.send(LAUNCHER, Idle(own, sent, next_ns))
        return None
