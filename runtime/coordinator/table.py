"""The actors of one host: a lifecycle for each, and the carrying out of what those ask for."""

import itertools
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import Protocol

from .. import protocol as p
from ..graph import JOURNAL, ActorSpec, Edge, Graph
from ..messages import codec
from ..recording import entries
from . import events as e
from .layout import Layout, ends, neighbours
from .lifecycle import Lifecycle
from .peers import find_peers
from .steps import HOLDS_TIME, STARTING, Peers, Step

log = logging.getLogger("actor.supervisor")


class System(Protocol):
    """All the I/O that the table needs."""

    def monotonic(self) -> float: ...
    def loop_time(self) -> float:
        """The time of every process's event loop, which stands still during Ctrl-Z."""
        ...

    def now(self) -> float | None: ...
    def call_later(self, seconds: float, callback: Callable[[], None]) -> None: ...
    def provide(self, spec: ActorSpec) -> p.Address: ...
    def spawn(self, process: p.Address, spec: ActorSpec) -> None: ...
    def kill(self, process: p.Address) -> None: ...
    def ask_to_exit(self, process: p.Address) -> None: ...
    def send(self, process: p.Address, packet: p.ToActor | p.Epoch) -> None: ...
    def send_in_step(self, process: p.Address, packet: p.ToActor) -> None:
        """Under the sim clock, with the next round."""

    def fail(self, failure: e.Fail) -> None: ...
    def changed(self) -> None: ...


