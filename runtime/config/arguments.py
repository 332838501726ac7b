"""A graph's `args`, and putting their values in the place of `${name}`."""

import json
import logging
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from ...documents import Node
from ..messages.params import convert
from ..problems import BadInput, Problems, Where, shown, unknown
from .origins import Budget, Origin

NAME = re.compile(r"[^\W\d][\w-]*")
REFERENCE = re.compile(r"(?P<escape>\$?)\$\{(?:(?P<name>[^{}?]*)(?P<optional>\?)?\})?")

_warn_once = cache(logging.getLogger("actor.check").warning)  # a suite reads its graph for each trial


@dataclass(frozen=True)
class Scope:
    """What one file may refer to."""

    names: Collection[str]
    is_strict: bool  # it has `args` of its own. In any other file, an unknown `${name}` is plain text.


class Arguments:
    def __init__(self, given: dict[str, Node]) -> None:
        self._given = given
        self._defaults: dict[str, tuple[Node, Scope]] = {}
        self._values: dict[str, Node | None] = {}
        self._open: list[str] = []  # those whose values are being worked out
        self._budget = Budget("argument")
        self._included_as = ""

    def for_include(self, name: str, given: dict[str, Node]) -> "Arguments":
        """Make the arguments of a graph that this one includes."""
        arguments = Arguments(given)
        arguments._budget = self._budget
        arguments._included_as = name
        return arguments

    def declare(self, args: dict[str, Node], scope: Scope) -> None:
        """Of each file in turn, from the one that was named to the last that it extends."""
        for name, node in args.items():
            if not NAME.fullmatch(name):
                fix = "Start with a letter, and use letters, digits, _ and -."
                raise BadInput(node.where, f"{shown(name)} cannot name an argument. {fix}")
            self._defaults.setdefault(name, (node, scope))

    def check_given(self) -> None:
        problems = Problems()
        for name in (name for name in self._given if name not in self._defaults):
            cause = unknown("argument", name, self._defaults) if self._defaults else "the graph has no `args`"
            if self._included_as:
                fix = f"Set a parameter under the actor's own name, as in `{self._included_as}_ACTOR: {{params: …}}`."
            else:
                fix = "Write a parameter as ACTOR.PARAM=VALUE."
            problems.add(BadInput(self._given[name].where, f"{cause}. {fix}"))
        problems.raise_any()

    def warn_of_unused(self) -> None:
        for name in (name for name in self._given if name not in self._values):
            _warn_once(f"nothing in the graph refers to ${{{name}}}, so setting it changes nothing")

    def plain(self) -> dict[str, Any]:
        """Of each argument that has a value."""
        values = {name: self._value(name) for name in self._defaults}
        return {name: convert(value, Any, f"the argument {name}") for name, value in values.items() if value}

    def fill(self, node: Node, scope: Scope | None = None) -> Node:
        """With no scope, as in a `--set` or a suite."""
        filled = self._fill(node, scope or Scope(self._defaults, False), 0)
        if filled is None:
            raise BadInput(node.where, f"{node.value} has no value, and cannot be left out here. Give its argument.")
        return filled

    def _fill(self, node: Node, scope: Scope, depth: int) -> Node | None:
        """None for a `${name?}` that has no value."""
        if isinstance(node.value, dict | list):
            problems, items = Problems(), {}
            for key, item in node.value.items() if isinstance(node.value, dict) else enumerate(node.value):
                with problems.gather():
                    if filled := self._fill(item, scope, depth + 1):
                        items[key] = filled
            problems.raise_any()
            return Node(items if isinstance(node.value, dict) else list(items.values()), node.where)
        if not isinstance(node.value, str) or "${" not in node.value:
            return node
        if (whole := REFERENCE.fullmatch(node.value)) and not whole["escape"] and whole["name"] in scope.names:
            value = self._refer(whole, node.where)
            return value and self._mark(value, whole["name"], bool(whole["optional"]), depth, node.where)
        return self._interpolate(node, scope)

    def _interpolate(self, node: Node, scope: Scope) -> Node:
        names, where = [], node.where

        def text_for(found: re.Match[str]) -> str:
            nonlocal where
            name = found["name"]
            if name not in scope.names and not scope.is_strict:
                return found[0]
            if found["escape"]:
                return found[0][1:]
            if name not in scope.names:
                cause = "a ${ is not closed" if name is None else unknown("argument", name, scope.names)
                fix = "List arguments under `args:`, and write $${ for a plain ${."
                raise BadInput(node.where, f"{cause}. {fix}")
            if (value := self._refer(found, node.where)) is None:
                return ""
            if value.value is None or isinstance(value.value, list | dict):
                cause = f"the argument {name} goes into text at {node.where}, so it must be text or a number"
                raise BadInput(value.where, f"{cause}, not {shown(value.plain())}")
            if found.start() == 0 and node.value[found.end() :].startswith(("/", ":")):
                where = value.where  # it is the folder or the file that a path begins with
            names.append(name)
            text = value.value if isinstance(value.value, str) else json.dumps(value.value)
            self._budget.spend(node.where, len(text))
            return text

        text = REFERENCE.sub(text_for, node.value)
        return Node(text, replace(Origin.of(where), names=tuple(dict.fromkeys(names))) if names else where)

    def _refer(self, found: re.Match[str], where: Where) -> Node | None:
        name = found["name"]
        if (value := self._value(name)) is None and not found["optional"]:
            example = f"args: {{{name}: VALUE}}" if self._included_as else f"--set {name}=VALUE"
            raise BadInput(where, f"the argument {name!r} has no default. Give it, as in `{example}`.")
        return value

    def _value(self, name: str) -> Node | None:
        if self._included_as and name in self._given:  # the parent has filled it in
            return self._given[name]
        if name not in self._values:
            node, scope = self._defaults[name]
            if name in self._given:
                node, scope = self._given[name], Scope(self._defaults, False)
            if name in self._open:
                cycle = " needs ".join([*self._open[self._open.index(name) :], name])
                raise BadInput(node.where, f"the argument {cycle}. Give one of them a plain value.")
            if len(self._open) > 8:
                raise BadInput(node.where, "this is past the limit of 8 arguments that each refer to the next")
            self._open.append(name)
            try:
                has_none = node.value is None and name not in self._given
                self._values[name] = None if has_none else self._fill(node, scope, 0)
            finally:
                self._open.pop()
        return self._values[name]

    def _mark(self, node: Node, name: str, is_optional: bool, depth: int, used_at: Where) -> Node:
        """A copy that says which argument it is, and where an included graph has used it."""
        value = node.value
        self._budget.spend(node.where, len(value) if isinstance(value, str) else 0, depth)
        if isinstance(value, dict):
            value = {key: self._mark(item, name, False, depth + 1, used_at) for key, item in value.items()}
        elif isinstance(value, list):
            value = [self._mark(item, name, False, depth + 1, used_at) for item in value]
        origin = Origin.of(node.where)
        if origin.prefix != Origin.of(used_at).prefix:
            origin = replace(origin, note=f"used at {used_at}")
        return Node(value, replace(origin, names=origin.names or (name,), is_optional=is_optional))


def overlay(old: Node | None, new: Node) -> Node:
    """A mapping that replaces another keeps its `${name?}` entries, or an argument would reach only some actors."""
    if not (old and isinstance(old.value, dict) and isinstance(new.value, dict)):
        return new
    kept = {key: item for key, item in old.value.items() if isinstance(item.where, Origin) and item.where.is_optional}
    return Node(kept | new.value, new.where)


def blame(where: Where, params: dict[str, Node]) -> Where:
    """The place of an actor, with the arguments that its parameters hold."""
    names = tuple(dict.fromkeys(_names_in(Node(params, where))))
    return replace(Origin.of(where), names=names) if names else where


def _names_in(node: Node) -> Iterator[str]:
    if isinstance(node.where, Origin):
        yield from node.where.names
    if isinstance(node.value, dict | list):
        for item in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _names_in(item)
