"""Bad input, said so that the user can mend it: the place, the cause and the likely fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from .terminal import one_line

MOST_PROBLEMS, MOST_CHOICES = 50, 60  # that are listed


@dataclass(frozen=True)
class Where:
    """A line of a file, or a command-line argument."""

    source: Path | str
    line: int | None = None

    @property
    def folder(self) -> Path:
        """What a relative path written here starts from."""
        return self.source.absolute().parent if isinstance(self.source, Path) else Path.cwd()

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else _shortened(str(self.source), 300)


class BadInput(Exception):
    """One or more mistakes in what the user gave, a line each."""

    def __init__(self, where: Where | Path | str | None, cause: str) -> None:
        place = one_line(str(where or ""))
        self.problems = [f"{place}: {cause}" if place else cause]

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Problems:
    """Gathers mistakes, so that one run of `check` shows them all."""

    def __init__(self) -> None:
        self._first: BadInput | None = None

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except BadInput as error:
            self.add(error)

    def add(self, error: BadInput) -> None:
        if self._first is None:
            self._first = error
        else:
            # Several actors may read one faulty file.
            self._first.problems += [problem for problem in error.problems if problem not in self._first.problems]
        if len(self._first.problems) > MOST_PROBLEMS:
            self._first.problems[MOST_PROBLEMS:] = [f"these are the first {MOST_PROBLEMS} mistakes, and there are more"]
            raise self._first

    def raise_any(self) -> None:
        if self._first is not None:
            raise self._first


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Says that a name is unknown, with the nearest known one and the list."""
    known = list(known)
    if not known:
        return f"unknown {kind} {shown(name)}: there are none"
    nearest = get_close_matches(str(name)[:200], known[:1000], n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    choices = ", ".join(known[:MOST_CHOICES]) + (", …" if len(known) > MOST_CHOICES else "")
    return f"unknown {kind} {shown(name)}. {guess}Choose from: {one_line(choices)}"


def shown(value: object) -> str:
    """A user's value, as an error quotes it."""
    return _shortened(repr(value), 200)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most]}…"
