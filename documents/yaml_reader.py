"""From YAML's events to nodes. What a text says is carried out or refused, and what it expands to is bounded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from .node import MOST_CHARACTERS, MOST_DEPTH, MOST_VALUES, Node
from .problems import BadInput, Where
from .scalars import KINDS, read_scalar

STANDARD_TAG = "tag:yaml.org,2002:"
# YAML ends a plain value at a brace, inside {…} or […]. Noncharacters stand in for those of a `${name}`.
_HIDE, _SHOW = str.maketrans("{}?", "\ufdd0\ufdd1\ufdd2"), str.maketrans("\ufdd0\ufdd1\ufdd2", "{}?")


def parse_yaml(text: str, source: Path | str) -> Node:
    """`source` is the text's file, or the command-line argument that held it."""
    try:
        return _Reader(text, source, getattr(yaml, "CSafeLoader", yaml.SafeLoader)).document()
    except (yaml.YAMLError, ValueError):
        pass  # libyaml is ten times quicker, but refuses `{key:}`, and says less about a mistake
    reader = _Reader(text, source, yaml.SafeLoader, hides_braces="${" in text)
    try:
        return reader.document()
    except yaml.MarkedYAMLError as error:
        where = reader.at(error.problem_mark.line if error.problem_mark else 0)
        fix = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Check indents, quotes and brackets."
        if "\N{NO-BREAK SPACE}" in text:
            line = text.partition("\N{NO-BREAK SPACE}")[0].count("\n") + 1
            fix += f" Line {line} has a non-breaking space, as pasted text may. Type a plain one."
        raise BadInput(where, f"not valid YAML: {error.problem}. {fix}") from None
    except yaml.reader.ReaderError as error:
        where = reader.at(text[: error.position].count("\n"))
        raise BadInput(where, f"not valid YAML: remove the control character {error.character:#x}") from None
    except (ValueError, OverflowError):
        raise BadInput(source, "not valid YAML: an escape or a directive is out of range. Remove it.") from None


@dataclass(frozen=True)
class _Anchored:
    node: Node
    text: str | None  # of a scalar, which may also serve as a key
    values: int
    characters: int
    height: int


