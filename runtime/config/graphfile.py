"""Reading a graph file, with the files that it extends and includes. Nothing here imports an actor."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...documents import Node, read_yaml, user_path
from ..graph import RECORDER
from ..problems import BadInput, Problems, Where, unknown
from .arguments import Arguments, Scope
from .entries import Entry, GraphFile, Setting, check_name
from .origins import Budget, Origin, in_full, mark_included

MOST_ACTORS = 1000
MOST_INCLUDES = 1000
MOST_EXTENDS = 32  # in a chain
DEEPEST_INCLUDE = 32


def find_file(kind: str, name: str, where: Where, library: Path) -> Path:
    """`name` is a path, or that of a file in the library."""
    beside = where.source.parent if isinstance(where.source, Path) else Path()
    given = beside / user_path(name, where)
    for path in (given, library / f"{name}.yaml"):
        if os.path.isfile(path):  # noqa: PTH113, since Path.is_file raises on a name that is too long
            return path
    known = [path.stem for path in sorted(library.glob("*.yaml"))]
    with suppress(OSError):
        known += [str(Path(name).parent / path.name) for path in sorted(given.parent.glob("*.y*ml"))]
    raise BadInput(where, f"no such file, and an {unknown(kind, name, known)}")


def read_graph(path: Path, library: Path, settings: Iterable[Setting] = ()) -> GraphFile:
    """Of the settings, it takes the arguments. Parameters are left for `set_parameter`."""
    graph = _Reader(library).read(path, _arguments_among(settings))
    problems = Problems()
    for entry in graph.values():
        if "process" in entry.settings:
            entry.settings["process"] = in_full(entry.settings["process"])
        with problems.gather():
            entry.inputs = {port: _source_in_full(source, graph) for port, source in entry.inputs.items()}
    problems.raise_any()
    return graph


def graph_documents(path: Path, library: Path, settings: Iterable[Setting] = ()) -> list[Node]:
    """The file and those that it extends and includes, as written, and as far as they can be read."""
    reader = _Reader(library)
    with suppress(BadInput):
        reader.read(path, _arguments_among(settings))
    return list(reader.documents.values())


def _arguments_among(settings: Iterable[Setting]) -> Arguments:
    return Arguments({name: value for name, value in settings if "." not in name})


def _source_in_full(source: Node, graph: GraphFile) -> Node:
    """Give each topic that feeds an input its name in the whole graph."""
    if isinstance(source.value, list):
        return Node([_source_in_full(item, graph) for item in source.value], source.where)
    if isinstance(source.value, dict) and "from" in source.value:
        return Node(source.value | {"from": _source_in_full(source.value["from"], graph)}, source.where)
    prefix = Origin.of(source.where).prefix
    actor, slash, _ = str(source.value).partition("/")
    if prefix and slash and prefix + actor not in graph:
        own = [name.removeprefix(prefix) for name in graph if name.startswith(prefix)]
        fix = "An included graph knows only its own actors. Pass any other topic to it as an argument."
        raise BadInput(source.where, f"{unknown('actor', actor, own)}. {fix}")
    return in_full(source)


@dataclass
class _Include:
    """An entry that has `graph` in place of `use`."""

    where: Where
    graph: Node
    args: dict[str, Node] = field(default_factory=dict)


class _Reader:
    def __init__(self, library: Path) -> None:
        self.documents: dict[Path, Node] = {}
        self._library = library
        self._budget = Budget("included graph")
        self._includes = 0
        self._including: list[Path] = []  # the files whose includes are being read, from the outermost

    def read(self, path: Path, arguments: Arguments, prefix: str = "", note: str = "") -> GraphFile:
        """An included graph is read with the `prefix` of its actors, and a `note` that says where it is included."""
        graph = GraphFile(arguments)
        files = list(self._read_chain(path, arguments, prefix, note))
        arguments.check_given()
        layers: list[Node] = []
        for root, scope in reversed(files):
            own = {key: node for key, node in root.value.items() if key in ("actors", "hosts")}
            top = arguments.fill(Node(own, root.where), scope).value
            graph.hosts = top.get("hosts", graph.hosts)
            layers.append(top.get("actors", Node(None, root.where)))
        includes = _find_includes(layers)
        for layer in layers:
            self._merge(graph, layer, includes, prefix)
            if not graph:
                raise BadInput(layer.where, "the graph has no actors. List them under `actors:`.")
        return graph

    def _read_chain(self, path: Path, arguments: Arguments, prefix: str, note: str) -> Iterator[tuple[Node, Scope]]:
        """Each file may refer to its own arguments, and to those of the files that it extends."""
        chain: list[Path] = []
        scopes: list[dict[str, None]] = []
        while True:
            root = self._read_file(path, prefix, note)
            top = root.entries("a graph file", ("actors", "args", "extends", "hosts"))
            if path.resolve() in self._including:
                raise BadInput(root.where, f"{path} ends up including itself. Remove one `graph`.")
            args = top["args"].entries("args") if "args" in top else {}
            chain.append(path.resolve())
            scopes.append({})
            for names in scopes:
                names |= dict.fromkeys(args)
            scope = Scope(scopes[-1], "args" in top)
            arguments.declare(args, scope)
            yield Node(top, root.where), scope
            if "extends" not in top:
                return
            base = arguments.fill(top["extends"], scope)
            path = find_file("graph", base.text("extends"), base.where, self._library)
            if path.resolve() in chain:
                raise BadInput(base.where, f"{path} ends up extending itself. Remove one `extends`.")
            if len(chain) > MOST_EXTENDS:
                raise BadInput(base.where, f"this is past the limit of {MOST_EXTENDS} `extends` in a chain")

    def _read_file(self, path: Path, prefix: str, note: str) -> Node:
        if path not in self.documents:
            try:
                self.documents[path] = read_yaml(path)
            except BadInput as error:
                if note:
                    error.problems = [f"{problem} ({note})" for problem in error.problems]
                raise
        root = self.documents[path]
        return mark_included(root, prefix, note, self._budget) if prefix else root

    def _merge(self, graph: GraphFile, layer: Node, includes: dict[str, _Include], prefix: str) -> None:
        """Add what one file lists under `actors`. An actor that it includes may be changed, above or below."""
        nodes = layer.entries("actors")
        new = {name: includes[name] for name in nodes if name in includes and name not in graph.included}
        brought = {name: self._read_include(name, include, graph, prefix) for name, include in new.items()}
        problems = Problems()
        for name, node in nodes.items():
            with problems.gather():
                check_name(name, node.where)
                if name in brought:
                    _add_included(graph, name, brought[name], nodes)
                elif name not in includes and _has(node, "use"):
                    graph.setdefault(name, Entry(node.where)).merge(name, node)
        problems.raise_any()
        for name, node in nodes.items():
            with problems.gather():
                if name in includes and node.value is None:
                    for actor in graph.included[name]:
                        graph.pop(actor, None)
                elif name not in includes and not _has(node, "use"):
                    _change(graph, name, node)
        problems.raise_any()
        if len(graph) > MOST_ACTORS:
            raise BadInput(layer.where, f"{len(graph)} actors are past the limit of {MOST_ACTORS}. Split the graph.")

    def _read_include(self, name: str, include: _Include, parent: GraphFile, prefix: str) -> GraphFile:
        self._includes += 1
        if self._includes > MOST_INCLUDES or len(self._including) >= DEEPEST_INCLUDE:
            limits = f"{MOST_INCLUDES:,} included graphs, {DEEPEST_INCLUDE} deep"
            raise BadInput(include.where, f"this is past the limit of {limits}")
        path = find_file("graph", include.graph.text(f"the graph of {name}"), include.graph.where, self._library)
        arguments = parent.arguments.for_include(name, include.args)
        self._including.append(Path(include.where.source).resolve())
        graph = self.read(path, arguments, f"{prefix}{name}_", f"included as {name} at {include.where}")
        self._including.pop()
        if graph.hosts:
            raise BadInput(graph.hosts.where, "an included graph cannot have `hosts`. List them in the outermost one.")
        return graph


def _has(node: Node, key: str) -> bool:
    return isinstance(node.value, dict) and key in node.value


def _find_includes(layers: list[Node]) -> dict[str, _Include]:
    """Each include as it finally stands. A file that extends another may give it other `args`, or another `graph`."""
    includes: dict[str, _Include] = {}
    actors: dict[str, Where] = {}
    for layer in layers:
        for name, node in layer.entries("actors").items():
            if name not in includes and not _has(node, "graph"):
                actors[name] = node.where
                continue
            if name in actors:
                raise BadInput(node.where, f"{name} is an actor, at {actors[name]}. Give this graph another name.")
            keys = node.entries(f"the included graph {name!r}", ("graph", "args"))
            if "graph" in keys:
                includes[name] = _Include(node.where, keys["graph"])
            if "args" in keys:
                includes[name].args |= keys["args"].entries(f"the args of {name!r}")
    return includes


def _add_included(graph: GraphFile, name: str, included: GraphFile, siblings: dict[str, Node]) -> None:
    """Its logger is left out, since a logger hears the whole run."""
    graph.included[name] = []
    for own_name, entry in included.items():
        if entry.settings["use"].value == RECORDER:
            continue
        actor = f"{name}_{own_name}"
        sibling = siblings.get(actor)
        if sibling and (_has(sibling, "use") or _has(sibling, "graph")):
            raise _clash(actor, sibling.where, entry.where)
        if actor in graph:
            raise _clash(actor, graph[actor].where, entry.where)
        graph[actor] = entry
        graph.included[name].append(actor)


def _clash(name: str, first: Where, second: Where) -> BadInput:
    return BadInput(first, f"the name {name} is also that of the actor at {second}. Rename one of them.")


def _change(graph: GraphFile, name: str, node: Node) -> None:
    """Change or remove an actor that an extended or an included file has."""
    if name not in graph:
        Entry(node.where).merge(name, node)  # a misspelt `use` is the likelier mistake
        others = f" Or, to change an actor, mend the name: {unknown('actor', name, graph)}" if graph.included else ""
        raise BadInput(node.where, f"actor {name!r} has no `use`. Add `use: file.py:Class`.{others}")
    if node.value is None:
        del graph[name]
    else:
        graph[name].merge(name, node)
