"""The sim clock. Time stands still while any actor has work, then jumps to the next timer.

All packets pass through here, in rounds. What is sent in one round is delivered in the next, in the
graph's order of senders. So what an actor sees depends neither on timing nor on which processes there are.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .post import Packet, Post


class Rounds:
    def __init__(self, post: Post, routes: dict[str, str], until_ns: int | None, at_rest: Callable[[], None]) -> None:
        """`at_rest` is called when nothing is left to do before `until_ns`."""
        self._post, self._routes, self._at_rest = post, routes, at_rest
        self._rank = {name: k for k, name in enumerate(routes)}
        self._next: list[tuple[str, Packet]] = []
        self._sent: list[tuple[str, str | None, Packet]] = []
        self._working: set[str] = set()
        self._alarms: dict[str, int] = {}
        self._holds, self._is_advancing = 0, False
        self.time_ns, self.until_ns = 0, until_ns

    def send(self, actor: str, packet: Packet) -> None:
        """Goes out with the next round."""
        self._next.append((actor, packet))
        asyncio.get_running_loop().call_soon(self._advance)

    def idle(self, address: str, sent: list[tuple[str, str | None, Packet]], alarm: int | None) -> None:
        """A process has ended its round, or has died."""
        self._sent += sent
        if alarm is None:
            self._alarms.pop(address, None)
        else:
            self._alarms[address] = alarm
        self._working.discard(address)
        self._advance()

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Rounds go on, but time does not."""
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            asyncio.get_running_loop().call_soon(self._advance)

    def _advance(self) -> None:
        """Start the next round, unless one is under way."""
        if self._working or self._is_advancing:
            return
        self._is_advancing = True
        while self._start_round() and not self._working:  # a round in this process may end at once
            pass
        self._is_advancing = False

    def _start_round(self) -> bool:
        sent, self._sent = sorted(self._sent, key=lambda item: self._rank[item[0]]), []
        self._next += [(receiver, packet) for _, receiver, packet in sent if receiver]
        for _, receiver, packet in sent:
            if receiver is None:
                self._post.dispatch(packet)
        self._next = [(actor, packet) for actor, packet in self._next if actor in self._routes]
        if not self._next and not self._holds and not self._jump():
            self._at_rest()

        batches: dict[str, list[Packet]] = {
            address: [] for address, alarm in self._alarms.items() if alarm <= self.time_ns
        }
        for actor, packet in self._next:
            batches.setdefault(self._routes[actor], []).append(packet)
        self._next, self._working = [], set(batches)
        for address, packets in batches.items():
            self._post.hand(address, ("round", self.time_ns, packets))
        return bool(batches)

    def _jump(self) -> bool:
        if not self._alarms:
            return False
        soonest = max(min(self._alarms.values()), self.time_ns)
        self.time_ns = soonest if self.until_ns is None else min(soonest, self.until_ns)
        return self.time_ns == soonest
