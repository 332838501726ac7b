"""Messages and requests from outside, on their way to an input."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

from ... import protocol as p
from ...graph import DEFAULT_QUEUE, JOURNAL, OUTSIDE, Edge
from ...messages import codec
from ...messages.conforming import conform
from ...messages.schema import Schema, answer_schema, difference
from ...problems import BadInput, Refused, unknown
from ...recording import entries
from ...transport.edges import Inlet
from ...transport.gauges import UNRECORDED
from ..table import ActorTable
from .stand_in import Answer, Host, StandIn, check_actor

Target = tuple[str, bool]  # ACTOR/INPUT, and whether it is asked


class Sender(StandIn):
    """It has an output for each input that has been sent to, such as @outside/filter.reading."""

    name = OUTSIDE

    def __init__(self, table: ActorTable, host: Host, is_applying: Callable[[], bool]) -> None:
        super().__init__(table, host, is_applying)
        self._waiting: dict[Target, deque[tuple[p.Send | p.Ask, Answer]]] = defaultdict(deque)
        self._asked: dict[tuple[str, int], tuple[p.Ask, Answer]] = {}  # by the request's topic and number
        self._has_told_schemas = False

    def submit(self, command: p.Send | p.Ask, answer: Answer) -> None:
        """A message is answered once it is on its edge, and a request with what the handler returns."""
        self._waiting[command.port, isinstance(command, p.Ask)].append((command, answer))
        self.advance()

    def forget_late_requests(self) -> None:
        """Their clients have stopped waiting."""
        self._asked = {key: asked for key, asked in self._asked.items() if not self._is_late(asked[0])}
        for target, queue in self._waiting.items():
            self._waiting[target] = deque(waiting for waiting in queue if not self._is_late(waiting[0]))

    def _is_late(self, command: p.Send | p.Ask) -> bool:
        return isinstance(command, p.Ask) and self._host.monotonic() > command.until

    def _work(self) -> None:
        for target, queue in list(self._waiting.items()):
            while queue:
                command, answer = queue[0]
                try:
                    if not (self._is_late(command) or self._deliver(command, answer)):
                        break
                except (BadInput, Refused) as error:
                    answer(p.Declined(str(error), isinstance(error, BadInput)))
                queue.popleft()
            if not queue:
                del self._waiting[target]

    def _deliver(self, command: p.Send | p.Ask, answer: Answer) -> bool:
        """Returns false if it must wait, for its edge to be made or for room on it."""
        if self._table.is_ending:
            raise Refused("the run is ending")
        if self._table.epoch_ns is None:
            return self._can_rewire(*self._table.actors)
        actor, _, port = command.port.partition("/")
        kind = "request" if isinstance(command, p.Ask) else "stream"
        ours = (edge for edge in self._table.layout.graph.edges if edge.producer == OUTSIDE)
        edge = next((edge for edge in ours if (edge.consumer, edge.port, edge.kind) == (actor, port, kind)), None)
        if edge and self._outlets[edge.output].full_link():
            return False
        if not edge and self._is_applying():  # which may bring the port, or change its type
            return self._can_rewire()

        question, reply = self._find_schemas(command)
        payload = codec.encode(conform(codec.decode(command.payload), question, command.port, command.class_name))
        edge = edge or self._connect(actor, port, question, reply)
        if not edge:
            return False
        outlet = self._outlets[edge.output]
        number = outlet.count[0] + 1
        if actor not in self._table.layout.graph.loggers():
            self._record(edge.output, number, payload)
        outlet.publish(payload)
        if isinstance(command, p.Ask):
            self._asked[edge.topic, number] = command, answer
        else:
            answer(p.Done({}))
        return True

    def _find_schemas(self, command: p.Send | p.Ask) -> tuple[Schema, Schema | None]:
        """The type of the input, as its present code has it, and of its answer if it is asked."""
        actor, slash, port = command.port.partition("/")
        if not slash:
            raise BadInput(command.port, "write it as ACTOR/INPUT")
        check_actor(self._table, actor)
        facts = self._table.actors[actor].facts
        assert facts
        outputs = _ports(facts, "output")  # among them are its requests, whose answers it lists as inputs
        inputs = {name: schema for name, schema in _ports(facts, "input").items() if name not in outputs}
        if actor in self._table.layout.graph.loggers():
            inputs.pop("journal", None)
        if isinstance(command, p.Send):
            if port not in inputs:
                raise BadInput(actor, unknown("input", port, inputs))
            return inputs[port], None
        answers = _ports(facts, "answer")
        if port not in answers:
            fix = "A handler answers if it has a return type, as in `-> Pose`."
            raise BadInput(actor, f"{unknown('answering input', port, answers)}. {fix}")
        return inputs[port], answers[port]

    def _connect(self, actor: str, port: str, question: Schema, reply: Schema | None) -> Edge | None:
        """Add the edge to an input, and the one for its `reply`. None if that cannot be done yet."""
        graph = self._table.layout.graph
        if remote := sorted(graph.loggers() - self._table.actors.keys()):
            raise Refused(f"this could not be recorded, since {remote[0]} is on another host. Run it on this one.")
        if not self._can_rewire(actor, *graph.loggers()):
            return None
        output = self._name_output(f"{actor}.{port}.ask" if reply else f"{actor}.{port}", question)
        edge = Edge(f"{OUTSIDE}/{output}", actor, port, DEFAULT_QUEUE, "request" if reply else "stream")
        edges = [edge, *(replace(it, topic=f"{OUTSIDE}/{JOURNAL}") for it in graph.edges if it.output == JOURNAL)]
        topics = {edge.topic: question}
        if reply:
            edges.append(Edge(f"{actor}/{port}", OUTSIDE, output, DEFAULT_QUEUE, "answer"))
            topics[f"{actor}/{port}"] = answer_schema(reply)
        self._rewire(list(dict.fromkeys(graph.edges + edges)), topics)
        return edge

    def _name_output(self, stem: str, schema: Schema) -> str:
        """A topic keeps its type for the whole run, so an input whose type `apply` has changed gets another."""
        names = itertools.chain([stem], (f"{stem}.{number}" for number in itertools.count(2)))
        known = self._table.schemas
        return next(name for name in names if not difference(known.get(f"{OUTSIDE}/{name}", schema), schema))

    def _greet(self) -> None:
        self._has_told_schemas = False

    def _record(self, output: str, number: int, payload: bytes) -> None:
        """As an actor's journal, this never waits for the logger."""
        layout = self._table.layout
        journal = self._outlets[JOURNAL]
        if not journal.links:
            return
        if journal.full_link() and layout.graph.clock == "real":
            layout.gauges[OUTSIDE].values[UNRECORDED] += 1
            return
        time_ns = self._time_ns()
        batch: list[entries.Entry] = [entries.Aside(), entries.Sent(output, number, time_ns, payload)]
        if not self._has_told_schemas:
            self._has_told_schemas = True
            loggers = layout.graph.loggers()
            edges = [edge for edge in layout.graph.edges if edge.producer == OUTSIDE and edge.consumer not in loggers]
            batch.insert(0, entries.Rewired(time_ns, [], {it.output: layout.graph.topics[it.topic] for it in edges}))
        journal.publish(codec.encode({"actor": OUTSIDE, "entries": entries.to_rows(batch)}))

    def _take(self, inlet: Inlet) -> None:
        while inlet.queue:
            reply = codec.decode(inlet.take()[1])
            if asked := self._asked.pop((reply["to"], reply["number"]), None):
                _, answer = asked
                answer(p.Done({"payload": codec.encode(reply["value"])}))


def _ports(facts: p.Loaded, kind: str) -> dict[str, Schema]:
    """An actor lists its ports under names such as "input 'reading'"."""
    found = {}
    for label, schema in facts.ports.items():
        if label.startswith(kind) and isinstance(schema, dict):
            found[label.removeprefix(f"{kind} ")[1:-1]] = schema
    return found
