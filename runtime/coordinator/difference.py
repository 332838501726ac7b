"""How a running graph differs from a graph file."""

from dataclasses import dataclass, field, replace

from ..graph import JOURNAL, ActorSpec, Edge, Graph, Plain
from ..messages.schema import difference
from ..problems import BadInput
from ..protocol import Declared
from .outside.stand_in import keep_outside, without_outside
from .table import ActorTable

NEEDS_NEW_PROCESS = ("use", "folder", "on_failure", "python", "env")
SUPERVISION = ("hang_after", "max_restarts")


@dataclass
class Difference:
    graph: Graph  # as it is to be
    added: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    # By actor: the parameters to set, and the values that they have now.
    settings: dict[str, tuple[dict[str, Plain], dict[str, Plain]]] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)  # in words


def find_difference(table: ActorTable, wanted: Graph, declared: dict[str, Declared]) -> Difference:
    """Raises BadInput for a change that needs a new run. The loggers stay as they are."""
    running = without_outside(table.layout.graph)
    loggers, unwanted = running.loggers(), wanted.loggers()
    specs = {name: spec for name, spec in wanted.actors.items() if name not in unwanted}
    if clash := sorted(loggers & specs.keys()):
        raise BadInput(None, f"{clash[0]} is the run's logger. Give the file's actor another name.")
    edges = [edge for edge in wanted.edges if edge.output != JOURNAL]
    ports = {edge.consumer: edge for edge in running.edges if edge.output == JOURNAL}
    edges += [replace(edge, topic=f"{name}/{JOURNAL}") for edge in ports.values() for name in specs]
    actors = specs | {name: running.actors[name] for name in sorted(loggers)}
    found = Difference(replace(running, actors=actors, edges=edges, topics=wanted.topics))

    for name, spec in specs.items():
        if name in table.actors:
            _compare_actor(found, name, table, spec, declared[name])
        else:
            found.added.append(name)
            found.lines.append(f"+ {name}: {spec.use}")
    found.removed = [name for name in running.actors if name not in actors]
    found.lines += [f"- {name}" for name in found.removed]
    found.lines += [f"- {line}" for line in _edges_only_in(running, found.graph)]
    found.lines += [f"+ {line}" for line in _edges_only_in(found.graph, running)]
    _check_possible(found, table)
    found.graph = keep_outside(table.layout.graph, found.graph, declared)
    return found


def _compare_actor(found: Difference, name: str, table: ActorTable, spec: ActorSpec, declared: Declared) -> None:
    actor = table.actors[name]
    old, new = declared.defaults | actor.spec.params, declared.defaults | spec.params
    changed = {param: value for param, value in new.items() if param not in old or old[param] != value}
    keys = [key for key in (*NEEDS_NEW_PROCESS, *SUPERVISION) if vars(actor.spec)[key] != vars(spec)[key]]
    changes = [f"{key}: {vars(actor.spec)[key]!r} -> {vars(spec)[key]!r}" for key in keys]
    changes += [f"{param}: {old.get(param)!r} -> {value!r}" for param, value in changed.items()]
    has_other_ports = bool(actor.facts and actor.facts.ports != declared.ports)
    found.lines += [f"~ {name}: {change}" for change in changes + ["its ports have changed"] * has_other_ports]
    if has_other_ports or set(keys) & set(NEEDS_NEW_PROCESS) or changed.keys() & set(declared.read_at_start):
        found.replaced.append(name)
    elif changed:
        found.settings[name] = changed, {param: old[param] for param in changed if param in old}


def _edges_only_in(graph: Graph, other: Graph) -> list[str]:
    def describe(edge: Edge) -> str:
        return f"{edge.topic} -> {edge.consumer}.{edge.port} (queue: {edge.queue or 'latest'})"

    others = set(other.edges)
    return [describe(e) for e in graph.edges if e not in others and e.output != JOURNAL and e.kind != "answer"]


def _check_possible(found: Difference, table: ActorTable) -> None:
    running, fix = table.layout.graph, "Stop the run, and start it from the file."
    for topic, schema in found.graph.topics.items():
        if topic in table.schemas and (mismatch := difference(schema, table.schemas[topic])):
            raise BadInput(None, f"{topic} would change its type within one run: {mismatch}. Rename it, or: {fix}")
    leaving = [name for name in found.removed if running.actors[name].owns_device]
    if leaving and (coming := [name for name in found.added if found.graph.actors[name].owns_device]):
        cause = f"{coming[0]} would open its device before {leaving[0]} has closed its own"
        raise BadInput(None, f"{cause}. Give both one name, or apply the removal first.")
