"""The entries of a journal, which say what one actor did, in order. docs/recordings.md gives their stored form.

They are named tuples, so tell them apart by `match` or `isinstance`. One with no fields is false, as `()` is.
"""

from collections.abc import Collection, Iterable
from typing import Any, Literal, NamedTuple, get_args

from ..graph import EdgeKind
from ..protocol import Saved

Version = dict[str, Any]  # an ActorSpec, with the text of its `sources` by their path in its folder, its own file first

RUN = ""  # the name under which the coordinator keeps a journal of the run as a whole


# Which code runs, and with what.


class Code(NamedTuple):
    """The actor is launched, swapped or restarted. At a launch it has no State yet."""

    time_ns: int
    reason: str
    version: Version
    state: Saved | None


class Mark(NamedTuple):
    """A file may begin here: this is the code that runs, and a whole snapshot follows as soon as no handler does.

    `cut` is the number of the cut between two files for which a logger has asked, or 0 if none has.
    """

    time_ns: int
    cut: int
    version: Version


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
    inputs: list[tuple[str, str, EdgeKind]]  # the port, topic and kind of each edge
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
    place: int = 0  # among the requests of its call, from 1. Older recordings have none.


class Cancelled(NamedTuple):
    """The actor has cancelled a request. `sequence` is 0 if the request had not left yet."""

    port: str
    sequence: int
    place: int = 0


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


class Returned(NamedTuple):
    """The call that is just done ended at this time. It is not noted if that is the time at which it began."""

    time_ns: int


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


# Messages that are not in the file, or would not be.


class LeftOut(NamedTuple):
    """The message that was just sent is not in the file: its topic is excluded, or the disk was too slow."""

    port: str
    sequence: int
    time_ns: int


class Held(NamedTuple):
    """An output's last message at a Mark, with its payload if it is retained. That is stored as for Sent."""

    port: str
    sequence: int
    time_ns: int
    payload: Any


class Carried(NamedTuple):
    """A copy of a message that this actor has handled here, but that was sent on the other side of a cut."""

    topic: str
    sequence: int
    payload: bytes


# The journal of the RUN.


class Failed(NamedTuple):
    """An actor has crashed, been killed or hung, or its new code has been rolled back."""

    time_ns: int
    actor: str
    cause: str


class Applied(NamedTuple):
    """`apply` has made these changes, or has refused them. The time is that at which it began."""

    time_ns: int
    changes: list[str]
    refusal: str | None


class Ended(NamedTuple):
    """The run is ending."""

    time_ns: int
    reason: str
    ok: bool
    errors: list[str]


# Events are never left out, and a reader can find them without reading the rest.
Event = Code | Mark | Resumed | RolledBack | ParamsSet | Rewired | Finished | Crashed | Failed | Applied | Ended
InCall = Source | Called | Now | Sent | Asked | Cancelled | Done
Entry = Event | InCall | Returned | Snapshot | Aside | Changed | Gap | LeftOut | Held | Carried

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
    "mark": Mark,
    "returned": Returned,
    "left out": LeftOut,
    "held": Held,
    "carried": Carried,
    "failed": Failed,
    "applied": Applied,
    "ended": Ended,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}
EVENTS = frozenset(get_args(Event))  # for a quicker test than `isinstance`
_HEADS = {kind: (name,) for kind, name in _NAMES.items()}  # adding two tuples is far quicker than unpacking one


def to_rows(entries: Iterable[Entry]) -> list[tuple[Any, ...]]:
    """The entries as they are sent and stored: a name, and then the fields that are in use."""
    rows = []
    for entry in entries:
        if type(entry) is Sent and entry.payload is None:
            rows.append(("sent", entry.port, entry.sequence))
        else:
            rows.append(_HEADS[type(entry)] + entry)
    return rows


def from_rows(rows: Iterable[Any], kinds: Collection[type] = ()) -> list[Entry]:
    """The entries that these rows hold, or only those of some `kinds`. Raises ValueError.

    A kind that only a later release knows is skipped.
    """
    classes = {_NAMES[kind]: kind for kind in kinds} or _CLASSES
    try:
        return [kind(*row[1:]) for row in rows if (kind := classes.get(row[0]))]
    except (TypeError, LookupError):
        raise ValueError("an entry has the wrong fields") from None
