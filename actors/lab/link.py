"""A connection to an LCM network."""

import re
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ...runtime.problems import BadInput
from .wire import Message

IN_PROCESS = "memq://"
BACKLOG = 2000  # LCM drops the newest messages once this many wait


def check_url(url: str) -> None:
    """LCM itself takes an empty URL to mean its default multicast group, where a robot may listen."""
    if url != IN_PROCESS and not re.match(r"(udpm|mpudpm|tcpq)://\w", url):
        raise ValueError(
            f"{url!r} is no LCM URL. Give the drivers' own, as udpm://GROUP:PORT?ttl=0, "
            f"or {IN_PROCESS} for a stand-in in the same process."
        )
    if find_spec("lcm") is None:
        raise ValueError("LCM is not installed. Install it with: pip install 'funnelflow[lab]'")


class Link:
    def __init__(self, url: str, *hears: type[Message]) -> None:
        try:
            self._lcm = _in_process() if url == IN_PROCESS else import_module("lcm").LCM(url)
            self._pump()  # what an earlier run has left in memq:// is not for us
            self._subscriptions = [self._lcm.subscribe(kind.channel, self._keep) for kind in hears]
        except (OSError, RuntimeError) as error:
            raise BadInput(url, f"LCM cannot open it: {error}. Is there a route for multicast?") from None
        for subscription in self._subscriptions:
            subscription.set_queue_capacity(BACKLOG)
        self._kinds = {kind.channel: kind for kind in hears}
        self._inbox: list[tuple[type[Message], bytes]] = []

    def send(self, message: Message) -> None:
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
        while self._lcm.handle_timeout(0):
            pass

    def _keep(self, channel: str, data: bytes) -> None:
        self._inbox.append((self._kinds[channel], data))


@cache
def _in_process() -> Any:
    """Each memq:// instance is a network of its own, so the actors of a process must share one."""
    return import_module("lcm").LCM(IN_PROCESS)
