"""Talking to a running graph from outside: what `status`, `echo`, `set`, `swap` and `stop` call."""

import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import zmq

from .. import protocol as p
from ..coordinator.options import PROBATION, TIMEOUT
from ..graph import Graph
from ..messages import codec
from ..problems import BadInput, Refused
from ..transport import registry
from ..transport.endpoint import socket_path
from ..transport.packing import packer, unpack

Answer = dict[str, Any]


class Client:
    """Each command waits for its answer. It raises Refused if that is no, and BadInput if it made no sense."""

    def __init__(self, name: str | Path | None = None) -> None:
        """The run's name, or its folder. With just one graph running, it may be left out."""
        self.folder = name if isinstance(name, Path) else registry.find(name)

    @property
    def is_alive(self) -> bool:
        return registry.is_alive(self.folder)

    def status(self) -> Answer:
        return self._request(p.Status())

    def stop(self) -> None:
        """Returns at once, while the run winds down."""
        self._request(p.Stop())

    def set(self, actor: str, params: dict[str, Any], source: str = "set") -> None:
        self._request(p.SetParams(actor, params, source))

    def swap(
        self,
        actor: str,
        use: str | None = None,
        params: dict[str, Any] | None = None,
        probation: float = PROBATION,
        timeout: float = TIMEOUT,
        folder: Path | None = None,
    ) -> Answer:
        return self._request(p.Swap(actor, use, str(folder or Path.cwd()), params or {}, probation, timeout))

    def shadow(
        self,
        actor: str,
        use: str | None = None,
        params: dict[str, Any] | None = None,
        seconds: float = 0.0,
        timeout: float = TIMEOUT,
    ) -> Answer:
        """Returns how its outputs have differed after so many seconds."""
        self._request(p.Swap(actor, use, str(Path.cwd()), params or {}, PROBATION, timeout, as_shadow=True))
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0 and self.is_alive:
            time.sleep(min(left, 0.1))
        return self._request(p.Findings(actor))

    def promote(self, actor: str, probation: float = PROBATION) -> Answer:
        return self._request(p.Findings(actor)) | self._request(p.Promote(actor, probation))

    def discard(self, actor: str) -> Answer:
        return self._request(p.Findings(actor)) | self._request(p.Discard(actor))

    def apply(
        self,
        graph: Graph,
        declared: dict[str, p.Declared],
        probation: float = PROBATION,
        timeout: float = TIMEOUT,
        is_dry_run: bool = False,
    ) -> list[str]:
        """Returns the changes, in words."""
        return self._request(p.Apply(codec.encode(graph), declared, probation, timeout, is_dry_run))["changes"]

    def listen(
        self, topic: str, is_sampled: bool = False, until: threading.Event | None = None
    ) -> Iterator[tuple[int, float, bytes]]:
        """Each message's number, time and payload, until the graph ends. A slow listener misses some."""
        with self._inbox() as (address, inbox):
            self._request(p.Echo(topic, address, os.getpid(), is_sampled))
            while isinstance(echoed := self._receive(inbox, until), p.Echoed) and not (until and until.is_set()):
                yield echoed.sequence, echoed.time_ns / 1e9, echoed.payload

    def _request(self, command: p.Command) -> Answer:
        with self._inbox() as (address, inbox), inbox.context.socket(zmq.PUSH) as launcher:
            launcher.linger = 0
            launcher.connect(socket_path(self.folder, p.LAUNCHER))
            launcher.send(packer()(p.Request(address, command)))
            match self._receive(inbox):
                case p.Done(answer):
                    return answer
                case p.Declined(cause, is_bad_input):
                    raise BadInput(None, cause) if is_bad_input else Refused(cause)
        raise Refused("the graph has ended")

    @contextmanager
    def _inbox(self) -> "Iterator[tuple[p.Address, zmq.Socket[bytes]]]":
        address = f"c{secrets.token_hex(4)}"
        with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
            inbox.rcvhwm = 64
            try:
                inbox.bind(socket_path(self.folder, address))
            except zmq.ZMQError:
                raise Refused("the graph has ended") from None
            try:
                yield address, inbox
            finally:
                with suppress(OSError):
                    (self.folder / address).unlink()

    def _receive(self, inbox: "zmq.Socket[bytes]", until: threading.Event | None = None) -> object:
        """None once the graph has ended."""
        while not inbox.poll(100):
            if (not self.is_alive or (until and until.is_set())) and not inbox.poll(0):
                return None
        return unpack(inbox.recv())
