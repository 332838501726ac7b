"""The actors of a graph file as they are written, and changes to them by another file or by `--set`."""

import re
from dataclasses import dataclass, field

from ...documents import Node, parse_yaml
from ...documents.node import MOST_DEPTH
from ..problems import BadInput, Where, shown, unknown
from .arguments import Arguments, overlay
from .hosts import Site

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

    def merge(self, name: str, node: Node) -> None:
        """Take in what one more file says of this actor."""
        keys = node.entries(f"actor {name!r}", ACTOR_KEYS)
        if "use" in keys:  # other code has other parameters
            self.where = node.where
            self.params = {}
            self.removed = {}
        for key, value in keys.items():
            if key == "params":
                for param, new in value.entries(f"the params of {name!r}").items():
                    self.params[param] = overlay(self.params.get(param), new)
            elif key == "inputs":
                self._merge_inputs(value.entries(f"the inputs of {name!r}"))
            else:
                self.settings[key] = value

    def _merge_inputs(self, inputs: dict[str, Node]) -> None:
        for port, source in inputs.items():
            if source.value is not None:
                self.inputs[port] = source
            elif self.inputs.pop(port, None) is None:
                self.removed[port] = source


class GraphFile(dict[str, Entry]):
    """The actors of a file, with those of the files that it extends and includes, and its arguments filled in."""

    def __init__(self, arguments: Arguments) -> None:
        self.arguments = arguments
        self.hosts: Node | None = None
        self.included: dict[str, list[str]] = {}  # the actors that each included graph has brought

    def sites(self) -> dict[str, Site]:
        hosts = self.hosts.entries("hosts") if self.hosts else {}
        return {name: Site.read(name, node) for name, node in hosts.items()}


def check_name(name: str, where: Where) -> None:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise BadInput(where, f"{shown(name)} cannot name an actor. Use letters, digits, _ and -.")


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
    if actor in entries.included:
        actors = ", ".join(entries.included[actor])
        raise BadInput(value.where, f"{actor} is an included graph. Set a parameter of one of its actors: {actors}")
    if actor not in entries:
        if actor in entries.arguments.plain():
            raise BadInput(value.where, f"{actor} is an argument, which is set whole: {actor}={{{keys[0]}: …}}")
        raise BadInput(value.where, unknown("actor", actor, entries))
    params = entries[actor].params
    for key in keys[:-1]:
        params[key] = Node(dict(params[key].entries(key)) if key in params else {}, value.where)
        params = params[key].value
    params[keys[-1]] = overlay(params.get(keys[-1]), entries.arguments.fill(value))
