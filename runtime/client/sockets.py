"""A client's sockets in a run's folder."""

import os
import secrets
import time
import weakref
from contextlib import suppress
from math import inf
from pathlib import Path

import zmq

from .. import protocol as p
from ..problems import BadInput, Refused
from ..transport import registry
from ..transport.endpoint import socket_path
from ..transport.packing import packer, unpack

ENDED = "the graph has ended"
LOOK_EVERY = 0.1  # seconds, whether the graph is still running


class Line:
    """An inbox of the client's own, and a way to the launcher's. One thread uses it at a time."""

    def __init__(self, folder: Path, holds: int = 0) -> None:
        """It `holds` so many packets, or with 0 any number."""
        self.folder = folder
        self.address = f"c{secrets.token_hex(4)}"
        self._pack = packer()
        context = zmq.Context.instance()
        self._inbox = context.socket(zmq.PULL)
        self._inbox.rcvhwm = holds
        self._launcher = context.socket(zmq.PUSH)
        self._launcher.sndhwm = 0
        self.close = weakref.finalize(self, _close, [self._inbox, self._launcher], folder / self.address, os.getpid())
        try:
            self._inbox.bind(socket_path(folder, self.address))
        except zmq.ZMQError:
            self.close()
            raise Refused(ENDED) from None
        self._launcher.connect(socket_path(folder, p.LAUNCHER))

    def tell(self, command: p.Command) -> None:
        self._launcher.send(self._pack(p.Request(self.address, command)))

    def request(self, command: p.Command, timeout: float = inf) -> dict[str, p.Plain]:
        """Raises Refused if the answer is no, BadInput if the command made no sense, and TimeoutError."""
        self.tell(command)
        match self.receive(timeout):
            case p.Done(answer):
                return answer
            case p.Declined(cause, is_bad_input):
                raise BadInput(None, cause) if is_bad_input else Refused(cause)
        raise Refused(ENDED)

    def receive(self, timeout: float = inf) -> object:
        """The next packet, or None once the graph has ended. Raises TimeoutError."""
        until = time.monotonic() + timeout
        while not self._poll(min(until - time.monotonic(), LOOK_EVERY)):
            if not registry.is_alive(self.folder) and not self._poll(LOOK_EVERY):  # its last words may be on their way
                return None
            if time.monotonic() >= until and not self._poll(0):
                raise TimeoutError
        return unpack(self._inbox.recv())

    def _poll(self, seconds: float) -> bool:
        return bool(self._inbox.poll(max(round(seconds * 1000), 0)))


def _close(sockets: "list[zmq.Socket[bytes]]", file: Path, owner: int) -> None:
    """The launcher forgets a client whose file has gone."""
    if os.getpid() != owner:  # a forked child must leave its parent's line alone
        return
    for socket in sockets:
        socket.close(linger=0)
    with suppress(OSError):
        file.unlink()
