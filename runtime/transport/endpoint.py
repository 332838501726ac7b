"""Packets between processes: one ZeroMQ inbox each, and a one-way socket to every inbox written to."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from ..protocol import Address, Packet
from .packing import packer, unpack

BATCH = 256  # packets read in one go, before the event loop gets its turn
# Straight to pyzmq's compiled methods: its wrappers and enums cost as much as the work.
EVENTS, SEND = zmq.EVENTS, zmq.backend.Socket.send  # pyright: ignore[reportAttributeAccessIssue]


def socket_path(folder: Path, address: Address) -> str:
    return f"ipc://{folder}/{address}"


class Endpoint:
    """ZeroMQ queues without limit here and never blocks or drops. The edges bound what is in flight."""

    def __init__(self, folder: Path, address: Address, on_error: Callable[[Exception], None]) -> None:
        """Its owner sets `receive`. Whatever that raises goes to `on_error`."""
        self.folder, self.address, self._on_error = folder, address, on_error
        self.receive: Callable[[Any], None] = lambda packet: None
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 16384)
        self._pack = packer()
        self._peers: dict[Address, zmq.Socket[bytes]] = {}
        self._neighbours: dict[Address, Endpoint] = {address: self}
        self._inbox: Any = self._context.socket(zmq.PULL)
        self._inbox.rcvhwm = 0
        self._inbox.bind(socket_path(folder, address))
        # The descriptor is edge-triggered, and a send on its socket could swallow a wake-up.
        # The inbox never sends, and is always read until it is empty.
        self._loop.add_reader(self._inbox.fd, self.drain)
        self._loop.call_soon(self.drain)

    def share_process(self, other: "Endpoint") -> None:
        """Two endpoints on one event loop need no socket between them."""
        self._neighbours[other.address], other._neighbours[self.address] = other, self

    def connect(self, address: Address, limit: int = 0) -> None:
        """With a `limit`, at most so many packets wait for this peer. Send to it with `offer`."""
        if address not in self._peers and address not in self._neighbours and not self._inbox.closed:
            peer = self._context.socket(zmq.PUSH)
            peer.sndhwm, peer.reconnect_ivl, peer.reconnect_ivl_max = limit, 5, 100
            peer.connect(socket_path(self.folder, address))
            self._peers[address] = peer

    def send(self, address: Address, packet: Packet) -> None:
        if peer := self._peers.get(address):
            SEND(peer, self._pack(packet))
        elif neighbour := self._neighbours.get(address):
            self._loop.call_soon(neighbour._take, packet)
        elif not self._inbox.closed:
            self.connect(address)
            self.send(address, packet)

    def deliver(self, address: Address, packet: Packet) -> None:
        """As `send`, but an inbox of this process deals with the packet before this returns."""
        if peer := self._peers.get(address):
            SEND(peer, self._pack(packet))
        elif neighbour := self._neighbours.get(address):
            neighbour._take(packet)
        else:
            self.send(address, packet)

    def offer(self, address: Address, packet: Packet) -> None:
        """Send, unless the peer is behind."""
        with suppress(zmq.Again):
            self._peers[address].send(self._pack(packet), zmq.NOBLOCK)

    def forget(self, address: Address, linger: float = 0) -> None:
        if peer := self._peers.pop(address, None):
            peer.close(linger=round(linger * 1000))

    def drain(self) -> None:
        inbox = self._inbox
        for _ in range(BATCH):
            if inbox.closed or not inbox.get(EVENTS):
                return
            self._take(unpack(inbox.recv()))
        self._loop.call_soon(self.drain)

    def close(self) -> None:
        self._loop.remove_reader(self._inbox.fd)
        self._context.destroy(linger=200)
        self._peers.clear()

    def _take(self, packet: Any) -> None:
        try:
            self.receive(packet)
        except Exception as error:
            self._on_error(error)
