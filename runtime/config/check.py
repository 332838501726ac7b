"""Checking a graph file against the actors that it names, before anything is launched."""

import logging
import math
from pathlib import Path
from typing import Any, Literal

from ..documents import Node
from ..graph import DEFAULT_QUEUE, JOURNAL, ActorSpec, Edge, Graph
from ..interface import ComputedPorts, Interface, inspect_actor, match_topics
from ..loading import is_installed, load_actor
from ..params import convert, to_plain
from ..problems import BadInput, Problems, unknown
from ..recording.recorder import Batch
from ..schema import difference, possible_rename
from .graphfile import Entry

log = logging.getLogger("actor.check")


def check_graph(entries: dict[str, Entry]) -> Graph:
    """Raises BadInput with every mistake that it finds."""
    problems = Problems()
    interfaces: dict[str, Interface] = {}
    specs: dict[str, ActorSpec] = {}
    for name, entry in entries.items():
        with problems.gather():
            use = entry.settings["use"]
            interfaces[name] = inspect_actor(load_actor(use.text("use"), use.where.folder, use.where))
            specs[name] = _spec(name, entry, interfaces[name])
        if name in interfaces and name not in specs and issubclass(interfaces[name].cls, ComputedPorts):
            del interfaces[name]  # its ports are unknown

    topics = {f"{name}/{port}": out.schema for name in interfaces for port, out in interfaces[name].outputs.items()}
    recorded = [name for name, it in interfaces.items() if all(p.kind is not Batch for p in it.inputs.values())]
    edges: list[Edge] = []
    for name, interface in interfaces.items():
        entry = entries[name]
        with problems.gather():
            edges += _edges_by_pattern(name, entry, interface, specs.get(name), list(topics))
        for port, source in (entry.removed | entry.inputs).items():
            with problems.gather():
                if port not in interface.inputs:
                    raise BadInput(source.where, f"{name}: {unknown('input', port, interface.inputs)}")
                if source.value is not None:
                    edge = _edge(name, port, source)
                    _check_source(edge, source, entries, interfaces)
                    edges.append(edge)
        for port, expected in interface.inputs.items():
            if expected.kind is Batch:
                edges += [Edge(f"{other}/{JOURNAL}", name, port, DEFAULT_QUEUE) for other in recorded]
            elif port not in entry.inputs and not expected.optional:
                fits = [topic for topic, schema in topics.items() if schema == expected.schema]
                fix = f"Add `{port}: {fits[0] if fits else 'ACTOR/PORT'}` to its inputs."
                problems.add(BadInput(entry.where, f"the input {port!r} of {name} is not connected. {fix}"))
    for warning in dict.fromkeys(warning for interface in interfaces.values() for warning in interface.warnings):
        log.warning("%s", warning)
    problems.raise_any()
    graph = Graph(specs, edges, topics)
    _check_not_overwritten(graph, entries, interfaces)
    return graph


def _edges_by_pattern(
    name: str, entry: Entry, interface: Interface, spec: ActorSpec | None, topics: list[str]
) -> list[Edge]:
    if not (spec and issubclass(interface.cls, ComputedPorts) and (param := interface.cls._flow_topics_param)):
        return []
    if entry.inputs:
        raise BadInput(entry.where, f"{name} takes no `inputs`. List what it should hear in its parameter {param!r}.")
    where = entry.params[param].where if param in entry.params else entry.where
    spec.params[param] = heard = match_topics(list(interface.inputs), topics, where)
    return [Edge(topic, name, topic, DEFAULT_QUEUE) for topic in heard]


def _check_not_overwritten(graph: Graph, entries: dict[str, Entry], interfaces: dict[str, Interface]) -> None:
    """With --force, a logger would empty the file that a Player is about to read."""
    paths = (graph.actors[name].params.get("path") for name in graph.loggers())
    written = {Path(str(path)).resolve() for path in paths if path}
    for name, spec in graph.actors.items():
        file = issubclass(interfaces[name].cls, ComputedPorts) and spec.params.get("file")
        if file and Path(str(file)).resolve() in written:
            raise BadInput(entries[name].params["file"].where, f"{name} uses {file}. Record to another file.")


def _spec(name: str, entry: Entry, interface: Interface) -> ActorSpec:
    actor = interface.create(name, entry.params, entry.where)
    use = entry.settings["use"]
    return ActorSpec(
        use=use.value,
        folder="" if is_installed(use.value, use.where.folder) else str(use.where.folder),
        params={param: to_plain(getattr(actor, param)) for param in entry.params},
        owns_device=interface.cls.owns_device,
        **{key: _setting(name, key, node) for key, node in entry.settings.items() if key != "use"},
    )


def _setting(name: str, key: str, node: Node) -> Any:
    what = f"the {key} of {name}"
    if key in ("process", "host"):
        return str(node.value) if type(node.value) is int else node.text(what)
    if key == "on_failure":
        return convert(node, Literal["stop", "restart"], what)
    if key == "hang_after" and node.value in (None, "never", math.inf):
        return None
    if (value := convert(node, int if key == "max_restarts" else float, what)) <= 0:
        raise BadInput(node.where, f"{what} must be above zero, not {value}")
    return value


def _edge(consumer: str, port: str, source: Node) -> Edge:
    what = f"the input {port!r} of {consumer}"
    keys = source.entries(what, ("from", "queue")) if isinstance(source.value, dict) else {"from": source}
    if "from" not in keys or not isinstance(topic := keys["from"].value, str) or topic.count("/") != 1:
        raise BadInput(source.where, f"write {what} as ACTOR/PORT, or as {{from: ACTOR/PORT, queue: latest}}")
    queue = keys.get("queue", Node("lossless", source.where))
    if type(queue.value) is int and queue.value > 0:
        return Edge(topic, consumer, port, convert(queue, int, f"the queue of {what}"))
    if queue.value not in ("lossless", "latest"):
        choices = unknown("queue", queue.plain(), ("lossless", "latest"))
        raise BadInput(queue.where, f"{choices}, or a length above zero")
    return Edge(topic, consumer, port, DEFAULT_QUEUE if queue.value == "lossless" else None)


def _check_source(edge: Edge, source: Node, entries: dict[str, Entry], interfaces: dict[str, Interface]) -> None:
    producer, port = edge.topic.split("/")
    if producer not in entries:
        raise BadInput(source.where, unknown("actor", producer, entries))
    if producer not in interfaces:
        return  # it does not import, which has been said
    outputs = interfaces[producer].outputs
    if port not in outputs:
        raise BadInput(source.where, f"{producer}: {unknown('output', port, outputs)}")
    sent, expected = outputs[port].schema, interfaces[edge.consumer].inputs[edge.port].schema
    if mismatch := difference(sent, expected):
        raise BadInput(
            source.where,
            f"{edge.topic} does not fit the input {edge.port!r} of {edge.consumer}: {mismatch}. "
            "Use one message type at both ends.",
        )
    if doubt := possible_rename(sent, expected):
        log.warning("from %s to %s, %s. If that is one field, give it one name.", edge.topic, edge.consumer, doubt)
