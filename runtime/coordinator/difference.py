"""How a running graph differs from a graph file."""

from dataclasses import dataclass, field, replace

from ..graph import DEFAULT_QUEUE, JOURNAL, OUTSIDE, ActorSpec, Edge, Graph, Plain
from ..messages.schema import difference
from ..problems import BadInput
from ..protocol import Declared
from .outside.stand_in import keep_outside, without_outside
from .record import ActorRecord
from .table import ActorTable

NEEDS_NEW_PROCESS = ("use", "folder", "on_failure", "python", "env")
SUPERVISION = ("hang_after", "max_restarts")
RECORDER = "funnelflow.runtime:Recorder"
ON_DEMAND = ActorSpec(RECORDER, "", {"at_start": False})  # the logger that `record start` adds
START_ANEW = "Stop the run, and start it from the file."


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
    """Raises BadInput for a change that needs a new run."""
    running = without_outside(table.layout.graph)
    wanted = _with_the_run_s_loggers(table, running, wanted)
    graph = replace(running, actors=wanted.actors, edges=wanted.edges, topics=wanted.topics, retained=wanted.retained)
    found = Difference(graph)
    for name, spec in wanted.actors.items():
        if name not in table.actors:
            found.added.append(name)
            found.lines.append(f"+ {name}: {spec.use}")
        elif spec is not running.actors[name]:
            _compare_actor(found, table.actors[name], spec, declared[name])
    found.removed = [name for name in running.actors if name not in wanted.actors]
    found.lines += [f"- {name}" for name in found.removed]
    found.lines += [f"- {line}" for line in _edges_only_in(running, graph)]
    found.lines += [f"+ {line}" for line in _edges_only_in(graph, running)]
    _check_possible(found, table)

    found.graph = keep_outside(table.layout.graph, graph, declared)
    if OUTSIDE in found.graph.actors:
        new_loggers = {name: port for name, port in _journal_ports(graph).items() if name in found.added}
        found.graph.edges.extend(_journal_edges([OUTSIDE], new_loggers))
    return found


def _with_the_run_s_loggers(table: ActorTable, running: Graph, wanted: Graph) -> Graph:
    """What `--record`, `--no-record` and `record start` have said of the loggers holds, whatever the file says."""
    actors = dict(wanted.actors)
    if table.record is False:
        actors = {name: spec for name, spec in actors.items() if spec.use != RECORDER}
    loggers = {name: port for name, port in _journal_ports(wanted).items() if name in actors}
    edges = [edge for edge in wanted.edges if {edge.producer, edge.consumer} <= actors.keys()]
    topics = {topic: schema for topic, schema in wanted.topics.items() if topic.partition("/")[0] in actors}
    recorded = [name for name in actors if name not in loggers]

    for name, port in _journal_ports(running).items():
        spec = running.actors[name]
        if name in loggers:
            actors[name] = _keeping_its_file(actors[name], spec, is_overridden=bool(table.record))
        elif name in actors:
            raise BadInput(None, f"{name} is the run's logger. Give the file's actor another name.")
        elif table.record or spec == ON_DEMAND:
            actors[name] = spec
            edges += _journal_edges(recorded, {name: port})
        else:
            fix = "Leave it in the file, and end the recording with `funnelflow record stop`."
            raise BadInput(None, f"{name} is the run's logger, and cannot be removed. {fix}")
    return replace(wanted, actors=actors, edges=edges, topics=topics)


def _keeping_its_file(wanted: ActorSpec, running: ActorSpec, is_overridden: bool) -> ActorSpec:
    """`run` may have chosen a logger's file, and whether to overwrite it."""
    chosen = ["overwrite", "path"] if is_overridden or wanted.params.get("path") is None else ["overwrite"]
    params = {name: value for name, value in wanted.params.items() if name not in chosen}
    params |= {name: value for name, value in running.params.items() if name in chosen}
    return replace(wanted, params=params)


def _journal_ports(graph: Graph) -> dict[str, str]:
    """The input at which each logger hears the journals."""
    return {edge.consumer: edge.port for edge in graph.edges if edge.output == JOURNAL}


def _journal_edges(actors: list[str], loggers: dict[str, str]) -> list[Edge]:
    return [Edge(f"{name}/{JOURNAL}", logger, loggers[logger], DEFAULT_QUEUE) for logger in loggers for name in actors]


def _compare_actor(found: Difference, actor: ActorRecord, spec: ActorSpec, declared: Declared) -> None:
    name = actor.name
    old = declared.defaults | actor.spec.params
    new = declared.defaults | spec.params
    changed = {param: value for param, value in new.items() if param not in old or not _is_same(old[param], value)}
    keys = [key for key in (*NEEDS_NEW_PROCESS, *SUPERVISION) if vars(actor.spec)[key] != vars(spec)[key]]
    changes = [f"{key}: {vars(actor.spec)[key]!r} -> {vars(spec)[key]!r}" for key in keys]
    changes += [f"{param}: {old.get(param)!r} -> {value!r}" for param, value in changed.items()]
    has_other_ports = bool(actor.facts and actor.facts.ports != declared.ports)
    if has_other_ports:
        changes.append("its ports have changed")
    found.lines += [f"~ {name}: {change}" for change in changes]

    if spec.process != actor.spec.process:
        raise BadInput(None, f"{name} cannot change its `process` while it runs. {START_ANEW}")
    must_start_again = changed.keys() & {*declared.read_at_start, *actor.read_at_start}
    if has_other_ports or must_start_again or set(keys) & set(NEEDS_NEW_PROCESS):
        if actor.is_logger:
            cause = f"the logger cannot be swapped, which this takes: {name}: {', '.join(changes)}"
            raise BadInput(None, f"{cause}. If the run was given that with --set, give it again. Or: {START_ANEW}")
        found.replaced.append(name)
    elif changed:
        found.settings[name] = changed, {param: old[param] for param in changed if param in old}


def _is_same(old: Plain, new: Plain) -> bool:
    """A NaN is the same as itself."""
    return old == new or repr(old) == repr(new)


def _edges_only_in(graph: Graph, other: Graph) -> list[str]:
    def describe(edge: Edge) -> str:
        return f"{edge.topic} -> {edge.consumer}.{edge.port} (queue: {edge.queue or 'latest'})"

    others = set(other.edges)
    return [describe(e) for e in graph.edges if e not in others and e.output != JOURNAL and e.kind != "answer"]


def _check_possible(found: Difference, table: ActorTable) -> None:
    running = table.layout.graph
    wanted = found.graph
    for topic, schema in wanted.topics.items():
        if topic in table.schemas and (mismatch := difference(schema, table.schemas[topic])):
            cause = f"{topic} would change its type within one run: {mismatch}"
            raise BadInput(None, f"{cause}. Rename it, or: {START_ANEW}")

    leaving = [name for name in found.removed if running.actors[name].owns_device]
    coming = [name for name in found.added if wanted.actors[name].owns_device]
    if leaving and coming:
        cause = f"{coming[0]} would open its device before {leaving[0]} has closed its own"
        raise BadInput(None, f"{cause}. Give both one name, or apply the removal first.")

    in_use = {spec.process for name, spec in wanted.actors.items() if spec.process and name not in found.added}
    for name in found.added:
        if (process := wanted.actors[name].process) in in_use:
            cause = f"{name} cannot join the process {process!r}, which is running already"
            raise BadInput(None, f"{cause}. Leave out its `process`, or: {START_ANEW}")