class ActorTable:
    def __init__(self, layout: Layout, system: System, record: bool | None) -> None:
        """`record` is as in `Options`."""
        self.layout = layout
        self.record = record
        self._system = system
        self._loggers = layout.graph.loggers()
        self.routes: p.Routes = {}
        self.actors: dict[str, Lifecycle] = {}
        self.schemas = dict(layout.graph.topics)  # of every topic that the run has had
        self.epoch_ns: int | None = None
        self.loading: set[str] = set()
        self.unstopped: set[str] = set()
        self.holding_time: set[str] = set()
        self.gone: set[str] = set()
        self.residents: dict[p.Address, set[str]] = defaultdict(set)  # the actors loaded in each living process
        self._order: dict[str, int] | None = None  # in which the actors stop, once the run is ending
        self._on_failure: dict[str, Callable[[str], None]] = {}  # for actors whose failure does not end the run
        self._taps: dict[p.Address, p.Tap] = {}  # by watcher
        self._answers: dict[int, Callable[[p.Reply], None]] = {}
        self._tickets = itertools.count()
        self._events: deque[tuple[Lifecycle, e.Event]] = deque()

    @property
    def is_ending(self) -> bool:
        return self._order is not None

    def load(self, names: Iterable[str]) -> None:
        """`routes` says where each begins."""
        for name in names:
            spec = self.layout.graph.actors[name]
            rank = self.layout.wiring[name].rank
            self.actors[name] = Lifecycle(name, rank, spec, self.routes[name], name in self._loggers)
            self.actors[name].find_peers = partial(self._find_peers, name)
            self._note_step(name, Step.LOADING)
            self._load(name, e.StartProcess(self.routes[name], spec, 0, None))

    def begin(self, epoch_ns: int) -> None:
        self.epoch_ns = epoch_ns
        self._handle([(name, e.Begin()) for name in self.actors])

    def set_epoch(self, epoch_ns: int) -> None:
        self.epoch_ns = epoch_ns
        for process in self.residents:
            self._system.send(process, p.Epoch(epoch_ns))

    def now_ns(self) -> int:
        return round((self._system.now() or 0) * 1e9)

    def note(self, entry: entries.Entry) -> None:
        """Have this host's loggers record what only the coordinator knows."""
        if self.epoch_ns is None:
            return
        payload = codec.encode({"actor": entries.RUN, "entries": entries.to_rows([entry])})
        ports = {edge.consumer: edge.port for edge in self.layout.graph.edges if edge.output == JOURNAL}
        for logger, port in ports.items():
            if logger in self.actors and (process := self.actors[logger].process):
                self._system.send_in_step(process, p.Note(logger, port, payload))

    def tell(self, name: str, event: e.Event) -> None:
        if isinstance(event, p.Report) and isinstance(event.news, p.Loaded) and name in self.actors:
            self.layout.add_handlers(name, event.news.handlers)
        self._handle([(name, event)])

    def exited(self, process: p.Address, how: str, verdicts: dict[str, str]) -> None:
        residents = self.residents.pop(process, set())
        names = sorted(residents & self.actors.keys(), key=lambda name: (name not in verdicts, name))
        for name in names:
            if self.actors[name].working_process == process:
                self.layout.gauges[name].set_idle()
        self._handle([(name, e.Exited(process, how, verdicts.get(name))) for name in names])

    def submit(self, command: p.ActorCommand, answer: Callable[[p.Reply], None]) -> None:
        self._answers[ticket := next(self._tickets)] = answer
        self._handle([(command.actor, e.Asked(ticket, command))])

    def tap(self, tap: p.Tap) -> None:
        self._taps[tap.watcher] = tap
        self._send_to_actor(tap._replace(with_retained=True))

    def untap(self, watcher: p.Address) -> None:
        self._send_to_actor(self._taps.pop(watcher)._replace(port=None))

    # For `apply`.

    def add(self, specs: dict[str, ActorSpec], graph: Graph, on_failure: Callable[[str], None]) -> None:
        """Load actors of the coming `graph`. They have no edges yet."""
        self.layout.change(replace(self.layout.graph, actors=self.layout.graph.actors | specs))
        self._loggers |= graph.loggers()
        self.gone -= specs.keys()
        self._on_failure |= dict.fromkeys(specs, on_failure)
        for names in replace(graph, actors=specs).processes():
            self.routes |= dict.fromkeys(names, self._system.provide(specs[names[0]]))
        self.load(specs)

    def with_leavers(self, graph: Graph, names: list[str]) -> Graph:
        """Actors that are to go keep their outputs and their journal until they have stopped, but no other edge."""
        now = self.layout.graph
        edges = [edge for edge in now.edges if edge.producer in names and edge.output == JOURNAL]
        edges = [edge for edge in edges if edge.consumer in graph.actors]
        topics = {topic: schema for topic, schema in now.topics.items() if topic.partition("/")[0] in names}
        actors = graph.actors | {name: now.actors[name] for name in names}
        return replace(graph, actors=actors, edges=graph.edges + edges, topics=graph.topics | topics)

    def rewire(
        self, graph: Graph, later: Collection[str] = (), retiring: Collection[Edge] = (), leavers: Collection[str] = ()
    ) -> None:
        """Those that get new code `later` get their edges with it. See `Layout.change` for the other arguments."""
        for name in self.layout.change(graph, retiring, leavers):
            actor = self.actors.get(name)
            if actor is None or name in later or actor.step in (*STARTING, Step.RESTARTING):
                continue
            if process := actor.working_process:
                self._system.send_in_step(process, p.Rewire(name, self.layout.wiring[name], self._routes_of(name)))

    def begin_added(self, names: list[str]) -> None:
        self._handle([(name, e.Begin()) for name in names])

    def keep_added(self, graph: Graph) -> None:
        self._on_failure.clear()
        self.schemas = graph.topics | self.schemas

    def dismiss(self, names: list[str]) -> None:
        self._on_failure |= dict.fromkeys(names, partial(log.warning, "%s"))
        for name in names:
            cut = [end.edge for end in ends(self.layout.wiring[name]) if self.layout.has_one_end(end.edge)]
            self.tell(name, e.WindDown(cut))

    def forget(self, names: list[str]) -> None:
        """Those that have been dismissed. One that has not stopped is killed, if it has its process to itself."""
        if self.is_ending:
            return
        for name in names:
            del self.actors[name], self._on_failure[name]
            self._note_step(name, Step.STOPPED)
            for process in [process for process, residents in self.residents.items() if name in residents]:
                self._release(name, process)
        self._loggers -= set(names)
        self.layout.drop_retired()
        now = self.layout.graph
        actors = {name: spec for name, spec in now.actors.items() if name not in names}
        topics = {topic: schema for topic, schema in now.topics.items() if topic.partition("/")[0] in actors}
        edges = [edge for edge in now.edges if edge.producer in actors]
        self.rewire(replace(now, actors=actors, topics=topics, edges=edges))

    # The end of a run.

    def wind_down(self, finisher: str | None) -> None:
        """Each actor stops once those upstream of it have. A cycle is cut just before the `finisher`."""
        if self._order is None:
            self._order = {name: place for place, name in enumerate(self.layout.graph.upstream_first(finisher))}
            self._halt(name for name in self._order if name in self.actors)

    def give_up_on(self, names: Iterable[str]) -> None:
        """Nobody waits for these actors any more."""
        for name in set(names) - self.gone:
            self.gone.add(name)
            if self._order is not None:
                self._halt(peer for peer in neighbours(self.layout.wiring[name]) if peer in self.actors)

    def runs_backwards(self, edge_id: int) -> bool:
        """Whether the edge is where a cycle was cut, so that what it held at the end was never due."""
        edge = self.layout.edges[edge_id]
        order = self._order
        if edge_id in self.layout.retired or self.layout.has_one_end(edge_id):
            return True
        return order is not None and edge.kind != "answer" and order[edge.producer] >= order[edge.consumer]

    def first_unstopped(self) -> str:
        return min(self.unstopped, key=lambda name: (self._order or {}).get(name, 0))

    def _halt(self, names: Iterable[str]) -> None:
        def cut(wiring: p.Wiring) -> list[int]:
            return [end.edge for end in ends(wiring) if end.peer in self.gone or self.runs_backwards(end.edge)]

        self._handle([(name, e.WindDown(cut(self.layout.wiring[name]))) for name in names])

    # Events in, effects out.

    def _handle(self, events: list[tuple[str, e.Event]]) -> None:
        """An effect may cause more events. They wait, so that each lifecycle's effects are carried out in order."""
        is_nested = bool(self._events)
        self._events += [(self.actors[name], event) for name, event in events if name in self.actors]
        while self._events and not is_nested:
            lifecycle, event = self._events[0]
            name = lifecycle.name
            try:
                effects = lifecycle.handle(event, self._system.loop_time())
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
            case e.StartProcess(process, spec):
                system.spawn(process, spec)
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
                if effect.cause:
                    self.note(entries.Failed(self.now_ns(), name, effect.cause))
                self._move(name, effect)
            case e.Answer(ticket, reply):
                self._answers.pop(ticket)(reply)
            case e.SetTimer(timer, seconds):
                actor = self.actors[name]
                system.call_later(seconds, lambda: self._time_is_up(actor, timer))
            case e.Log(text) | e.Fail(text) if name in self._on_failure:
                self._on_failure[name](text)
            case e.Log(text):
                self.note(entries.Failed(self.now_ns(), name, text))
                log.warning("%s", text)
            case e.Fail(error):
                self.note(entries.Failed(self.now_ns(), name, error))
                system.fail(effect)
            case e.Gone():
                self.give_up_on([name])

    def _time_is_up(self, actor: Lifecycle, timer: int) -> None:
        if self.actors.get(actor.name) is actor:
            self.tell(actor.name, e.TimeUp(timer))

    def _load(self, name: str, start: e.StartProcess) -> None:
        graph = self.layout.graph
        rank = self.layout.wiring[name].rank
        self.residents[start.process].add(name)
        whole = codec.encode(graph) if name in self._loggers else None
        settings = (self._routes_of(name), graph.clock == "sim", graph.seed, self.epoch_ns, whole)
        self._system.send(start.process, p.Load(name, start.spec, rank, start.version, start.asked, *settings))

    def _move(self, name: str, move: e.Move) -> None:
        assert self.epoch_ns is not None
        system = self._system
        self.routes[name] = move.process
        self.layout.gauges[name].set_idle()
        for tap in self._taps.values():
            if tap.actor == name:
                system.send(move.process, tap)
        wiring = self.layout.wiring[name]
        attach = p.Attach(name, move.reason, move.spec.params, wiring, self._routes_of(name), self.epoch_ns)
        system.send_in_step(move.process, attach)
        if move.reason != "launch":
            for peer in filter(self.layout.wiring.__contains__, neighbours(wiring)):
                system.send_in_step(self.routes[peer], p.Moved(peer, name, move.process))

    def _release(self, name: str, process: p.Address) -> None:
        if process in self.residents:
            self.residents[process].discard(name)
            self._system.send_in_step(process, p.Unload(name))
            if not self.residents[process]:
                self._system.ask_to_exit(process)

    def _find_peers(self, name: str) -> Peers:
        return find_peers(name, self.layout.graph, self.actors)

    def _routes_of(self, name: str) -> p.Routes:
        return {peer: self.routes[peer] for peer in neighbours(self.layout.wiring[name])}

    def _send_to_actor(self, tap: p.Tap) -> None:
        self._system.send(self.routes[tap.actor], tap)
