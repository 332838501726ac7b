"""A worker's side of the sim clock. `rounds.py` has the coordinator's."""

import heapq
import itertools
from collections.abc import Callable, Sized
from contextvars import Context
from operator import itemgetter

from ..protocol import LAUNCHER, EdgePacket, Envelope, Idle, Report, Round, Routes, ToActor
from ..transport.endpoint import Endpoint
from ..transport.gauges import SIM_NS
from .clocks import Clock
from .loop import Wakeup

ROUNDS_ALONE = 200  # after so many, the coordinator gets its turn, since a command may be waiting
BY_RANK = itemgetter(0)


class SimClock(Clock):
    """Works in rounds: take a batch of packets, run until idle, hand on what was sent.

    Nothing here depends on real time, so the actors of a process run in the same order in every run.
    """

    is_real, journal_period_ns = False, 100_000_000

    def __init__(self, endpoint: Endpoint, gauges: memoryview) -> None:
        super().__init__(endpoint, gauges)
        self.work_ns = itertools.count(step=1000).__next__
        self._time_ns = self._alone_until_ns = self._rounds_left = 0
        self._alarms: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._outbox: list[Envelope] = []
        self._busy: set[int] = set()
        self._woken: list[tuple[int, Wakeup]] | None = None  # while a round's packets are being given out
        self._in_round = self._is_running_rounds = False
        self._callbacks: Sized = vars(self.loop)["_ready"]  # those that wait for the event loop's next turn

    def now_ns(self) -> int:
        return self._time_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._alarms, (time_ns, next(self._order), callback))

    def sender(self, rank: int, routes: Routes) -> Callable[[EdgePacket], None]:
        return lambda packet: self._outbox.append(tuple.__new__(Envelope, (rank, routes[packet[0]], packet)))

    def report(self, rank: int, report: Report) -> None:
        self._outbox.append(Envelope(rank, LAUNCHER, report))

    def waker(self, rank: int) -> Callable[[Wakeup, bool], None]:
        def wake(waiter: Wakeup, at_once: bool) -> None:
            self._busy.add(rank)
            if self._woken is None:
                waiter.wake()
            else:
                self._woken.append((rank, waiter))

        return wake

    def set_busy(self, rank: int, busy: bool) -> None:
        if busy:
            self._busy.add(rank)
        else:
            self._busy.discard(rank)
            if self._in_round and not (self._busy or self._is_running_rounds):
                self.loop.call_soon(self._run_rounds, context=Context())

    def run_round(self, round: Round) -> None:
        self._time_ns, self._alone_until_ns = self._gauges[SIM_NS], round.alone_until_ns or 0
        self._rounds_left = 0 if round.alone_until_ns is None else ROUNDS_ALONE
        self._run_rounds(round.packets)

    def _begin_round(self, packets: list[ToActor]) -> None:
        self._in_round, self._woken, receive, alarms = False, [], self.endpoint.receive, self._alarms
        for packet in packets:
            receive(packet)
        while alarms and alarms[0][0] <= self._time_ns:
            heapq.heappop(alarms)[2]()
        woken, self._woken, self._in_round = self._woken, None, True
        woken.sort(key=BY_RANK)
        for _, waiter in woken:
            waiter.wake(True)

    def _run_rounds(self, first: list[ToActor] | None = None) -> None:
        self._is_running_rounds = True
        try:
            packets = self._end_round() if first is None else first
            while packets is not None:
                self._begin_round(packets)
                if self._callbacks:  # such as a task that a handler has just started
                    self.loop.call_soon(self._run_rounds, context=Context())
                    return
                packets = self._end_round()
        finally:
            self._is_running_rounds = False

    def _end_round(self) -> list[ToActor] | None:
        """Returns the next round's packets, as the coordinator would, if no other process has a part in it."""
        if self._busy or not self._in_round:
            return None
        sent, self._outbox, alarm = self._outbox, [], self._alarms[0][0] if self._alarms else None
        self._in_round, self._rounds_left, own = False, self._rounds_left - 1, self.endpoint.address
        sent.sort(key=BY_RANK)
        packets: list = [packet for _, address, packet in sent if address == own]
        if self._rounds_left > 0 and len(packets) == len(sent):
            if packets:
                return packets
            if alarm is not None and alarm <= self._alone_until_ns:
                self._time_ns = self._gauges[SIM_NS] = max(alarm, self._time_ns)
                return packets
        self.endpoint.send(LAUNCHER, Idle(own, sent, alarm))
        return None
