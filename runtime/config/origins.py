"""Where a value of a graph came from, once arguments and included graphs have had a part in it."""

from dataclasses import dataclass, replace

from ...documents import Node
from ...documents.node import MOST_CHARACTERS, MOST_DEPTH, MOST_VALUES
from ..problems import BadInput, Where


@dataclass(frozen=True)
class Origin(Where):
    """The place of a value that arguments have gone into, or that is written in an included graph."""

    names: tuple[str, ...] = ()  # of those arguments
    is_optional: bool = False  # it stands for a `${name?}`
    prefix: str = ""  # that the actors of its file have, such as "left_"
    note: str = ""  # the other file's place, such as "included as left at graph.yaml:3"

    @classmethod
    def of(cls, where: Where) -> "Origin":
        return where if isinstance(where, Origin) else cls(where.source, where.line)

    def __str__(self) -> str:
        names = [name for name in self.names if not str(self.source).startswith(f"--set {name}=")]
        remarks = [f"argument {', '.join(names)}"] if names else []
        if self.note:
            remarks.append(self.note)
        return f"{super().__str__()} ({', '.join(remarks)})" if remarks else super().__str__()


class Budget:
    """Counts what a graph grows by when it is written out in full, so that a small file cannot fill the memory."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._values = 0
        self._characters = 0

    def spend(self, where: Where, characters: int, depth: int = 0) -> None:
        """Count one more value. Raises BadInput once the graph is too large."""
        self._values += 1
        self._characters += characters
        if self._values > MOST_VALUES or self._characters > MOST_CHARACTERS or depth > MOST_DEPTH:
            limits = f"{MOST_VALUES:,} values, {MOST_CHARACTERS:,} characters or {MOST_DEPTH} levels"
            raise BadInput(where, f"with each {self._what} written out, the graph passes the limit of {limits}")


def mark_included(node: Node, prefix: str, note: str, budget: Budget) -> Node:
    """Copy a file's contents, so that each value knows by which include it was read."""
    value = node.value
    where = replace(Origin.of(node.where), prefix=prefix, note=note)
    budget.spend(where, len(value) if isinstance(value, str) else 0)
    if isinstance(value, dict):
        value = {key: mark_included(item, prefix, note, budget) for key, item in value.items()}
    elif isinstance(value, list):
        value = [mark_included(item, prefix, note, budget) for item in value]
    return Node(value, where)


def in_full(name: Node) -> Node:
    """Turn the name of an actor, a topic or a process into the one that it has in the whole graph.

    The file in which a name is written decides. So a topic that is passed as an argument is the parent's.
    """
    prefix = Origin.of(name.where).prefix
    if not prefix or type(name.value) not in (str, int):
        return name
    return Node(f"{prefix}{name.value}", name.where)
