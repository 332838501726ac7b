"""The program of an actor process. The launcher starts it with two addresses: its own inbox and the launcher's."""

import asyncio
import logging
import os
import sys
from typing import Any

from . import codec
from .graph import Graph
from .hosts import Host, RealHost, SimHost
from .post import Packet, Post
from .station import Station, explain_crash


class Worker:
    """Each public method answers the packet with its name. Other packets go to the station that they name."""

    host: Host

    def __init__(self, address: str, launcher: str) -> None:
        self._launcher = launcher
        self._post = Post(address, self._dispatch)
        self._stations: dict[str, Station] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def _dispatch(self, packet: Packet) -> None:
        verb = packet[0]
        if hasattr(Worker, verb):
            getattr(self, verb)(*packet[1:])
        else:
            getattr(self._stations[packet[1]], verb)(*packet[2:])

    def load(self, encoded_graph: bytes, names: list[str], routes: dict[str, str]) -> None:
        graph: Graph = codec.builder(Graph)(codec.decode(encoded_graph))
        self.host = (SimHost if graph.clock == "sim" else RealHost)(
            self._post, self._launcher, self._dispatch
        )
        self.host.routes = routes
        _log_with_time(self.host, names)
        for edge in graph.edges:
            if edge.producer in names and graph.clock == "real":
                self._post.connect(routes[edge.consumer])
        self._tasks.append(asyncio.create_task(self._set_up(graph, names)))

    async def _set_up(self, graph: Graph, names: list[str]) -> None:
        for name in names:
            try:
                self._stations[name] = station = Station(graph, name, self.host)
                await station.actor.setup()
            except Exception as error:
                self._post.send(self._launcher, ("crashed", name, explain_crash(error)))
                return
            self._post.send(self._launcher, ("ready", name))

    def begin(self, name: str, epoch_ns: int) -> None:
        self.host.epoch_ns = epoch_ns
        self._tasks.append(self._stations[name].begin())

    def round(self, time_ns: int, packets: list[Packet]) -> None:
        assert isinstance(self.host, SimHost)
        self.host.run_round(time_ns, packets)

    def exit(self) -> None:
        # An actor's own threads must not keep the process alive.
        sys.stdout.flush()
        os._exit(0)


def _log_with_time(host: Host, names: list[str]) -> None:
    def stamp(record: Any) -> bool:
        record.clock = "setup" if host.epoch_ns is None else f"{host.now_ns() / 1e9:.2f} s"
        return True

    handler = logging.StreamHandler()
    handler.addFilter(stamp)
    handler.setFormatter(logging.Formatter("%(clock)9s  [%(name)s] %(message)s"))
    logging.root.addHandler(handler)
    for name in names:
        logging.getLogger(name).setLevel(logging.INFO)


async def _main(address: str, launcher: str) -> None:
    Worker(address, launcher)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_main(*sys.argv[1:]))
