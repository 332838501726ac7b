"""Talking to a running graph from outside."""

import asyncio
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack
import zmq

from ..problems import Refused
from . import registry
from .post import Post


class Client:
    def __init__(self, name: str | Path | None = None) -> None:
        """The run's name, or its folder. With just one graph running, it may be left out."""
        self.folder = name if isinstance(name, Path) else registry.find(name)
        self._launcher = f"ipc://{self.folder}/launcher"

    @property
    def is_alive(self) -> bool:
        return registry.is_alive(self.folder)

    def request(self, verb: str, *arguments: Any) -> Any:
        """Call the `Service` method of this name. Raises Refused or BadInput."""
        return asyncio.run(self._request(verb, arguments))

    def listen(self, topic: str) -> Iterator[tuple[int, float, bytes]]:
        """Each message's number, time and payload, until the graph ends. A slow listener misses some."""
        with zmq.Context() as context, context.socket(zmq.PULL) as socket:
            socket.rcvhwm, address = 64, self._new_address()
            socket.bind(address)
            self.request("echo", topic, address, os.getpid())
            while (is_ready := socket.poll(200)) or self.is_alive:
                if is_ready:
                    sequence, time_ns, payload = msgpack.unpackb(socket.recv())
                    yield sequence, time_ns / 1e9, payload

    async def _request(self, verb: str, arguments: tuple[Any, ...]) -> Any:
        try:
            post = Post(self._new_address(), lambda packet: None)
        except zmq.ZMQError:
            raise Refused("the graph has ended") from None
        answer = asyncio.create_task(post.ask(self._launcher, ("request", verb, *arguments)))
        try:
            while not answer.done():
                await asyncio.wait([answer], timeout=0.1)
                if not answer.done() and not self.is_alive:
                    raise Refused("the graph has ended")
            return answer.result()
        finally:
            post.send(self._launcher, ("goodbye", post.address))
            post.close(linger=0.05)

    def _new_address(self) -> str:
        return f"ipc://{self.folder}/c{secrets.token_hex(4)}"
