"""A recording's journals as one stream of steps, in which no message is handled before it is sent."""

from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...runtime.problems import BadInput
from ...runtime.recording import entries as e
from ...runtime.recording.reader import Journals, Recording

PATIENCE_NS = 5_000_000_000  # how much later than a call the journal of its message's sender is still awaited
REMEMBERED = 40_000  # messages of a topic, beyond its longest queue. No consumer's journal lags further.
Key = tuple[str, int]  # a message's topic and number


@dataclass(eq=False, slots=True)
class Send:
    actor: str
    topic: str
    sequence: int
    time_ns: int
    is_timed: bool  # if not, the time is the last that the actor's journal gave before it
    is_aside: bool  # a task or a thread sent it, and no handler
    trail: Any = None  # for the reader of the steps: it is forgotten with the message


@dataclass(slots=True)
class Begin:
    """A handler begins."""

    actor: str
    method: str
    time_ns: int
    key: Key | None  # of its message. A timer has none.
    cause: Send | None = None  # that message, unless its sender's journal is missing


@dataclass(slots=True)
class Answer:
    """A request's answer has come."""

    actor: str
    key: Key
    cause: Send | None = None


@dataclass(slots=True)
class End:
    """A handler has ended. Unless the journal says when, the time is the last that it gave."""

    actor: str
    time_ns: int
    error: str = ""


Step = Send | Begin | Answer | End


class Steps:
    def __init__(self, recording: Recording) -> None:
        recording.check_not_bag()
        if recording.runs > 1:
            raise BadInput(recording.path, f"it merges {recording.runs} runs. Give the recording of one.")
        self.has_end_times = False  # the first release did not note when a handler ended
        self._has_gaps = False
        self._recording = recording
        self._untimed: set[str] = set()  # topics
        edges = recording.graph.edges
        self._sources = {(edge.consumer, edge.port): edge.topic for edge in edges}
        self._requests = {edge.topic for edge in edges if edge.kind == "request"}
        self._remembered = REMEMBERED + max((edge.queue or 0 for edge in edges), default=0)
        self._message_times: dict[Key, int] = {}  # of those whose journal has not come yet
        self._last_ns: dict[str, int] = defaultdict(int)  # by actor
        self._named: dict[str, str] = {}  # by actor, the topic of its next call's message, if the journal names it
        self._aside: set[str] = set()  # actors whose next entry is no part of a call
        self._waiting: dict[str, deque[tuple[int, Step]]] = defaultdict(deque)  # by actor, with their journal's time
        self._last_read: dict[str, int] = defaultdict(int)  # by topic, a message's number, as is the next
        self._last_given: dict[str, int] = defaultdict(int)
        self._given: dict[str, OrderedDict[int, Send]] = defaultdict(OrderedDict)

    def __iter__(self) -> Iterator[Step]:
        has_journals = False
        for item in self._recording.scan(None, journals=True):
            if not isinstance(item, Journals):
                self._message_times[item.topic, item.sequence] = item.time_ns
                continue
            has_journals = True
            for actor, entries in item.entries.items():
                self._waiting[actor] += [(item.time_ns, step) for step in self._read(actor, entries)]
            yield from self._give(item.time_ns - PATIENCE_NS)
        yield from self._give(None)
        for waiting in self._waiting.values():  # only a damaged journal leaves any
            yield from (step for _, step in waiting)
        if not has_journals:
            cause = "it has no journals, which hold the calls and their causes"
            raise BadInput(self._recording.path, f"{cause}. Use the original, or `mcap filter --include-attachments`.")

    def caveats(self) -> list[str]:
        """What a reader of the times should know, once the steps have been read."""
        caveats = []
        if self._recording.graph.clock == "sim":
            caveats.append("Under the sim clock, handlers and edges take no time. Only waiting for a timer does.")
        if self._has_gaps:
            caveats.append("The journals have gaps, so some calls are missing.")
        if self._untimed:
            untimed = ", ".join(sorted(self._untimed))
            caveats.append(f"The recording lacks the times of {untimed}, so each counts as sent when its call began.")
        return caveats

    def _read(self, actor: str, entries: list[e.Entry]) -> list[Step]:
        steps: list[Step] = []
        for entry in entries:
            is_aside = actor in self._aside
            self._aside.discard(actor)
            match entry, steps[-1] if steps else None:
                case e.Called(method, sequence, time_ns), _:
                    topic = self._named.pop(actor, None) or self._sources.get((actor, method))
                    self._last_ns[actor] = time_ns
                    steps.append(Begin(actor, method, time_ns, (topic, sequence) if topic and sequence else None))
                case e.Sent(port, sequence), _:
                    steps.append(self._read_send(actor, f"{actor}/{port}", sequence, is_aside))
                case e.Done(), _:
                    steps.append(End(actor, self._last_ns[actor]))
                case e.Returned(time_ns), End() as end:
                    self.has_end_times = True
                    self._last_ns[actor] = end.time_ns = time_ns
                case e.LeftOut(_, _, time_ns), Send() as send:
                    send.is_timed = True
                    self._last_ns[actor] = send.time_ns = time_ns
                case e.Now(seconds), _:
                    self._last_ns[actor] = round(seconds * 1e9)
                case e.Asked() as asked, _ if asked.answer_topic:
                    steps.append(Answer(actor, (asked.answer_topic, asked.answer_sequence)))
                case e.Crashed(error), _:
                    steps.append(End(actor, self._last_ns[actor], error))
                case e.Source(topic), _:
                    self._named[actor] = topic
                case e.Aside(), _:
                    self._aside.add(actor)
                case e.Gap(), _:
                    self._has_gaps = True
        return steps

    def _read_send(self, actor: str, topic: str, sequence: int, is_aside: bool) -> Send:
        """The journal calls a request an aside too, but a handler waits for it."""
        time_ns = self._message_times.pop((topic, sequence), None)
        if time_ns is not None:
            self._last_ns[actor] = time_ns
        self._last_read[topic] = sequence
        is_aside = is_aside and topic not in self._requests
        return Send(actor, topic, sequence, self._last_ns[actor], time_ns is not None, is_aside)

    def _give(self, patient_after_ns: int | None) -> Iterator[Step]:
        """Give each step whose cause has been given. One that is written by this time waits for no unread journal."""
        has_given = True
        while has_given:
            has_given = False
            for waiting in self._waiting.values():
                while waiting and self._is_ready(*waiting[0], patient_after_ns):
                    has_given = True
                    yield self._link(waiting.popleft()[1])

    def _is_ready(self, written_ns: int, step: Step, patient_after_ns: int | None) -> bool:
        if not isinstance(step, Begin | Answer) or step.key is None:
            return True
        topic, sequence = step.key
        if sequence <= self._last_read[topic]:
            return sequence <= self._last_given[topic]
        return patient_after_ns is None or written_ns <= patient_after_ns

    def _link(self, step: Step) -> Step:
        if isinstance(step, Send):
            given = self._given[step.topic]
            given[step.sequence] = step
            self._last_given[step.topic] = step.sequence
            if not step.is_timed:
                self._untimed.add(step.topic)
            if len(given) > self._remembered:
                given.popitem(last=False)
        elif isinstance(step, Begin | Answer) and step.key:
            topic, sequence = step.key
            step.cause = self._given[topic].get(sequence)
        return step
