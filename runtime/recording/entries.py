"""The entries of a journal, which say what one actor did, in order. docs/recordings.md gives their stored form.

They are named tuples, so tell them apart by `match` or `isinstance`. One with no fields is false, as `()` is.
"""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from ..protocol import Saved

Version = dict[str, Any]  # an ActorSpec, with the text of its `sources` by their path in its folder, its own file first


# Which code runs, and with what.


class Code(NamedTuple):
    """The actor is launched, swapped or restarted. At a launch it has no State yet."""

    time_ns: int
    reason: str
    version: Version
    state: Saved | None


class Resumed(NamedTuple):
    """A swap has failed before the new code ran, and the old code carries on with this State."""

    time_ns: int
    state: Saved


class RolledBack(NamedTuple):
    """The code from before the last swap is back, with this State."""

    time_ns: int
    state: Saved


class ParamsSet(NamedTuple):
    """These parameters have changed."""

    time_ns: int
    params: dict[str, Any]


class Rewired(NamedTuple):
    """`apply` has changed the graph."""

    time_ns: int
    inputs: list[tuple[str, str, str]]  # the port, topic and kind of each edge
    schemas: dict[str, Any]  # by output


# A call.


class Source(NamedTuple):
    """The next call's message comes from this topic, which its port alone does not tell."""

    topic: str
    kind: str


class Called(NamedTuple):
    """A handler begins. `sequence` is the number of its message, or 0 if it has none."""

    method: str
    sequence: int
    time_ns: int


class Now(NamedTuple):
    """This is what `now()` returned."""

    seconds: float


class Sent(NamedTuple):
    """A message has left. The logger takes its time and payload out, and stores them as an MCAP message."""

    port: str
    sequence: int
    time_ns: int = 0
    payload: Any = None  # bytes, or a flat array, which can travel through shared memory


class Asked(NamedTuple):
    """A request has ended: with an answer, with None after its timeout, or with False because the run was ending."""

    port: str
    sequence: int
    answer: bytes | Literal[False] | None
    answer_topic: str = ""
    answer_sequence: int = 0


class Cancelled(NamedTuple):
    """The actor has cancelled a request. `sequence` is 0 if the request had not left yet."""

    port: str
    sequence: int


class Finished(NamedTuple):
    """The actor has called `finish`."""

    ok: bool
    result: bytes


class Done(NamedTuple):
    """The handler has returned."""


class Crashed(NamedTuple):
    """The handler has raised an exception of the type with this name."""

    error: str


# Between calls.


class Snapshot(NamedTuple):
    """The State after a call: all its fields if `is_whole`, or else those that differ from the last snapshot."""

    time_ns: int
    state: Saved
    is_whole: bool


class Aside(NamedTuple):
    """The next entry is no part of a call: a task or a thread did it, or it is a request."""


class Changed(NamedTuple):
    """Tasks or threads have changed these fields of the State."""

    state: Saved


class Gap(NamedTuple):
    """Entries are missing here."""


Setting = Code | RolledBack | ParamsSet | Rewired  # all that follows depends on these, so none is ever left out
InCall = Source | Called | Now | Sent | Asked | Cancelled | Finished | Done | Crashed
Entry = Setting | InCall | Resumed | Snapshot | Aside | Changed | Gap

_CLASSES: dict[str, Any] = {
    "code": Code,
    "state": Resumed,
    "back": RolledBack,
    "set": ParamsSet,
    "wiring": Rewired,
    "from": Source,
    "call": Called,
    "now": Now,
    "sent": Sent,
    "asked": Asked,
    "cancelled": Cancelled,
    "finish": Finished,
    "done": Done,
    "crashed": Crashed,
    "snapshot": Snapshot,
    "aside": Aside,
    "changed": Changed,
    "gap": Gap,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def to_rows(entries: Iterable[Entry]) -> list[tuple[Any, ...]]:
    """The entries as they are sent and stored: a name, and then the fields that are in use."""
    rows = []
    for entry in entries:
        if type(entry) is tuple:
            rows.append(entry)
        elif type(entry) is Sent and entry.payload is None:
            rows.append(("sent", entry.port, entry.sequence))
        elif type(entry) is Asked and not entry.answer_topic:
            rows.append(("asked", entry.port, entry.sequence, entry.answer))
        else:
            rows.append((_NAMES[type(entry)], *entry))
    return rows


def from_rows(rows: Iterable[Any]) -> list[Entry]:
    """The entries that these rows hold. A kind that only a later release knows is skipped. Raises ValueError."""
    try:
        return [kind(*row[1:]) for row in rows if (kind := _CLASSES.get(row[0]))]
    except (TypeError, LookupError):
        raise ValueError("an entry has the wrong fields") from None
