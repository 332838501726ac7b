"""Graph files as written: finding one, what it extends, and `--set`. Nothing here imports an actor."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..documents import Node, parse_yaml, read_yaml, user_path
from ..documents.yaml_reader import MOST_DEPTH
from ..problems import BadInput, Problems, Where, shown, unknown
from .hosts import Site

MOST_ACTORS, MOST_EXTENDS = 1000, 32
ACTOR_KEYS = ("use", "params", "inputs", "process", "host", "on_failure", "hang_after", "max_restarts", "python", "env")


@dataclass
class Entry:
    """One actor of a graph file."""

    where: Where
    settings: dict[str, Node] = field(default_factory=dict)  # its keys other than the next two
    params: dict[str, Node] = field(default_factory=dict)
    inputs: dict[str, Node] = field(default_factory=dict)
    removed: dict[str, Node] = field(default_factory=dict)  # inputs set to null that had not been connected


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


def read_graph(path: Path, library: Path, extended_by: tuple[Path, ...] = ()) -> dict[str, Entry]:
    root = read_yaml(path)
    top = root.entries("a graph file", ("actors", "extends", "hosts"))
    entries: dict[str, Entry] = {}
    if "extends" in top:
        base = find_file("graph", top["extends"].text("extends"), top["extends"].where, library)
        chain = (*extended_by, path.resolve())
        if base.resolve() in chain:
            raise BadInput(top["extends"].where, f"{base} ends up extending itself. Remove one `extends`.")
        if len(chain) > MOST_EXTENDS:
            raise BadInput(top["extends"].where, f"this is past the limit of {MOST_EXTENDS} `extends` in a chain")
        entries = read_graph(base, library, chain)

    problems = Problems()
    for name, node in top.get("actors", Node(None, root.where)).entries("actors").items():
        with problems.gather():
            if node.value is None and name in entries:
                del entries[name]
            else:
                _merge(entries.setdefault(name, Entry(node.where)), name, node)
    problems.raise_any()
    if len(entries) > MOST_ACTORS:
        raise BadInput(root.where, f"{len(entries)} actors are past the limit of {MOST_ACTORS}. Split the graph.")
    if not entries:
        raise BadInput(root.where, "the graph has no actors. List them under `actors:`.")
    return entries


def graph_files(path: Path, library: Path) -> list[Path]:
    """The file and those that it extends, as far as they can be read."""
    files = [path]
    with suppress(BadInput):
        while (base := read_yaml(files[-1]).entries("a graph").get("extends")) and len(files) <= MOST_EXTENDS:
            files.append(find_file("graph", base.text("extends"), base.where, library))
    return files


def read_hosts(path: Path, library: Path) -> dict[str, Site]:
    """Those of a graph that `read_graph` has accepted, or else of the one that it extends."""
    top = read_yaml(path).value
    if "hosts" in top:
        return {name: Site.read(name, node) for name, node in top["hosts"].entries("hosts").items()}
    if "extends" in top:
        return read_hosts(find_file("graph", top["extends"].value, top["extends"].where, library), library)
    return {}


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
            entry.params |= value.entries(f"the params of {name!r}")
        elif key == "inputs":
            inputs = value.entries(f"the inputs of {name!r}")
            entry.removed |= {
                k: source for k, source in inputs.items() if source.value is None and k not in entry.inputs
            }
            entry.inputs |= inputs
        else:
            entry.settings[key] = value
    entry.inputs = {port: source for port, source in entry.inputs.items() if source.value is not None}


def parse_setting(setting: str, form: str) -> tuple[str, Node]:
    """Split the NAME=YAML of a `--set`."""
    name, equals, text = setting.partition("=")
    if not equals:
        raise BadInput(f"--set {setting}", f"write it as {form}")
    return name.strip(), parse_yaml(text, f"--set {setting}")


def apply_setting(entries: dict[str, Entry], setting: str) -> None:
    set_parameter(entries, *parse_setting(setting, "ACTOR.PARAM=VALUE"))


def set_parameter(entries: dict[str, Entry], name: str, value: Node) -> None:
    """`name` is ACTOR.PARAM. Further dots reach into a mapping."""
    actor, *keys = name.split(".")
    if not keys:
        raise BadInput(value.where, "write it as ACTOR.PARAM=VALUE")
    if len(keys) > MOST_DEPTH:
        raise BadInput(value.where, f"the nesting is deeper than the limit of {MOST_DEPTH} levels")
    if actor not in entries:
        raise BadInput(value.where, unknown("actor", actor, entries))
    params = entries[actor].params
    for key in keys[:-1]:
        params[key] = Node(dict(params[key].entries(key)) if key in params else {}, value.where)
        params = params[key].value
    params[keys[-1]] = value
