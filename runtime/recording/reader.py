"""Reading a recording: its topics, its messages, and those as arrays."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from ..problems import BadInput, unknown
from .alignment import Align, align_arrays
from .bags.finding import is_bag
from .causes import SKEW_NS, causes_first, in_order_of_topic
from .columns import to_arrays
from .entries import Carried, Code, Gap, Mark
from .items import Journals, Message
from .stored import DamageWarning, StoredFile
from .writer import BEGINS_LATE, Totals

__all__ = ["DamageWarning", "Journals", "Message", "Recording"]

LATEST = 9e9  # seconds, so that nanoseconds fit in 64 bits


class Recording:
    """Reading one imports none of the code that it names. It reads a ROS bag too."""

    is_bag = False
    start_ns = 0  # the time from which a range of seconds counts. A bag's times are dates.
    totals: Totals | None = None  # if the file is just as it was written

    def __new__(cls, path: str | Path | None = None) -> "Recording":
        if cls is Recording and path is not None and is_bag(Path(path)):
            from .bags.bag import Bag

            return object.__new__(Bag)
        return super().__new__(cls)

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.file = file = StoredFile(self.path)
        self.header = file.header
        self.graph = file.graph
        self.runs = file.runs
        self.excluded = file.excluded
        self.foreign_topics = file.foreign_topics
        self.is_cut_short = file.contents.is_cut_short
        self.totals = file.contents.totals

    @property
    def topics(self) -> list[str]:
        return [topic for topic in self.graph.topics if topic not in self.excluded]

    @property
    def begin_ns(self) -> int:
        """The time at which the file begins. An episode begins with its first message, and not with the run."""
        if BEGINS_LATE not in self.header:
            return self.start_ns
        return min((block.first_ns for block in self.file.contents.blocks), default=0)

    @property
    def end_ns(self) -> int:
        """The time of its last message or call."""
        return self.file.end_ns

    @property
    def damage(self) -> list[str]:
        """What has been skipped so far, in words. A chunk is checked only when it is read."""
        return self.file.damage

    def losses(self, topics: Collection[str] = ()) -> list[str]:
        """Why fewer messages of these topics, or of any, have been read than the file holds. Only a bag tells."""
        return []

    def type_name(self, topic: str) -> str:
        return self.graph.topics[topic]["title"]

    def messages(self, *topics: str, start: float = 0.0, end: float = math.inf) -> Iterator[Message]:
        """The messages of these topics, or of all, in order of time, and no effect before its cause.

        `start` and `end` are seconds into the run, and both are included.
        """
        return self.in_range(topics, start, end, keep_times=True)

    def in_range(self, topics: Collection[str], start: float, end: float, keep_times: bool) -> Iterator[Message]:
        """The part of `causes_first` from `start` to `end`, in seconds."""
        if not start <= end:
            raise BadInput(self.path, f"the range starts at {start:g} s, which is not before its end at {end:g} s")
        since_ns = self.start_ns + round(min(max(start, 0), LATEST) * 1e9)
        until_ns = self.start_ns + round(min(max(end, -1), LATEST) * 1e9)
        for message in self.causes_first(topics, since_ns if start > 0 else 0, keep_times):
            if since_ns <= message.time_ns <= until_ns:
                yield message
            elif message.time_ns > until_ns + SKEW_NS:
                return

    def causes_first(self, topics: Collection[str], since_ns: int = 0, keep_times: bool = False) -> Iterator[Message]:
        """As `messages`, but unless `keep_times`, a cause that is later than its effect takes the effect's time.

        Some from before `since_ns` may be left out.
        """
        wanted = list(dict.fromkeys(self.check_topics(topics) or self.topics))
        messages = self.file.in_time_order(wanted, since_ns)
        if len(wanted) == 1 or self.runs != 1 or self._is_ordered_by_time():
            return messages
        if self.file.contents.journals:  # without them, the file's order is the best hint at the causes
            messages = in_order_of_topic(messages)
        return causes_first(self.graph, wanted, messages, self.file.journals(since_ns), keep_times)

    def arrays(
        self,
        topic: str,
        *others: str,
        start: float = 0.0,
        end: float = math.inf,
        align: Align = "last",
        period: float | None = None,
    ) -> dict[str, Any]:
        """One NumPy array for each field, with a row for each message from `start` to `end`. `log_time` has the times.

        Nested fields have dotted names. Where a number is None it is NaN. A field that fits no array holds objects.
        A message that is a plain number, text or array is the one field `value`.

        With `others`, or with a `period` in seconds, the topics share one clock: a row for each message of the first,
        or for each period. A row holds each topic's `last` message so far, or its `nearest`, as `align` says. The
        names are then TOPIC.FIELD, and TOPIC.log_time is the time of that message.
        """
        if others or period is not None:
            return align_arrays(self, [topic, *others], start, end, align, period)
        rows = [(message.time, message.value) for message in self.messages(topic, start=start, end=end)]
        return to_arrays(rows, self.field_names(topic))

    def field_names(self, topic: str) -> list[str]:
        return list(self.graph.topics[topic].get("properties", ["value"]))

    def events(self) -> Iterator[Journals]:
        """The journals that hold an event, such as a swap, or a gap. Others may come too."""
        return iter(()) if self.is_bag else self.file.eventful_journals()

    def check_topics(self, topics: Collection[str]) -> Collection[str]:
        for topic in topics:
            if topic in self.excluded:
                cause = "was left out of this recording, by the logger's `exclude` or by a filter"
                raise BadInput(self.path, f"{topic} {cause}")
            if topic not in self.topics:
                raise BadInput(self.path, unknown("topic", topic, self.topics))
        return topics

    def check_not_bag(self) -> None:
        if self.is_bag:
            raise BadInput(self.path, "this is a ROS bag. `log info`, `cat`, `diff`, `export` and a Player read it.")

    def check_replayable(self) -> None:
        self.check_not_bag()
        if self.runs > 1:
            raise BadInput(self.path, f"it merges {self.runs} runs. Replay the recording of each.")
        if not self.runs or not (self.file.contents.journals or self.is_cut_short or self.totals):
            cause = f"it has lost its {'attachments' if self.runs else 'metadata'}, so it can be read but not replayed"
            fix = "Use the original, or give `mcap filter` --include-metadata and --include-attachments."
            raise BadInput(self.path, f"{cause}. {fix}")
        if BEGINS_LATE in self.header:
            return
        unseen = {name for name, spec in self.graph.actors.items() if spec.use} - self.graph.loggers()
        for journals in self.scan((), journals=True):
            assert isinstance(journals, Journals)
            for actor in unseen & journals.rows.keys():
                own = (entry for entry in journals.entries_of(actor) if not isinstance(entry, Gap | Carried))
                first = next(own, None)
                if isinstance(first, Code | Mark):
                    unseen.remove(actor)
                elif first is not None:
                    cause = f"the launch of {actor} is damaged or filtered out, so it can be read but not replayed"
                    raise BadInput(self.path, f"{cause}. Use the original.")
            if not unseen:
                break

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message | Journals]:
        """All that is whole, with each journal after the messages that it speaks of. A lost journal is a gap."""
        return self.file.scan(topics, journals)

    def _is_ordered_by_time(self) -> bool:
        """Whether each effect has a later time than its cause, as under the real clock of one computer."""
        return self.graph.clock == "real" and not any(spec.host for spec in self.graph.actors.values())
