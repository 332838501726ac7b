"""A value that remembers where it was written."""

from dataclasses import dataclass
from typing import Any

from .problems import BadInput, Where, shown, unknown

MOST_DEPTH, MOST_VALUES, MOST_CHARACTERS = 64, 200_000, 16_000_000  # each with every alias written out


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
            raise BadInput(self.where, f"{what} must be a mapping (key: value), not {shown(self.plain())}")
        for key, item in self.value.items():
            if keys is not None and key not in keys:
                raise BadInput(item.where, f"in {what}, {unknown('key', key, keys)}")
        return self.value

    def text(self, what: str) -> str:
        if not isinstance(self.value, str) or not self.value:
            raise BadInput(self.where, f"{what} must be text, not {shown(self.plain())}")
        return self.value
