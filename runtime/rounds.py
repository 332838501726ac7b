"""The sim clock. Time stands still while any actor has work, then jumps to the next timer.

All packets pass through here, in rounds. What is sent in one round is delivered in the next, in the
graph's order of senders. So what an actor sees depends neither on timing nor on which processes there are.
"""

from collections.abc import Callable

from .post import Packet, Post


class Rounds:
    def __init__(
        self,
        post: Post,
        routes: dict[str, str],
        report: Callable[[Packet], None],
        at_rest: Callable[[], None],
    ) -> None:
        """`report` takes the packets meant for the launcher. `at_rest` is called when nothing is left to do."""
        self._post, self._routes, self._report, self._at_rest = post, routes, report, at_rest
        self._rank = {name: k for k, name in enumerate(routes)}
        self._next: list[tuple[str, Packet]] = []
        self._sent: list[tuple[str, str | None, Packet]] = []
        self._working: set[str] = set()
        self._alarms: dict[str, int | None] = {}
        self.time_ns = 0
        self.until_ns: int | None = None

    def send(self, actor: str, packet: Packet) -> None:
        """Goes out with the next round."""
        self._next.append((actor, packet))

    def idle(self, address: str, sent: list[tuple[str, str | None, Packet]], alarm: int | None) -> None:
        self._sent += sent
        self._alarms[address] = alarm
        self._working.discard(address)
        self.advance()

    def advance(self) -> None:
        """Start the next round, unless one is under way."""
        if self._working:
            return
        sent, self._sent = sorted(self._sent, key=lambda item: self._rank[item[0]]), []
        self._next += [(receiver, packet) for _, receiver, packet in sent if receiver]
        for _, receiver, packet in sent:
            if receiver is None:
                self._report(packet)
        if not self._next and not self._jump():
            self._at_rest()

        batches: dict[str, list[Packet]] = {
            address: []
            for address, alarm in self._alarms.items()
            if alarm is not None and alarm <= self.time_ns
        }
        for actor, packet in self._next:
            if actor in self._routes:
                batches.setdefault(self._routes[actor], []).append(packet)
        self._next, self._working = [], set(batches)
        for address, packets in batches.items():
            self._post.send(address, ("round", self.time_ns, packets))

    def _jump(self) -> bool:
        soonest = min((alarm for alarm in self._alarms.values() if alarm is not None), default=None)
        if soonest is None:
            return False
        self.time_ns = soonest if self.until_ns is None else min(soonest, self.until_ns)
        return self.time_ns == soonest
