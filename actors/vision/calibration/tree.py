"""Looking keys up in a calibration's tree, whatever their spelling."""

import fnmatch
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from funnelflow.actors.vision.calibration.dialects import DISTORTION, MATRIX
from funnelflow.documents import Node
from funnelflow.runtime import BadInput

SIDE = r"(left|right|rgb|color|colour|depth|ir|cam\d|l|r|\d)"


def plain_name(key: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(key).lower())


def is_mapping(node: Node) -> bool:
    """OpenCV and ROS wrap a matrix in a mapping, which counts as numbers."""
    if isinstance(node.value, list):
        return any(is_mapping(item) for item in node.value)
    return isinstance(node.value, dict) and "data" not in node.value


def numbers(node: Node, what: str) -> np.ndarray:
    value = node.plain()
    try:
        found = np.array(value["data"] if isinstance(value, dict) else value, dtype=float).ravel()
        if (np.abs(found) < 1e12).all():
            return found
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise BadInput(node.where, f"{what} must hold finite numbers only, with a point for decimals")


@dataclass(frozen=True)
class Place:
    """A mapping in the tree."""

    node: Node
    path: tuple[str, ...] = ()
    parent: "Place | None" = None
    index: int | None = None  # if it is one of a list

    @cached_property
    def entries(self) -> dict[str, Node]:
        """ORB-SLAM's `Camera.fx` becomes `fx` within `Camera`."""
        entries: dict[str, Node] = {}
        groups: dict[str, dict[str, Node]] = {}
        for key, item in self.node.value.items():
            head, dot, rest = str(key).partition(".")
            if dot:
                entries.setdefault(head, Node(groups.setdefault(head, {}), item.where))
                groups.setdefault(head, {})[rest] = item
            else:
                entries[head] = item
        return entries

    @cached_property
    def _by_plain_name(self) -> dict[str, Node]:
        return {plain_name(key): item for key, item in reversed(self.entries.items())}

    def find(self, keys: str, groups: tuple[str, ...] = ()) -> Iterator[tuple[str, Node]]:
        """Every value under these keys, which are written as in `dialects`. Mappings are no values."""
        for key in keys.split("|"):
            if "*" in key:
                yield from (found for name in fnmatch.filter(self._by_plain_name, key) for found in self.find(name))
            for path in (key, *(f"{group}.{key}" for group in groups if key[0] != "^")):
                if (node := self._follow(path)) and not is_mapping(node):
                    yield path.lstrip("^"), node

    def _follow(self, path: str) -> Node | None:
        place = self.parent if path[0] == "^" else self
        node = None
        for key in path.lstrip("^").split("."):
            if key == "#":
                items = node.value if node and isinstance(node.value, list) and self.index is not None else []
                is_there = (self.index or 0) < len(items) and isinstance(items[0].value, list)
                return items[self.index or 0] if is_there else None
            if place is None or (node := (place._by_plain_name if key.islower() else place.entries).get(key)) is None:
                return None
            place = Place(node) if isinstance(node.value, dict) else None
        return node

    def children(self) -> Iterator["Place"]:
        """The mappings within it. A stereo pair's M1 and D1, or K_left and D_left, count as one."""
        for key, item in self.entries.items():
            if isinstance(item.value, list):
                for index, member in enumerate(item.value):
                    if isinstance(member.value, dict):
                        yield Place(member, (*self.path, key, f"camera {index}"), self, index)
            elif is_mapping(item):
                yield Place(item, (*self.path, key), self)
            if (side := _side(key, f"{MATRIX}|m|cm")) and isinstance(item.value, list | dict) and not is_mapping(item):
                partners = [other for name, other in self.entries.items() if _side(name, DISTORTION) == side]
                yield Place(Node(dict(zip("KD", [item, *partners], strict=False)), item.where), (*self.path, key), self)


def _side(key: str, names: str) -> str | None:
    found = re.fullmatch(f"{SIDE}(?:{names})|(?:{names}){SIDE}", plain_name(key))
    return (found[1] or found[2]) if found else None
