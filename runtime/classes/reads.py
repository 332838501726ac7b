"""Seeing which parameters setup() and start() read, since `set` does not run them again."""

from collections.abc import Callable, Collection
from typing import Any

MOST_LOOKS = 100_000  # at an actor's attributes. Watching slows each, and a start() may loop for ever.


class ReadWatch:
    """While there is one, the actor's class looks at every attribute that is read."""

    def __init__(self, actor: object, names: Collection[str], on_read: Callable[[str], None]) -> None:
        self._actor = actor
        self._names = names
        self._on_read = on_read
        self._looks_left = MOST_LOOKS
        cls: Any = type(actor)
        if names and cls.__getattribute__ in (object.__getattribute__, _watched_getattribute):
            _watches[id(actor)] = self
            cls.__getattribute__ = _watched_getattribute

    def look(self, name: str) -> None:
        if name in self._names:
            self._on_read(name)
        self._looks_left -= 1
        if self._looks_left == 0:
            self.end()

    def end(self) -> None:
        cls = type(self._actor)
        if _watches.pop(id(self._actor), None) and all(type(other._actor) is not cls for other in _watches.values()):
            del cls.__getattribute__


_watches: dict[int, ReadWatch] = {}  # by the id of the actor


def _watched_getattribute(actor: object, name: str) -> Any:
    if watch := _watches.get(id(actor)):
        watch.look(name)
    return object.__getattribute__(actor, name)
