"""The actors of one host: a lifecycle for each, and the carrying out of what those ask for."""

import itertools
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Protocol

from .. import codec
from .. import protocol as p
from ..gauges import Gauges
from ..graph import Graph
from . import events as e
from .lifecycle import Lifecycle
from .steps import HOLDS_TIME, Step
from .wiring import neighbours

log = logging.getLogger("actor.supervisor")


class System(Protocol):
    """All the I/O that the table needs."""

    def monotonic(self) -> float: ...
    def call_later(self, seconds: float, callback: Callable[[], None]) -> None: ...
    def spawn(self, process: p.Address) -> None: ...
    def kill(self, process: p.Address) -> None: ...
    def ask_to_exit(self, process: p.Address) -> None: ...
    def send(self, process: p.Address, packet: p.ToActor | p.Epoch) -> None: ...
    def send_in_step(self, process: p.Address, packet: p.ToActor) -> None:
        """Under the sim clock, with the next round."""

    def fail(self, failure: e.Fail) -> None: ...
    def changed(self) -> None: ...


class ActorTable:
    def __init__(
        self, graph: Graph, wiring: dict[str, p.Wiring], gauges: memoryview, routes: p.Routes, system: System
    ) -> None:
        """`routes` says where each actor begins. `load` then names those that are this host's."""
        self.graph, self.wiring, self.routes, self._system = graph, wiring, routes, system
        self._all_gauges, self._loggers = gauges, graph.loggers()
        self.actors: dict[str, Lifecycle] = {}
        self.gauges: dict[str, Gauges] = {}
        self.epoch_ns: int | None = None
        self.loading: set[str] = set()
        self.unstopped: set[str] = set()
        self.holding_time: set[str] = set()
        self.gone: set[str] = set()
        self.residents: dict[p.Address, set[str]] = defaultdict(set)  # the actors loaded in each living process
        self._order: dict[str, int] | None = None  # in which the actors stop, once the run is ending
        self._taps: dict[p.Address, p.Tap] = {}  # by watcher
        self._answers: dict[int, Callable[[p.Reply], None]] = {}
        self._tickets = itertools.count()
        self._events: deque[tuple[str, e.Event]] = deque()

    def load(self, names: Iterable[str]) -> None:
        for name in names:
            spec, wiring = self.graph.actors[name], self.wiring[name]
            self.actors[name] = Lifecycle(name, wiring.rank, spec, self.routes[name], name in self._loggers)
            self.gauges[name] = Gauges(self._all_gauges, wiring)
            self.loading.add(name)
            self.unstopped.add(name)
            self._load(name, e.StartProcess(self.routes[name], spec, 0, None))

    def begin(self, epoch_ns: int) -> None:
        self.epoch_ns = epoch_ns
        self._handle([(name, e.Begin()) for name in self.actors])

    def set_epoch(self, epoch_ns: int) -> None:
        self.epoch_ns = epoch_ns
        for process in self.residents:
            self._system.send(process, p.Epoch(epoch_ns))

    def hear(self, report: p.Report) -> None:
        self._handle([(report.actor, report)])

    def exited(self, process: p.Address, how: str, verdicts: dict[str, str]) -> None:
        names = sorted(self.residents.pop(process, ()), key=lambda name: (name not in verdicts, self.wiring[name].rank))
        for name in names:
            if self.actors[name].working_process == process:
                self.gauges[name].set_idle()
        self._handle([(name, e.Exited(process, how, verdicts.get(name))) for name in names])

    def submit(self, command: p.ActorCommand, answer: Callable[[p.Reply], None]) -> None:
        self._answers[ticket := next(self._tickets)] = answer
        self._handle([(command.actor, e.Asked(ticket, command))])

    def tap(self, tap: p.Tap) -> None:
        self._taps[tap.watcher] = tap
        self._send_to_actor(tap._replace(with_retained=True))

    def untap(self, watcher: p.Address) -> None:
        self._send_to_actor(self._taps.pop(watcher)._replace(port=None))

    # The end of a run.

    def wind_down(self, finisher: str | None) -> None:
        """Each actor stops once those upstream of it have. A cycle is cut just before the `finisher`."""
        if self._order is None:
            self._order = {name: place for place, name in enumerate(self.graph.upstream_first(finisher))}
            self._halt(name for name in self._order if name in self.actors)

    def give_up_on(self, names: Iterable[str]) -> None:
        """Nobody waits for these actors any more."""
        for name in set(names) - self.gone:
            self.gone.add(name)
            if self._order is not None:
                self._halt(peer for peer in neighbours(self.wiring[name]) if peer in self.actors)

    def runs_backwards(self, edge_id: int) -> bool:
        """Whether the edge is where a cycle was cut, so that what it held at the end was never due."""
        edge = self.graph.edges[edge_id]
        return self._order is not None and self._order[edge.producer] >= self._order[edge.consumer]

    def first_unstopped(self) -> str:
        return min(self.unstopped, key=lambda name: (self._order or {}).get(name, 0))

    def _halt(self, names: Iterable[str]) -> None:
        def cut(wiring: p.Wiring) -> list[int]:
            ends = itertools.chain(wiring.inputs, *wiring.outputs.values())
            return [end.edge for end in ends if end.peer in self.gone or self.runs_backwards(end.edge)]

        self._handle([(name, e.WindDown(cut(self.wiring[name]))) for name in names])

    # Events in, effects out.

    def _handle(self, events: list[tuple[str, e.Event]]) -> None:
        """An effect may cause more events. They wait, so that each lifecycle's effects are carried out in order."""
        is_nested = bool(self._events)
        self._events += events
        while self._events and not is_nested:
            name, event = self._events[0]
            lifecycle = self.actors[name]
            try:
                effects = lifecycle.handle(event, self._system.monotonic())
                self._note_step(name, lifecycle.step)
                for effect in effects:
                    self._carry_out(name, effect)
            finally:
                self._events.popleft()
        self._system.changed()

    def _note_step(self, name: str, step: Step) -> None:
        for names, belongs in (
            (self.loading, step is Step.LOADING),
            (self.unstopped, step is not Step.STOPPED),
            (self.holding_time, step in HOLDS_TIME),
        ):
            names.add(name) if belongs else names.discard(name)

    def _carry_out(self, name: str, effect: e.Effect) -> None:
        system = self._system
        match effect:
            case e.StartProcess(process):
                system.spawn(process)
                self._load(name, effect)
            case e.Kill(process):
                system.kill(process)
            case e.Release(process):
                self._release(name, process)
            case e.Tell(process, p.Prepare() | p.Compare() as packet):  # a candidate takes no part in rounds yet
                system.send(process, packet)
            case e.Tell(process, packet):
                system.send_in_step(process, packet)
            case e.Move():
                self._move(name, effect)
            case e.Answer(ticket, reply):
                self._answers.pop(ticket)(reply)
            case e.SetTimer(timer, seconds):
                system.call_later(seconds, lambda: self._handle([(name, e.TimeUp(timer))]))
            case e.Log(text):
                log.warning("%s", text)
            case e.Fail():
                system.fail(effect)
            case e.Gone():
                self.give_up_on([name])

    def _load(self, name: str, start: e.StartProcess) -> None:
        graph, wiring = self.graph, self.wiring[name]
        self.residents[start.process].add(name)
        whole = codec.encode(graph) if name in self._loggers else None
        settings = (self._routes_of(name), graph.clock == "sim", graph.seed, self.epoch_ns, whole)
        self._system.send(start.process, p.Load(name, start.spec, start.version, start.asked, wiring, *settings))

    def _move(self, name: str, move: e.Move) -> None:
        assert self.epoch_ns is not None
        system, self.routes[name] = self._system, move.process
        self.gauges[name].set_idle()
        for tap in self._taps.values():
            if tap.actor == name:
                system.send(move.process, tap)
        attach = p.Attach(name, move.reason, move.spec.params, self._routes_of(name), self.epoch_ns)
        system.send_in_step(move.process, attach)
        if move.reason != "launch":
            for peer in neighbours(self.wiring[name]):
                system.send_in_step(self.routes[peer], p.Moved(peer, name, move.process))

    def _release(self, name: str, process: p.Address) -> None:
        if process in self.residents:
            self.residents[process].discard(name)
            self._system.send_in_step(process, p.Unload(name))
            if not self.residents[process]:
                self._system.ask_to_exit(process)

    def _routes_of(self, name: str) -> p.Routes:
        return {peer: self.routes[peer] for peer in neighbours(self.wiring[name])}

    def _send_to_actor(self, tap: p.Tap) -> None:
        self._system.send(self.routes[tap.actor], tap)
