"""Reading what users type: text in any Unicode encoding, and YAML that remembers its lines."""

import codecs
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from .problems import BadInput, Where, unknown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# YAML 1.2's plain scalars. PyYAML's own are 1.1's, where 1e-3 is text, `on` is true and 010 is eight.
_SCALARS = [
    (re.compile(r"~|null|Null|NULL|"), lambda _: None),
    (re.compile(r"true|True|TRUE|false|False|FALSE"), lambda text: text.lower() == "true"),
    (re.compile(r"[-+]?\d+(_\d+)*"), int),
    (re.compile(r"0x[\da-fA-F]+|0o[0-7]+"), lambda text: int(text, 0)),
    (re.compile(r"[-+]?(\.\d+|\d+(_\d+)*\.?\d*)([eE][-+]?\d+)?"), float),
    (re.compile(r"[-+]?\.(inf|Inf|INF|nan|NaN|NAN)"), lambda text: float(text.replace(".", ""))),
]


@dataclass(frozen=True)
class Node:
    """A scalar, a list of nodes or a dict of nodes, with the place where it was written."""

    value: Any
    where: Where

    @classmethod
    def of(cls, value: Any, where: Where) -> "Node":
        if isinstance(value, dict):
            return cls({key: cls.of(item, where) for key, item in value.items()}, where)
        if isinstance(value, list):
            return cls([cls.of(item, where) for item in value], where)
        return cls(value, where)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        return self.value

    def entries(self, what: str, keys: tuple[str, ...] | None = None) -> dict[str, "Node"]:
        """This node as a mapping, with no other keys than the given ones. Nothing counts as an empty one."""
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            raise BadInput(self.where, f"{what} must be a mapping (key: value), not {self.plain()!r}")
        for key, item in self.value.items():
            if keys is not None and key not in keys:
                raise BadInput(item.where, f"in {what}, {unknown('key', key, keys)}")
        return self.value

    def text(self, what: str) -> str:
        if not isinstance(self.value, str) or not self.value:
            raise BadInput(self.where, f"{what} must be text, not {self.plain()!r}")
        return self.value


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadInput(path, f"cannot read it: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> str:
    data = read_bytes(path)
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        where = Where(path, data[: error.start].count(b"\n") + 1)
        raise BadInput(where, "this is not Unicode text. Save the file as UTF-8.") from None


def read_scalar(text: str) -> Any:
    """What the text means without quotes."""
    return next((read(text) for form, read in _SCALARS if form.fullmatch(text)), text)


def parse_yaml(text: str, source: Path | str) -> Node:
    """`source` is the text's file, or the command-line argument that held it."""

    def at(line: int) -> Where:
        return Where(source, line + 1 if isinstance(source, Path) else None)

    def convert(node: yaml.Node) -> Node:
        where = at(node.start_mark.line)
        if isinstance(node, yaml.SequenceNode):
            return Node([convert(item) for item in node.value], where)
        if isinstance(node, yaml.ScalarNode):
            return Node(node.value if node.style else read_scalar(node.value), where)
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in node.value:
            item = replace(convert(value), where=at(key.start_mark.line))
            if not isinstance(key, yaml.ScalarNode):
                raise BadInput(item.where, "a key must be a plain name")
            if key.value == "<<":
                for base in item.value if isinstance(item.value, list) else [item]:
                    merged = base.entries("what << merges") | merged
            elif key.value in entries:
                first = entries[key.value].where
                raise BadInput(item.where, f"duplicate key {key.value!r}, first at {first}. Remove one of them.")
            else:
                entries[key.value] = item
        return Node(merged | entries, where)

    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
        return Node(None, at(0)) if root is None else convert(root)
    except yaml.MarkedYAMLError as error:
        where = at(error.problem_mark.line if error.problem_mark else 0)
        fix = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Check indents, quotes and brackets."
        if "\N{NO-BREAK SPACE}" in text:
            line = text.partition("\N{NO-BREAK SPACE}")[0].count("\n") + 1
            fix += f" Line {line} has a non-breaking space, as pasted text may. Type a plain one."
        raise BadInput(where, f"not valid YAML: {error.problem}. {fix}") from None
    except yaml.reader.ReaderError as error:
        where = at(text[: error.position].count("\n"))
        raise BadInput(where, f"not valid YAML: remove the control character {error.character:#x}") from None
    except RecursionError:
        raise BadInput(source, "an alias refers to itself. Write the value out.") from None
