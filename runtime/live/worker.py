"""The program of an actor process. The launcher starts it with two addresses: its own inbox and the launcher's."""

import asyncio
import gc
import os
import signal
import sys
import traceback
from pathlib import Path
from types import FrameType
from typing import Any

from .. import codec
from ..graph import Graph
from ..problems import Refused, Where
from .audition import Shadow, Trial
from .hosts import Host, RealHost, SimHost
from .loop import PreciseSelector
from .post import Packet, Post
from .speech import log_with_names, print_with_names, speaker
from .station import Station
from .understudy import Understudy

EDGE_VERBS = frozenset(("data", "ack", "again", "end", "halt"))
UNDERSTUDY_VERBS = frozenset(("rehearse", "enter", "act", "follow", "mirror", "give_up", "findings"))


class Worker:
    """Each `_on_` method answers the packet with its name."""

    host: Host

    def __init__(self, address: str, launcher: str) -> None:
        self._launcher = launcher
        self.post = Post(address, self._dispatch)
        self._understudies: dict[str, Understudy] = {}
        self.stations: dict[str, Station] = {}
        self._trials: dict[str, Trial] = {}
        self._retired: Station | None = None  # kept, since others may still be reading its slabs

    def _dispatch(self, packet: Packet) -> Any:
        verb = packet[0]
        if verb in EDGE_VERBS:
            if station := self.stations.get(packet[1]):  # else it has moved, and the packet will come again
                getattr(station, verb)(*packet[2:])
        elif verb not in UNDERSTUDY_VERBS:
            return getattr(self, f"_on_{verb}")(*packet[1:])
        elif understudy := self._understudies.get(packet[1]):
            return getattr(understudy, verb)(*packet[2:])

    def clock(self) -> float | None:
        return self.host.now_ns() / 1e9 if hasattr(self, "host") and self.host.epoch_ns is not None else None

    # Launch.

    async def _on_load(
        self, name: str, encoded_graph: bytes, routes: dict[str, str], epoch_ns: int | None, asked: list[str] | None
    ) -> Any:
        graph: Graph = codec.builder(Graph)(codec.decode(encoded_graph))
        if not hasattr(self, "host"):
            self.host = (SimHost if graph.clock == "sim" else RealHost)(self.post, self._launcher)
        self.host.routes, self.host.epoch_ns = dict(routes), epoch_ns
        for edge in graph.edges:
            if edge.producer == name and graph.clock == "real" and edge.consumer in routes:
                self.post.connect(routes[edge.consumer])
        speaker.set(name)
        self._understudies[name] = understudy = Understudy(graph, name, self.host, asked)
        return await understudy.set_up()

    def _on_connect(self, name: str) -> None:
        """From here on, messages wait in the actor's mailbox."""
        understudy = self._understudies[name]
        self.stations[name] = Station(understudy.graph, understudy.runner, self.host)

    def _on_begin(self, name: str, epoch_ns: int) -> None:
        station, self.host.epoch_ns = self.stations[name], epoch_ns
        version = self._understudies.pop(name).version
        if station.journal:
            station.journal.event("code", "launch", version, None)
        station.begin(station.start)

    def _on_epoch(self, epoch_ns: int) -> None:
        self.host.epoch_ns = epoch_ns

    def _on_round(self, time_ns: int, packets: list[Packet]) -> None:
        assert isinstance(self.host, SimHost)
        self.host.run_round(time_ns, packets)

    # Looking in.

    def _on_tap(self, name: str, *tap: Any) -> None:
        if station := self.stations.get(name):
            station.ports.tap(*tap)

    def _on_set(self, name: str, params: dict[str, Any], source: str) -> Any:
        station = self._station(name)

        async def apply() -> None:
            station.runner.set_params(params, Where(source))
            station.alarms.arrange(station.runner.interface.schedule(station.runner.actor))
            if station.journal:
                station.journal.event("set", params)

        return station.between_calls(apply)

    # A swap, at the incumbent.

    def _on_lend(self, name: str) -> Any:
        station = self._station(name)

        async def lend() -> Any:
            return self.host.now_ns(), station.runner.save()

        return station.between_calls(lend)

    def _on_shadow(self, name: str, address: str) -> Any:
        station = self._station(name)

        async def begin() -> None:
            self.post.send(address, ("follow", name, station.runner.save()))
            station.deputy = Shadow(station, address)

        return station.between_calls(begin)

    def _on_caught_up(self, name: str, size: int) -> None:
        if (station := self.stations.get(name)) and isinstance(station.deputy, Shadow):
            station.deputy.caught_up(size)

    def _on_try_out(self, name: str, address: str, exclusive: bool, timeout: float) -> Any:
        station = self._station(name)
        self._trials[name] = trial = Trial(station, address, timeout)
        return station.between_calls(lambda: trial.open(exclusive))

    def _on_candidate_gone(self, name: str, cause: str) -> None:
        if name in self._trials:
            self._trials[name].candidate_is_gone(cause)

    def _on_dismiss(self, name: str, address: str) -> Any:
        station = self._station(name)

        async def dismiss() -> None:
            station.deputy = None
            self.post.forget(address)
            if trial := self._trials.pop(name, None):
                await trial.roll_back()

        return station.between_calls(dismiss)

    def _on_hand_over(self, name: str) -> Any:
        station = self._station(name)

        async def hand_over() -> dict[str, Any]:
            if failure := self._trials[name].failure:
                raise Refused(failure)
            if station.journal:
                station.journal.flush(force=True)
            station.retire()
            self._retired = self.stations.pop(name)
            del self._trials[name]
            return {"ports": station.ports.export(), "alarms": station.alarms.export()}

        return station.between_calls(hand_over)

    # Carrying on in this process.

    def _on_take_over(self, name: str, routes: dict[str, str], cargo: dict[str, Any] | None) -> None:
        """After a swap there is a cargo. After a crash there is only the checkpoint."""
        self.host.routes = dict(routes)
        self._on_connect(name)
        station, understudy = self.stations[name], self._understudies.pop(name)
        runner, saved = station.runner, station.checkpoint and station.checkpoint.latest

        async def carry_on() -> None:
            assert cargo
            station.alarms.arrange(runner.interface.schedule(runner.actor), cargo["alarms"])
            if station.checkpoint:
                station.save_checkpoint(runner.save())
            for op in understudy.take.collect():  # what its own tasks have sent since its last call
                if op[0] == "sent":
                    await station.send(op[1], op[2])

        async def start_again() -> None:
            if saved:
                runner.restore(saved["state"])
            if station.journal:
                station.journal.event("code", "restart", understudy.version, saved and saved["state"])
            await station.start()

        station.ports.resume(cargo["ports"] if cargo else saved or {})
        station.begin(carry_on if cargo else start_again)

    def _on_moved(self, listener: str, name: str, address: str) -> None:
        routes = self.host.routes
        old, routes[name] = routes[name], address
        if old not in routes.values():
            self.post.forget(old)
        if station := self.stations.get(listener):
            station.ports.moved(name)

    def _on_exit(self) -> None:
        self.post.close(linger=0.2)
        sys.stdout.flush()
        os._exit(0)  # an actor's own threads must not keep the process alive

    def _station(self, name: str) -> Station:
        if name not in self.stations:
            raise Refused(f"{name} is not running")
        return self.stations[name]

    # Signals.

    async def abort(self) -> None:
        """The launcher is gone, or out of patience. Let each actor's stop() run."""
        for station in self.stations.values():
            station.abort()
        await asyncio.gather(*(s.task for s in self.stations.values() if s.task), return_exceptions=True)

    def tell_where(self, _: int, frame: FrameType | None) -> None:
        """A signal handler, so that it also runs in a handler that blocks."""
        running = asyncio.current_task(self.host.loop)
        for name, station in self.stations.items():
            if station.doing and station.task:
                frames = traceback.extract_stack(frame) if station.task is running else _awaiting(station.task)
                self.post.send(self._launcher, ("stack", name, station.task is running, _own_part(frames)))
                if station.journal:
                    station.journal.flush(force=True)


def _awaiting(task: asyncio.Task[None]) -> traceback.StackSummary:
    frames, step = [], task.get_coro()
    while frame := getattr(step, "cr_frame", None):
        frames.append((frame, frame.f_lineno))
        step = getattr(step, "cr_await", None)
    return traceback.StackSummary.extract(frames)


def _own_part(frames: traceback.StackSummary) -> str:
    ours = [k for k, frame in enumerate(frames) if Path(frame.filename).parent == Path(__file__).parent]
    return "".join(traceback.format_list(frames[ours[-1] + 1 :] if ours else frames)).rstrip()


async def _main(address: str, launcher: str) -> None:
    worker, terminated = Worker(address, launcher), asyncio.Event()
    gc.freeze()  # what has been imported lives for ever, and need not be searched for garbage
    log_with_names(worker.clock)
    print_with_names()
    signal.signal(signal.SIGUSR1, worker.tell_where)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # to the terminal, this process is in the background
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, terminated.set)
    await terminated.wait()
    await worker.abort()
    os._exit(128 + signal.SIGTERM)


def main(address: str, launcher: str) -> None:
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(PreciseSelector())) as runner:
        runner.run(_main(address, launcher))


if __name__ == "__main__":
    main(*sys.argv[1:])
