"""Several topics on one clock, as a training set needs them."""

import itertools
from collections.abc import Iterator
from math import inf
from typing import TYPE_CHECKING, Any, Literal, get_args

from ..messages.arrays import numpy
from ..problems import BadInput, unknown
from .columns import to_arrays
from .items import Message

if TYPE_CHECKING:
    from .reader import Recording

Align = Literal["last", "nearest"]
FIRST_LOOK_BACK = 0.25  # seconds before a range in which a topic's last message is sought, before looking further
SHORTEST_PERIOD = 1e-6  # seconds


class _Cursor:
    """Moves forward through one topic, and holds the two messages between which it stands."""

    def __init__(self, recording: "Recording", topic: str, start: float) -> None:
        self.before: Message | None = None
        look_back = FIRST_LOOK_BACK
        while True:
            since = max(start - look_back, 0)
            self._messages = recording.messages(topic, start=since)
            self.after = next(self._messages, None)
            if since == 0 or (self.after and self.after.time_ns <= recording.start_ns + start * 1e9):
                break
            look_back *= 4

    def move_to(self, time_ns: int) -> None:
        while self.after and self.after.time_ns <= time_ns:
            self.before = self.after
            self.after = next(self._messages, None)

    def choose(self, time_ns: int, align: Align) -> Message | None:
        """Of two that are as near, the earlier."""
        self.move_to(time_ns)
        if align == "last" or not self.after:
            return self.before
        if self.before and time_ns - self.before.time_ns <= self.after.time_ns - time_ns:
            return self.before
        return self.after


def align_arrays(
    recording: "Recording", topics: list[str], start: float, end: float, align: Align, period: float | None
) -> dict[str, Any]:
    """See `Recording.arrays`. A row at which some topic has no message yet is left out."""
    topics = list(dict.fromkeys(recording.check_topics(topics)))
    if align not in get_args(Align):
        raise BadInput("align", unknown("alignment", align, get_args(Align)))
    if period is not None and not SHORTEST_PERIOD <= period < inf:
        raise BadInput("period", f"it must be a number of seconds from {SHORTEST_PERIOD:g} up, not {period}")

    leading = recording.messages(topics[0], start=start, end=end)
    if period is None:
        ticks = ((message.time_ns, [message]) for message in leading)
        followers = topics[1:]
    else:
        ticks = ((time_ns, []) for time_ns in _regular_times(leading, period))
        followers = topics
    cursors = [_Cursor(recording, topic, min(start, 9e9)) for topic in followers]
    for topic, cursor in zip(followers, cursors, strict=True):
        if cursor.after is None:
            raise BadInput(recording.path, f"{topic} has no message, so it cannot be aligned. Leave it out.")

    times = []
    rows: list[list[tuple[float, Any]]] = [[] for _ in topics]
    for time_ns, own in ticks:
        chosen = [*own, *(cursor.choose(time_ns, align) for cursor in cursors)]
        if all(chosen):
            times.append(time_ns / 1e9)
            for column, message in zip(rows, filter(None, chosen), strict=True):
                column.append((message.time, message.value))

    arrays = {"log_time": numpy().array(times)}
    for topic, column in zip(topics, rows, strict=True):
        fields = to_arrays(column, recording.field_names(topic))
        arrays |= {f"{topic}.{name}": array for name, array in fields.items()}
    return arrays


def _regular_times(messages: Iterator[Message], period: float) -> Iterator[int]:
    """One time in each period, from that of the first message to that of the last."""
    if (first := next(messages, None)) is None:
        return
    times = (first.time_ns + round(step * period * 1e9) for step in itertools.count())
    time_ns = next(times)
    for message in itertools.chain([first], messages):
        while time_ns <= message.time_ns:
            yield time_ns
            time_ns = next(times)
