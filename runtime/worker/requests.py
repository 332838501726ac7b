"""An actor's requests: each goes out on one edge, and its answer comes back on another."""

import asyncio

from ..clock.clocks import Clock
from ..messages import codec
from ..transport.edges import Inlet
from .mailbox import Mailbox
from .outbox import Outbox
from .ports import Ports

Answer = tuple[bytes, str, int]  # with its topic and number


class RunIsEnding(asyncio.CancelledError):
    """The actor that was asked has stopped. The call that asked ends here, and that is no failure."""


class Requests:
    def __init__(self, name: str, clock: Clock, ports: Ports, outbox: Outbox, mailbox: Mailbox) -> None:
        self._name, self._clock, self._ports, self._outbox, self._mailbox = name, clock, ports, outbox, mailbox
        self._answers: dict[tuple[str, int], Answer | None] = {}  # by the port and number of each open request

    def send(self, port: str, payload: codec.Payload) -> int:
        """Returns its number, or 0 if so many are unanswered that the queue is full."""
        if self._ports.outlets[port].full_link():
            return 0
        number = self._outbox.send_at_once(port, codec.flatten(payload))
        self._answers[port, number] = None
        return number

    async def wait(self, port: str, number: int, timeout: float, is_aside: bool) -> Answer | None:
        """None after the timeout. Raises RunIsEnding."""
        due_ns, is_late = self._clock.now_ns() + round(timeout * 1e9), []

        def time_out() -> None:
            if (port, number) in self._answers or not number:
                is_late.append(True)
                self._mailbox.wake()

        self._clock.call_at(due_ns, time_out)
        try:
            await asyncio.sleep(0)  # so that requests which are gathered leave in one round of the sim clock
            while (answer := self._answers.get((port, number))) is None and not is_late:
                if self._is_hopeless(port):
                    raise RunIsEnding
                await self._mailbox.wait_for_others(is_aside)
            return answer
        finally:
            self._answers.pop((port, number), None)

    def take_answers(self, inlet: Inlet) -> None:
        """Each asker gets the answers to all. Those that are late, or another's, are let go."""
        while inlet.queue:
            message = inlet.take()
            answer = codec.decode(message[1])
            if answer["to"] == f"{self._name}/{inlet.port}" and (inlet.port, answer["number"]) in self._answers:
                self._answers[inlet.port, answer["number"]] = codec.encode(answer["value"]), inlet.end.topic, message[0]
                self._mailbox.wake()

    def _is_hopeless(self, port: str) -> bool:
        is_connected = any(link.end.kind == "request" for link in self._ports.outlets[port].links)
        inlets = [inlet for inlet in self._ports.inlets.values() if inlet.port == port]
        return not is_connected or all(inlet.has_ended for inlet in inlets)
