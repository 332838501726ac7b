"""Packets between processes: one ZeroMQ inbox each, and a one-way socket to every inbox written to."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
import zmq

from ..linux.sockets import choose_socket_calls
from ..protocol import Address, EdgePacket, Mark, Packet, Routes
from .packing import FLAT, packer, unpack

BATCH = 256  # packets read in one go, before the event loop gets its turn
NO_WAIT = int(zmq.NOBLOCK)


def socket_path(folder: Path, address: Address) -> str:
    return f"ipc://{folder}/{address}"


class Endpoint:
    """ZeroMQ queues without limit here and never blocks or drops. The edges bound what is in flight."""

    def __init__(self, folder: Path, address: Address, on_error: Callable[[Exception], None]) -> None:
        """Its owner sets `receive`. Whatever that raises goes to `on_error`."""
        self.folder = folder
        self.address = address
        self._on_error = on_error
        self.receive: Callable[[Any], None] = lambda packet: None
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 16384)
        self._pack = packer()
        self._peers: dict[Address, zmq.Socket[bytes]] = {}
        self._neighbours: dict[Address, Endpoint] = {address: self}
        self._inbox: Any = self._context.socket(zmq.PULL)
        self._inbox.rcvhwm = 0
        self._send, self._receive = choose_socket_calls(self._inbox)
        self._inbox.bind(socket_path(folder, address))
        # The descriptor is edge-triggered, and a send on its socket could swallow a wake-up.
        # The inbox never sends, and is always read until it is empty.
        self._is_closed = False
        self.descriptor = int(self._inbox.fd)
        self._polled = [(self._inbox, int(zmq.POLLIN))]
        self._loop.add_reader(self.descriptor, self.drain)
        self._loop.call_soon(self.drain)

    def share_process(self, other: "Endpoint") -> None:
        """Two endpoints on one event loop need no socket between them."""
        self._neighbours[other.address] = other
        other._neighbours[self.address] = self

    def connect(self, address: Address, limit: int = 0) -> None:
        """With a `limit`, at most so many packets wait for this peer. Send to it with `offer`."""
        if address not in self._peers and address not in self._neighbours and not self._is_closed:
            peer = self._context.socket(zmq.PUSH)
            peer.sndhwm = limit
            peer.reconnect_ivl = 5
            peer.reconnect_ivl_max = 100
            peer.connect(socket_path(self.folder, address))
            self._peers[address] = peer

    def send(self, address: Address, packet: Packet) -> None:
        if peer := self._peers.get(address):
            self._send(peer, self._pack(packet))
        elif neighbour := self._neighbours.get(address):
            self._loop.call_soon(neighbour._take, packet)
        elif not self._is_closed:
            self.connect(address)
            self.send(address, packet)

    def deliver(self, address: Address, packet: Packet) -> None:
        """As `send`, but an inbox of this process deals with the packet before this returns."""
        if peer := self._peers.get(address):
            self._send(peer, self._pack(packet))
        elif neighbour := self._neighbours.get(address):
            neighbour._take(packet)
        else:
            self.send(address, packet)

    def router(self, routes: Routes) -> Callable[[EdgePacket | Mark], None]:
        """A function that delivers each packet to wherever its actor is then."""
        peers = self._peers
        send = self._send
        pack = msgpack.Packer().pack

        def route(packet: EdgePacket | Mark) -> None:
            if (peer := peers.get(address := routes[packet[0]])) is not None and (name := FLAT.get(type(packet))):
                send(peer, pack((name, packet)))
            else:
                self.deliver(address, packet)

        return route

    def offer(self, address: Address, packet: Packet) -> None:
        """Send, unless the peer is behind."""
        with suppress(zmq.Again):
            self._peers[address].send(self._pack(packet), zmq.NOBLOCK)

    def forget(self, address: Address, linger: float = 0) -> None:
        if peer := self._peers.pop(address, None):
            peer.close(linger=round(linger * 1000))

    def drain(self) -> None:
        """Asking whether more has come takes two system calls, so the first packet is read without."""
        inbox = self._inbox
        left = BATCH
        while not self._is_closed:
            try:
                self.receive(unpack(self._receive(inbox, NO_WAIT)))
            except zmq.Again:
                return
            except Exception as error:
                self._on_error(error)
            if self._is_closed or not zmq.zmq_poll(self._polled, 0):
                return
            if not (left := left - 1):
                self._loop.call_soon(self.drain)
                return

    def close(self) -> None:
        self._is_closed = True
        self._loop.remove_reader(self.descriptor)
        self._context.destroy(linger=200)
        self._peers.clear()

    def _take(self, packet: Any) -> None:
        try:
            self.receive(packet)
        except Exception as error:
            self._on_error(error)
