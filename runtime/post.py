"""Packets between processes: one ZeroMQ inbox each, and a one-way socket to every inbox written to."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

import msgpack
import zmq

Packet = Sequence[Any]  # a verb, then its arguments
BATCH = 512  # packets read in one go, before the event loop gets its turn


class Post:
    """ZeroMQ queues without limit here and never blocks or drops. The edges bound what is in flight."""

    def __init__(self, address: str, receive: Callable[[Packet], None]) -> None:
        self.address = address
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 16384)
        self._pack = msgpack.Packer().pack
        self._peers: dict[str, zmq.Socket[bytes]] = {}
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.rcvhwm = 0
        self._inbox.bind(address)
        # The descriptor is edge-triggered, and a send on its socket could swallow a wake-up.
        # The inbox never sends, and is always read until it is empty.
        self._loop.add_reader(self._inbox.fd, self.drain)
        self._loop.call_soon(self.drain)

    def connect(self, address: str) -> "zmq.Socket[bytes]":
        if address not in self._peers:
            self._peers[address] = peer = self._context.socket(zmq.PUSH)
            peer.sndhwm = 0
            peer.connect(address)
        return self._peers[address]

    def send(self, address: str, packet: Packet) -> None:
        self.connect(address).send(self._pack(packet))

    def drain(self) -> None:
        for _ in range(BATCH):
            if self._inbox.closed or not self._inbox.get(zmq.EVENTS):
                return
            self._receive(msgpack.unpackb(self._inbox.recv(), strict_map_key=False))
        self._loop.call_soon(self.drain)

    def close(self) -> None:
        self._loop.remove_reader(self._inbox.fd)
        self._context.destroy(linger=0)
