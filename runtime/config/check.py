"""Checking a graph file against the actors that it names, before anything is launched."""

import logging
from collections.abc import Collection
from pathlib import Path

from ...documents import Node
from ..classes.interface import ComputedPorts, Interface, match_topics
from ..graph import DEFAULT_QUEUE, JOURNAL, ActorSpec, Edge, Graph
from ..problems import BadInput, Problems, unknown
from ..recording.recorder import Batch
from .actors import check_apart, fill_in, load_interface, read_spec
from .arguments import blame
from .edges import Connector
from .entries import Entry
from .origins import in_full

log = logging.getLogger("actor.check")


def check_graph(entries: dict[str, Entry], interfaces: dict[str, Interface] | None = None) -> Graph:
    """Raises BadInput with every mistake that it finds. Fills in `interfaces`."""
    problems, interfaces = Problems(), {} if interfaces is None else interfaces
    specs: dict[str, ActorSpec] = {}
    for name, entry in entries.items():
        with problems.gather():
            use, spec = entry.settings["use"], read_spec(name, entry.settings)
            where = blame(entry.where, entry.params)
            if spec.is_apart:
                specs[name], interfaces[name] = check_apart(name, spec, use, entry.params, where)
            else:
                interfaces[name] = load_interface(use)
                specs[name] = fill_in(name, spec, interfaces[name], entry.params, where)
        if name in interfaces and name not in specs and issubclass(interfaces[name].cls, ComputedPorts):
            del interfaces[name]  # its ports are unknown

    topics = {f"{name}/{port}": out.schema for name in interfaces for port, out in interfaces[name].outputs.items()}
    answers = {f"{name}/{port}": it.schema for name in interfaces for port, it in interfaces[name].answers.items()}
    recorded = [name for name, it in interfaces.items() if all(p.kind is not Batch for p in it.inputs.values())]
    edges: list[Edge] = []
    connector = Connector(entries, interfaces)
    for name, interface in interfaces.items():
        entry, ports = entries[name], interface.inputs | interface.requests
        with problems.gather():
            edges += _edges_by_pattern(name, entry, interface, specs.get(name), topics)
        for port, source in (entry.removed | entry.inputs).items():
            with problems.gather():
                if port not in ports:
                    raise BadInput(source.where, f"{name}: {unknown('input', port, ports)}")
                if source.value is not None:
                    edges += connector.connect(name, port, source)
        for port, expected in ports.items():
            if expected.kind is Batch:
                edges += [Edge(f"{other}/{JOURNAL}", name, port, DEFAULT_QUEUE) for other in recorded]
            elif port not in entry.inputs and not expected.optional:
                sources = answers if port in interface.requests else topics
                fits = [topic for topic, schema in sources.items() if schema == expected.schema]
                fix = f"Add `{port}: {fits[0] if fits else 'ACTOR/PORT'}` to its inputs."
                problems.add(BadInput(entry.where, f"the input {port!r} of {name} is not connected. {fix}"))
    for warning in dict.fromkeys(warning for interface in interfaces.values() for warning in interface.warnings):
        log.warning("%s", warning)
    problems.raise_any()
    connector.check_requests(edges)
    retained = [f"{name}/{port}" for name in interfaces for port, out in interfaces[name].outputs.items() if out.retain]
    graph = Graph(specs, edges, topics | connector.answer_topics, retained=retained)
    _check_processes(graph, entries)
    _check_not_overwritten(graph, entries, interfaces)
    return graph


def _edges_by_pattern(
    name: str, entry: Entry, interface: Interface, spec: ActorSpec | None, topics: Collection[str]
) -> list[Edge]:
    if not (spec and issubclass(interface.cls, ComputedPorts) and (param := interface.cls._flow_topics_param)):
        return []
    if entry.inputs:
        raise BadInput(entry.where, f"{name} takes no `inputs`. List what it should hear in its parameter {param!r}.")
    where = entry.params[param].where if param in entry.params else entry.where
    patterns = [in_full(Node(pattern, where)).value for pattern in interface.inputs]
    heard = match_topics(patterns, topics, where)
    spec.params[param] = heard
    return [Edge(topic, name, topic, DEFAULT_QUEUE) for topic in heard]


def _check_not_overwritten(graph: Graph, entries: dict[str, Entry], interfaces: dict[str, Interface]) -> None:
    """With --force, a logger would empty the file that a Player is about to read."""
    paths = (graph.actors[name].params.get("path") for name in graph.loggers())
    written = {Path(str(path)).resolve() for path in paths if path}
    for name, spec in graph.actors.items():
        file = issubclass(interfaces[name].cls, ComputedPorts) and spec.params.get("file")
        if file and Path(str(file)).resolve() in written:
            raise BadInput(entries[name].params["file"].where, f"{name} uses {file}. Record to another file.")


def _check_processes(graph: Graph, entries: dict[str, Entry]) -> None:
    for first, *others in graph.processes():
        for name in others:
            a, b = graph.actors[first], graph.actors[name]
            if (a.python, a.env) != (b.python, b.env):
                cause = f"{first} and {name} share a process, but differ in `python` or `env`"
                raise BadInput(entries[name].settings["process"].where, f"{cause}. Part them, or give both the same.")
