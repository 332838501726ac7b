"""The coordinator's side of the sim clock. Time stands still while any actor has work, then jumps to the next timer.

Packets travel in rounds. What is sent in one round is delivered in the next, in the graph's order of senders. So what
an actor sees depends neither on timing nor on which processes there are. All that crosses between processes passes
through here. A process that is the only one with work goes through its rounds by itself.
"""

import asyncio
from collections.abc import Callable

from ..protocol import LAUNCHER, Address, Envelope, Idle, Report, Round, ToActor
from ..transport.endpoint import Endpoint
from ..transport.gauges import SIM_NS

NEVER = 2**63 - 1


class Rounds:
    def __init__(
        self,
        endpoint: Endpoint,
        gauges: memoryview,
        until_ns: int | None,
        is_held: Callable[[], bool],
        at_rest: Callable[[], None],
    ) -> None:
        """While `is_held`, rounds go on but time does not. `at_rest` says that nothing is left before `until_ns`."""
        self._endpoint = endpoint
        self._is_held = is_held
        self._at_rest = at_rest
        self._next: list[tuple[Address, ToActor]] = []
        self._sent: list[Envelope] = []
        self._working: set[Address] = set()
        self._dead: set[Address] = set()
        self._alarms: dict[Address, int] = {}
        self._gauges = gauges
        self.until_ns = until_ns

    @property
    def time_ns(self) -> int:
        return self._gauges[SIM_NS]

    def send(self, address: Address, packet: ToActor) -> None:
        """Goes out with the next round."""
        self._next.append((address, packet))
        self.look_again()

    def look_again(self) -> None:
        asyncio.get_running_loop().call_soon(self._advance)

    def idle(self, report: Idle) -> None:
        self._sent += report.sent
        if report.next_alarm_ns is None or report.process in self._dead:
            self._alarms.pop(report.process, None)
        else:
            self._alarms[report.process] = report.next_alarm_ns
        self._working.discard(report.process)
        self._advance()

    def exited(self, process: Address) -> None:
        self._dead.add(process)
        self.idle(Idle(process, [], None))

    def _advance(self) -> None:
        """Start the next round, unless one is under way."""
        if self._working:
            return
        sent = sorted(self._sent, key=lambda envelope: envelope.rank)
        self._sent = []
        self._next += [(to, packet) for _, to, packet in sent if to != LAUNCHER and not isinstance(packet, Report)]
        for _, address, packet in sent:
            if address == LAUNCHER:  # a report, or a message for a script outside
                self._endpoint.receive(packet)
        self._next = [(address, packet) for address, packet in self._next if address not in self._dead]
        if not self._next and not self._is_held() and not self._jump():
            self._at_rest()

        batches: dict[Address, list[ToActor]] = {
            address: [] for address, alarm in self._alarms.items() if alarm <= self.time_ns
        }
        for address, packet in self._next:
            batches.setdefault(address, []).append(packet)
        self._next = []
        self._working = set(batches)
        for address, packets in batches.items():
            self._endpoint.deliver(address, Round(packets, self._alone_until(address) if len(batches) == 1 else None))

    def _alone_until(self, process: Address) -> int:
        others = [alarm - 1 for address, alarm in self._alarms.items() if address != process]
        return self.time_ns if self._is_held() else min([NEVER if self.until_ns is None else self.until_ns, *others])

    def _jump(self) -> bool:
        if not self._alarms:
            return False
        soonest = max(min(self._alarms.values()), self.time_ns)
        self._gauges[SIM_NS] = soonest if self.until_ns is None else min(soonest, self.until_ns)
        return self.time_ns == soonest
