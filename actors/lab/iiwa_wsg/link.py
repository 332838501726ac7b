"""A connection to an LCM network."""

import re
import time
from collections import deque
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from funnelflow.actors.lab.iiwa_wsg.wire import Message
from funnelflow.runtime import BadInput

IN_PROCESS = "memq://"
BACKLOG = 2000  # LCM drops the newest messages once this many wait

# Under the sim clock both ends of memq:// tick at one instant, in no set order. So that a seed gives one
# result, a message arrives only once the time has moved on.
_on_the_way: deque[tuple[float, str, bytes]] = deque()


def check_url(url: str) -> None:
    """LCM itself takes an empty URL to mean its default multicast group, where a robot may listen."""
    if url != IN_PROCESS and not re.match(r"(udpm|mpudpm|tcpq)://\w", url):
        raise ValueError(
            f"{url!r} is no LCM URL. Give the drivers' own, as udpm://GROUP:PORT?ttl=0, "
            f"or {IN_PROCESS} for a stand-in in the same process."
        )
    if find_spec("lcm") is None:
        raise ValueError("LCM is not installed. Install it with: pip install lcm")


class Link:
    def __init__(self, url: str, *hears: type[Message], clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._is_in_process = clock, url == IN_PROCESS
        try:
            self._lcm = _in_process() if self._is_in_process else import_module("lcm").LCM(url)
            self._pump()  # what an earlier run has left in memq:// is not for us
            self._subscriptions = [self._lcm.subscribe(kind.channel, self._keep) for kind in hears]
        except (OSError, RuntimeError) as error:
            raise BadInput(url, f"LCM cannot open it: {error}. Is there a route for multicast?") from None
        for subscription in self._subscriptions:
            subscription.set_queue_capacity(BACKLOG)
        self._kinds = {kind.channel: kind for kind in hears}
        self._inbox: list[tuple[type[Message], bytes]] = []

    def send(self, message: Message) -> None:
        if self._is_in_process:
            _on_the_way.append((self._clock(), message.channel, message.encode()))
        else:
            self._lcm.publish(message.channel, message.encode())

    def receive(self) -> list[Message | ValueError]:
        """All that has come, oldest first, with an error in place of each message that does not decode."""
        self._pump()
        received: list[Message | ValueError] = []
        for kind, data in self._inbox:
            try:
                received.append(kind.decode(data))
            except ValueError as error:
                received.append(error)
        self._inbox.clear()
        return received

    def close(self) -> None:
        while self._subscriptions:
            self._lcm.unsubscribe(self._subscriptions.pop())

    def _pump(self) -> None:
        while self._is_in_process and _on_the_way and _on_the_way[0][0] != self._clock():
            self._lcm.publish(*_on_the_way.popleft()[1:])
        while self._lcm.handle_timeout(0):
            pass

    def _keep(self, channel: str, data: bytes) -> None:
        self._inbox.append((self._kinds[channel], data))


@cache
def _in_process() -> Any:
    """Each memq:// instance is a network of its own, so the actors of a process must share one."""
    return import_module("lcm").LCM(IN_PROCESS)
