"""`@paired`: inputs whose messages wait in State until they can be matched by their timestamps.

Timestamps may start again, as with a new episode or a Player that loops. Each stretch in which they rise is a round,
and only messages of one round are matched.
"""

import dataclasses
import math
from collections.abc import Callable
from numbers import Real
from operator import attrgetter
from typing import Any

from ..actor import MARK, Actor, InputMark, PairMark, State
from ..messages import codec, forms

STATE_PREFIX = "_waiting_"
MOST_MESSAGES = 1024  # that wait at one input
MOST_BYTES = 32 * 1024**2
ROS_TIME_FIELDS = {"sec", "nanosec"}

# A message that waits is a list of its timestamp, itself encoded, and its round. So it is cheap to save, new code
# reads it as its own version of the type, and a partner that serves twice is not one that a handler has written to.
Entry = list[Any]
STAMP = 0
PAYLOAD = 1
ROUND = 2  # which the State in an older recording lacks


@dataclasses.dataclass
class Progress:
    """How far one input has come."""

    round: int
    stamp: float
    behind_since: float | None = None  # its first stamp after another input has begun a later round


def position(entry: Entry) -> tuple[int, float]:
    return entry[ROUND] if len(entry) > ROUND else 0, entry[STAMP]


def advance(progress: dict[str, Progress], port: str, stamp: float, within: float) -> int:
    """Note an input's next timestamp, and return its round. No input is taken to lag by a whole round."""
    newest = max((other.round for other in progress.values()), default=0)
    own = progress.get(port)
    is_behind = own is not None and own.round < newest
    if own is None or (is_behind and stamp <= own.stamp):
        own = progress[port] = Progress(newest, stamp)
    elif stamp < own.stamp - within:
        own = progress[port] = Progress(newest + 1, stamp)
    elif is_behind and own.behind_since is None:
        own.behind_since = stamp
    own.stamp = stamp
    return own.round


def join_rounds(progress: dict[str, Progress], waiting: dict[str, list[Entry]]) -> None:
    """An input that runs on beside the new stamps of another is in its round: that one only had a stray stamp."""
    leader = max(progress.values(), key=attrgetter("round", "stamp"))
    for port, own in progress.items():
        if own.behind_since is not None and own.behind_since <= leader.stamp:
            for entry in waiting[port]:
                if position(entry)[0] == own.round:
                    entry[ROUND:] = [leader.round]
            own.round = leader.round
            own.behind_since = None


def has_reached(others: list[Entry], first: Entry) -> bool:
    """Whether no message that is nearer to `first` can come."""
    return bool(others) and position(others[-1]) >= position(first)


def take_nearest(others: list[Entry], first: Entry, within: float) -> Entry | None:
    """Return the partner of `first`, if it has one. What no later message can need is dropped."""
    round, stamp = position(first)
    candidates = [entry for entry in others if position(entry)[0] == round and abs(entry[STAMP] - stamp) <= within]
    while len(others) > 1 and position(others[1]) <= (round, stamp):
        del others[0]
    return min(candidates, key=lambda entry: abs(entry[STAMP] - stamp), default=None)


def trim(waiting: list[Entry]) -> bool:
    """Drop the oldest of too many. Two always stay, since the nearest may be on either side."""
    count = len(waiting)
    size = sum([len(entry[PAYLOAD]) for entry in waiting])
    while len(waiting) > MOST_MESSAGES or (size > MOST_BYTES and len(waiting) > 2):
        size -= len(waiting.pop(0)[PAYLOAD])
    return len(waiting) < count


class Pairing:
    def __init__(self, method: str, mark: PairMark, kinds: dict[str, Any]) -> None:
        """`kinds` has the type of each input. Raises TypeError."""
        paths = [mark.by] * len(kinds) if isinstance(mark.by, str) else mark.by
        if len(paths) != len(kinds):
            raise TypeError(f"`by` names {len(paths)} fields, for {len(kinds)} inputs. Name one, or one for each.")
        self._method = method
        self._within = mark.within
        self._kinds = kinds
        self._stamp_readers = {port: _stamp_reader(kinds[port], path) for port, path in zip(kinds, paths, strict=True)}

    def members(self) -> dict[str, Any]:
        """What the class gains: for each input its handler and its State, and the State of their progress."""
        states: dict[str, State[Any]] = {_field(port): State([]) for port in self._kinds}
        states[_field(self._method)] = State({})
        for name, state in states.items():
            state.name = name
        return states | {port: self._make_handler(port) for port in self._kinds}

    def _make_handler(self, port: str) -> Callable[..., Any]:
        async def handler(actor: Actor, message: Any) -> None:
            await self._receive(actor, port, message)

        handler.__annotations__["message"] = self._kinds[port]
        setattr(handler, MARK, InputMark(optional=False))
        return handler

    async def _receive(self, actor: Actor, port: str, message: Any) -> None:
        stamp = self._stamp_readers[port](message)
        if not (isinstance(stamp, Real) and math.isfinite(stamp)):
            return self._warn(actor, f"a message on {port!r} is dropped, since its timestamp is no finite number")
        within = getattr(actor, self._within) if isinstance(self._within, str) else self._within
        waiting = {name: getattr(actor, _field(name)) for name in self._kinds}
        progress = getattr(actor, _field(self._method))
        waiting[port].append([stamp, codec.encode(message), advance(progress, port, stamp, within)])  # pyright: ignore
        join_rounds(progress, waiting)

        firsts, *others = waiting.values()
        while firsts and all(has_reached(other, firsts[0]) for other in others):
            first = firsts.pop(0)
            await self._call(actor, [first, *(take_nearest(other, first, within) for other in others)], within)
        if trim(waiting[port]):
            self._warn(actor, f"the oldest message on {port!r} is dropped, since another input is silent or behind")

    async def _call(self, actor: Actor, entries: list[Entry | None], within: float) -> None:
        messages = []
        for (port, kind), entry in zip(self._kinds.items(), entries, strict=True):
            if entry is None:
                first = next(iter(self._kinds))
                text = f"a message on {first!r} is dropped, since {port!r} has none within {within:g}"
                return self._warn(actor, text)
            messages.append(codec.builder(kind)(codec.decode(entry[PAYLOAD])))
        await getattr(actor, self._method)(*messages)

    def _warn(self, actor: Actor, text: str) -> None:
        said = vars(actor).setdefault("_flow_said", set())
        if text not in said:
            said.add(text)
            actor.log.warning("%s: %s. This is said once.", self._method, text)


def _stamp_reader(kind: Any, path: str) -> Callable[[Any], Any]:
    """Return what reads the timestamp at a path such as header.stamp. A ROS time is read as seconds."""
    found = kind
    for name in path.split("."):
        if isinstance(getattr(found, name, None), property):
            found = Any
            break
        found = forms.field_types(found).get(name) if dataclasses.is_dataclass(found) else None
    is_ros_time = dataclasses.is_dataclass(found) and forms.field_types(found).keys() >= ROS_TIME_FIELDS
    if found not in (float, int, Any) and not is_ros_time:
        fix = 'Name the timestamps, as in by="header.stamp" or by=("stamp", "time").'
        raise TypeError(f"{kind.__name__} has no field {path!r} that is a number. {fix}")

    def read(message: Any) -> Any:
        stamp = attrgetter(path)(message)
        return stamp.sec + stamp.nanosec / 1e9 if hasattr(stamp, "nanosec") else stamp

    return read


def _field(name: str) -> str:
    return STATE_PREFIX + name
