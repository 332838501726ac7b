"""A recording, or a ROS bag, as a source for any graph."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any, Final, Literal

from ..actor import State
from ..classes.interface import ComputedPorts, Port, at, match_topics
from ..problems import BadInput, Where
from .items import Message
from .reader import Recording

END_PAUSE_NS = 100_000_000  # after the last message, so that an actor downstream may finish the run on it
LOOK_BACK_NS = 1_000_000_000  # a message may take the time of an effect that is this much earlier
LATEST = 9e9  # seconds, so that nanoseconds fit in 64 bits
BEGINNING = (-1, 0)
STATIC_TRANSFORMS = "tf2_msgs/msg/TFMessage"  # each sender of these keeps its own, so a later one replaces none


class Player(ComputedPorts):
    """Has one output for each topic, named with _ for /. It sends each message at its time, and causes first."""

    file: Final[Path]  # pyright: ignore[reportGeneralTypeIssues]
    topics: Final[list[str]] = []  # patterns, such as camera/*. With none, all.
    since: Final[float] = 0.0  # seconds into the file
    until: Final[float] = inf
    rate: float = 1.0  # the file's seconds for each of the run's
    at_end: Final[Literal["finish", "wait", "loop"]] = "finish"
    retain: Final[list[str]] = []  # patterns of topics that count as retained, beside those that the file marks

    selection = State("")  # what `place` is a place in
    place = State(BEGINNING)  # the time in the file of the last message sent, and how many have had that time
    due_ns = State[int | None](None)  # on the run's clock
    played = State(0)
    is_whole = State(True)  # whether every message so far could be read

    def validate(self) -> None:
        if not 1e-6 <= self.rate < inf:
            raise ValueError(f"rate must be a finite number of at least 1e-6, not {self.rate}")
        if not 0 <= self.since <= min(self.until, LATEST):
            raise ValueError(f"since must lie between 0 and until, and {self.since} does not")

    def _flow_ports(self) -> tuple[dict[str, Port], dict[str, Port]]:
        self._recording = recording = Recording(self.file)
        named = [topic for topic in self.topics if not set(topic) & set("*?[")]
        recording.check_topics(named)  # which knows why a topic is not there
        self._ports: dict[str, str] = {}  # by topic
        for topic in match_topics(self.topics, recording.topics, Where(self.file)) or recording.topics:
            port = topic.strip("/").replace("/", "_")
            if clashing := [other for other, taken in self._ports.items() if taken == port]:
                cause = f"{clashing[0]!r} and {topic!r} would both be the output {port!r}"
                raise BadInput(self.file, f"{cause}. Give each a Player of its own, with `topics`.")
            self._ports[topic] = port
        retained = [*recording.graph.retained, *match_topics(self.retain, self._ports, Where(self.file))]
        self._retained = [topic for topic in self._ports if topic in retained]
        self._since_ns = recording.start_ns + round(self.since * 1e9)
        self._until_ns = recording.start_ns + round(min(self.until, LATEST) * 1e9)
        self._read_place: tuple[int, int] | None = None  # that `_next` follows
        outputs = {
            port: Port(Any, recording.graph.topics[topic], retain=topic in retained)  # pyright: ignore[reportArgumentType]
            for topic, port in self._ports.items()
        }
        return {}, outputs

    async def setup(self) -> None:
        self._sent_first = self._retained_before_start()  # which may have to read far into a large file

    async def start(self) -> None:
        """After a swap or a restart it carries on, unless it has been given something else to play."""
        selection = repr((str(self.file), self.since, self.until))
        if self.selection != selection or (self.due_ns is None and self.at_end != "wait"):
            self.selection = selection
            self._rewind(round(self.now() * 1e9))
        self._peek()

    @at("due_ns")
    async def play(self) -> None:
        """One message a call, so that a swap or a restart falls between two."""
        if (message := self._peek()) is None:
            return self._end()
        value = message.value
        count = self.place[1] if message.time_ns == self.place[0] else 0
        self._next = next(self._messages, None)
        self.place = self._read_place = (message.time_ns, count + 1)
        self.played += 1
        if self._recording.is_bag and self._recording.damage:
            self.is_whole = False  # noted now, since a restart forgets what has been skipped
        self._wait_for_next(self.due_ns or 0, message.time_ns)
        await self._flow_context.publish(self._ports[message.topic], value)

    def _rewind(self, now_ns: int) -> None:
        self.place = BEGINNING
        self._wait_for_next(now_ns, max(self._since_ns, self._recording.begin_ns))

    def _wait_for_next(self, now_ns: int, file_ns: int) -> None:
        """The two times are one instant, on the run's clock and in the file."""
        message = self._peek()
        gap_ns = round(max(message.time_ns - file_ns, 0) / self.rate) if message else END_PAUSE_NS
        self.due_ns = min(now_ns + gap_ns, round(LATEST * 1e9))

    def _end(self) -> None:
        recording = self._recording
        losses = recording.losses(self.topics)
        if losses:
            self.is_whole = False
        for loss in ["it is cut short"] * recording.is_cut_short + (losses or recording.damage):
            self.log.warning("%s: %s", self.file, loss)
        if self.place == BEGINNING:
            self.log.error("%s has no message of these topics in this time", self.file)
        if self.at_end == "loop" and self.place != BEGINNING:
            return self._rewind(self.due_ns or 0)
        self.due_ns = None
        if self.at_end != "wait":
            self.finish(self.is_whole and self.place != BEGINNING, played=self.played)

    def _peek(self) -> Message | None:
        """The message after `place`."""
        if self._read_place != self.place:
            self._messages = self._read_after(*self.place)
            self._read_place = self.place
            self._next = next(self._messages, None)
        return self._next

    def _read_after(self, time_ns: int, count: int) -> Iterator[Message]:
        """All that is to be played, but for the first `count` messages at this time, and all before it."""
        messages = self._read_from(max(time_ns, self._since_ns))
        if time_ns <= self._since_ns:
            messages = chain(self._sent_first, messages)
        for message in messages:
            if message.time_ns == time_ns and count:
                count -= 1
            else:
                yield message

    def _read_from(self, first_ns: int) -> Iterator[Message]:
        has_begun = False
        for message in self._recording.causes_first(list(self._ports), max(first_ns - LOOK_BACK_NS, 0)):
            if message.time_ns > self._until_ns:
                return
            has_begun = has_begun or message.time_ns >= first_ns
            if has_begun:
                yield message

    def _retained_before_start(self) -> list[Message]:
        """What an actor would have got first, had it begun to listen at `since`. Past the file's end, nothing."""
        recording = self._recording
        if not (self._retained and self.since and next(recording.messages(start=self.since), None)):
            return []
        kept: dict[tuple[str, int], Message] = {}
        for message in recording.messages(*self._retained, end=self.since):
            if message.time_ns < self._since_ns:
                is_static = recording.type_name(message.topic) == STATIC_TRANSFORMS
                key = (message.topic, hash(message.payload) if is_static else 0)
                kept.pop(key, None)  # so that they stay in the order in which they were sent
                kept[key] = message
        return [replace(message, time_ns=self._since_ns) for message in kept.values()]
