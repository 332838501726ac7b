"""Graph files as written: finding one, what it extends, and `--set`. Nothing here imports an actor."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...documents import Node, parse_yaml, read_yaml, user_path
from ...documents.node import MOST_DEPTH
from ..problems import BadInput, Problems, Where, shown, unknown
from .arguments import Arguments, Scope, overlay
from .hosts import Site

MOST_ACTORS, MOST_EXTENDS = 1000, 32
ACTOR_KEYS = ("use", "params", "inputs", "process", "host", "on_failure", "hang_after", "max_restarts", "python", "env")
Setting = tuple[str, Node]  # of an argument, or with a dot in its name, of a parameter


@dataclass
class Entry:
    """One actor of a graph file."""

    where: Where
    settings: dict[str, Node] = field(default_factory=dict)  # its keys other than the next two
    params: dict[str, Node] = field(default_factory=dict)
    inputs: dict[str, Node] = field(default_factory=dict)
    removed: dict[str, Node] = field(default_factory=dict)  # inputs set to null that had not been connected


class GraphFile(dict[str, Entry]):
    """The actors of a file and of those that it extends, with its arguments filled in."""

    def __init__(self, arguments: Arguments) -> None:
        self.arguments = arguments
        self.hosts: Node | None = None

    def sites(self) -> dict[str, Site]:
        hosts = self.hosts.entries("hosts") if self.hosts else {}
        return {name: Site.read(name, node) for name, node in hosts.items()}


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
    graph = GraphFile(Arguments(_arguments_among(settings)))
    files = list(_read_chain(path, library, graph.arguments))
    graph.arguments.check_given()
    for root, scope in reversed(files):
        own = {key: node for key, node in root.entries("a graph file").items() if key in ("actors", "hosts")}
        top = graph.arguments.fill(Node(own, root.where), scope).value
        graph.hosts = top.get("hosts", graph.hosts)
        _merge_actors(graph, top.get("actors", Node(None, root.where)), root.where)
    return graph


def graph_documents(path: Path, library: Path, settings: Iterable[Setting] = ()) -> list[Node]:
    """The file and those that it extends, as written, and as far as they can be read."""
    roots: list[Node] = []
    with suppress(BadInput):
        for root, _ in _read_chain(path, library, Arguments(_arguments_among(settings))):
            roots.append(root)
    return roots


def _arguments_among(settings: Iterable[Setting]) -> dict[str, Node]:
    return {name: value for name, value in settings if "." not in name}


def _read_chain(path: Path, library: Path, arguments: Arguments) -> Iterator[tuple[Node, Scope]]:
    """Each file may refer to its own arguments, and to those of the files that it extends."""
    chain: list[Path] = []
    scopes: list[dict[str, None]] = []
    while True:
        root = read_yaml(path)
        top = root.entries("a graph file", ("actors", "args", "extends", "hosts"))
        args = top["args"].entries("args") if "args" in top else {}
        chain.append(path.resolve())
        scopes.append({})
        for names in scopes:
            names |= dict.fromkeys(args)
        arguments.declare(args, scope := Scope(scopes[-1], "args" in top))
        yield root, scope
        if "extends" not in top:
            return
        base = arguments.fill(top["extends"], scope)
        path = find_file("graph", base.text("extends"), base.where, library)
        if path.resolve() in chain:
            raise BadInput(base.where, f"{path} ends up extending itself. Remove one `extends`.")
        if len(chain) > MOST_EXTENDS:
            raise BadInput(base.where, f"this is past the limit of {MOST_EXTENDS} `extends` in a chain")


def _merge_actors(entries: dict[str, Entry], actors: Node, where: Where) -> None:
    problems = Problems()
    for name, node in actors.entries("actors").items():
        with problems.gather():
            if node.value is None and name in entries:
                del entries[name]
            else:
                _merge(entries.setdefault(name, Entry(node.where)), name, node)
    problems.raise_any()
    if len(entries) > MOST_ACTORS:
        raise BadInput(where, f"{len(entries)} actors are past the limit of {MOST_ACTORS}. Split the graph.")
    if not entries:
        raise BadInput(where, "the graph has no actors. List them under `actors:`.")


def _merge(entry: Entry, name: str, node: Node) -> None:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise BadInput(node.where, f"{shown(name)} cannot name an actor. Use letters, digits, _ and -.")
    keys = node.entries(f"actor {name!r}", ACTOR_KEYS)
    if "use" in keys:  # other code has other parameters
        entry.where, entry.params, entry.removed = node.where, {}, {}
    elif "use" not in entry.settings:
        raise BadInput(node.where, f"actor {name!r} has no `use`. Add `use: file.py:Class`.")
    for key, value in keys.items():
        if key == "params":
            params = value.entries(f"the params of {name!r}")
            entry.params |= {param: overlay(entry.params.get(param), new) for param, new in params.items()}
        elif key == "inputs":
            inputs = value.entries(f"the inputs of {name!r}")
            entry.removed |= {
                k: source for k, source in inputs.items() if source.value is None and k not in entry.inputs
            }
            entry.inputs |= inputs
        else:
            entry.settings[key] = value
    entry.inputs = {port: source for port, source in entry.inputs.items() if source.value is not None}


def parse_setting(setting: str, form: str = "ACTOR.PARAM=VALUE, or ARGUMENT=VALUE") -> Setting:
    """Split the NAME=YAML of a `--set`."""
    name, equals, text = setting.partition("=")
    if not equals:
        raise BadInput(f"--set {setting}", f"write it as {form}")
    return name.strip(), parse_yaml(text, f"--set {setting}")


def set_parameter(entries: GraphFile, name: str, value: Node) -> None:
    """`name` is ACTOR.PARAM. Further dots reach into a mapping."""
    actor, *keys = name.split(".")
    if len(keys) > MOST_DEPTH:
        raise BadInput(value.where, f"the nesting is deeper than the limit of {MOST_DEPTH} levels")
    if actor not in entries:
        if actor in entries.arguments.plain():
            raise BadInput(value.where, f"{actor} is an argument, which is set whole: {actor}={{{keys[0]}: …}}")
        raise BadInput(value.where, unknown("actor", actor, entries))
    params = entries[actor].params
    for key in keys[:-1]:
        params[key] = Node(dict(params[key].entries(key)) if key in params else {}, value.where)
        params = params[key].value
    params[keys[-1]] = overlay(params.get(keys[-1]), entries.arguments.fill(value))