class _Reader:
    def __init__(self, text: str, source: Path | str, loader: Any, hides_braces: bool = False) -> None:
        self._text, self._source = text, source
        self._events: Iterator[Any] = (_parse_hiding_braces if hides_braces else yaml.parse)(text, loader)
        self._anchors: dict[str, _Anchored | None] = {}  # None until its value has ended
        self._values = self._characters = self._deepest = 0
        self._end = 0  # of the last value, in the text

    def at(self, line: int) -> Where:
        return Where(self._source, line + 1 if isinstance(self._source, Path) else None)

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if root is None:
                    root = node
                elif node.value is not None:
                    raise BadInput(node.where, "a second document begins here. Remove the --- above it.")
        if not isinstance(self._source, Path) and "\n" not in self._text and "#" in self._text[self._end :]:
            raise BadInput(self._source, "YAML takes what follows # for a comment. Put the value in quotes, too.")
        return root or Node(None, self.at(0))

    def _node(self, event: Any, depth: int, is_key: bool = False) -> Node:
        where = self.at(event.start_mark.line)
        self._end = event.end_mark.index
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event.anchor, where, depth, is_key)
        if event.anchor is None:
            return self._value(event, where, depth, is_key)
        values, characters, deepest = self._values, self._characters, self._deepest
        self._anchors[event.anchor], self._deepest = None, depth
        node = self._value(event, where, depth, is_key)
        text = getattr(event, "value", None)
        sizes = (self._values - values, self._characters - characters, self._deepest - depth)
        self._anchors[event.anchor] = _Anchored(self._scalar(event, where) if is_key else node, text, *sizes)
        self._deepest = max(self._deepest, deepest)
        return node

    def _alias(self, name: str, where: Where, depth: int, is_key: bool) -> Node:
        if name not in self._anchors:
            raise BadInput(where, f"the alias *{name} has no anchor &{name} before it. Quote it, if it is text.")
        if (anchored := self._anchors[name]) is None:
            raise BadInput(where, "an alias refers to itself. Write the value out.")
        self._count(where, anchored.values, anchored.characters, depth + anchored.height)
        if is_key and anchored.text is None:
            raise BadInput(where, "a key must be a plain name")
        return Node(anchored.text, where) if is_key else anchored.node

    def _value(self, event: Any, where: Where, depth: int, is_key: bool) -> Node:
        is_scalar = isinstance(event, yaml.ScalarEvent)
        self._count(where, 1, len(event.value) if is_scalar else 0, depth)
        if is_key:
            if not is_scalar:
                raise BadInput(where, "a key must be a plain name")
            _read_tag(event, (*KINDS, "merge"), where)
            return Node(_whole(event.value, where), where)
        if is_scalar:
            return self._scalar(event, where)
        if isinstance(event, yaml.SequenceStartEvent):
            _read_tag(event, ("seq",), where)
            return Node([self._node(item, depth + 1) for item in self._items()], where)
        _read_tag(event, ("map",), where)
        return Node(self._mapping(depth + 1), where)

    def _scalar(self, event: Any, where: Where) -> Node:
        kind = _read_tag(event, KINDS, where) or ("str" if event.style else None)
        try:
            return Node(read_scalar(_whole(event.value, where), kind), where)
        except ValueError as error:
            raise BadInput(where, str(error)) from None

    def _mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for event in self._items():
            key = self._node(event, depth, is_key=True)
            item = Node(self._node(next(self._events), depth).value, key.where)
            if key.value == "<<" and not getattr(event, "style", None):
                for base in item.value if isinstance(item.value, list) else [item]:
                    merged = base.entries("what << merges") | merged
            elif key.value in entries:
                first = entries[key.value].where
                raise BadInput(item.where, f"duplicate key {key.value!r}, first at {first}. Remove one of them.")
            else:
                entries[key.value] = item
        return merged | entries

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, where: Where, values: int, characters: int, depth: int) -> None:
        self._values, self._characters = self._values + values, self._characters + characters
        self._deepest = max(self._deepest, depth)
        if depth > MOST_DEPTH:
            raise BadInput(where, f"the nesting is deeper than the limit of {MOST_DEPTH} levels. Flatten it.")
        if self._values > MOST_VALUES or self._characters > MOST_CHARACTERS:
            limit = f"{MOST_VALUES:,} values" if self._values > MOST_VALUES else f"{MOST_CHARACTERS:,} characters"
            fix = "Keep bulk data in a file of its own."
            raise BadInput(where, f"with each alias expanded, it passes the limit of {limit}. {fix}")


def _parse_hiding_braces(text: str, loader: Any) -> Iterator[Any]:
    for event in yaml.parse(re.sub(r"\$\{[\w.-]+\??\}", lambda found: found[0].translate(_HIDE), text), loader):
        if isinstance(event, yaml.ScalarEvent):
            event.value = event.value.translate(_SHOW)
        yield event


def _whole(text: str, where: Where) -> str:
    """JSON writes a character beyond U+FFFF as a pair of escapes, which PyYAML leaves as two halves."""
    try:
        return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise BadInput(where, "an escape stands for half a character. Type the character itself.") from None


def _read_tag(event: Any, kinds: tuple[str, ...], where: Where) -> str | None:
    """Which of `kinds` its tag names, if it has one."""
    if event.tag is None:
        return None
    if event.tag == "!":  # by YAML's rule, this only makes a scalar text
        return kinds[0]
    if event.tag.startswith(STANDARD_TAG) and (kind := event.tag.removeprefix(STANDARD_TAG)) in kinds:
        return kind
    name = event.tag.replace(STANDARD_TAG, "!!")
    raise BadInput(
        where, f"the tag {name:.80} is not supported here. Write the value itself, or quote it if it is text."
    )
