"""Putting each message after all that its sender had heard or sent before it.

Time alone cannot. Under the sim clock a whole chain of messages has one time, and two computers' clocks differ.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ..graph import Graph
from .entries import Asked, Called, Entry, Sent, Source
from .items import Journals, Message

SKEW_NS = 1_000_000_000  # how much later than its effect the time of a cause may be
PATIENCE_NS = 30_000_000_000  # how much later than its message a journal's entry is still sought


class _Send(NamedTuple):
    topic: str
    sequence: int
    written_ns: int  # the time of its journal, which is no earlier than its own
    heard: dict[str, int]  # by topic, the last message that the actor has handled since its previous send


class _Sends:
    """Each actor's sends that have not been passed, read no further ahead than is needed."""

    def __init__(self, graph: Graph, journals: Iterator[Journals]) -> None:
        self._journals = journals
        self._read_ns = 0
        self._sources = {(edge.consumer, edge.port): edge.topic for edge in graph.edges}
        self._by_actor: dict[str, deque[_Send]] = defaultdict(deque)
        self._by_topic: dict[str, deque[_Send]] = defaultdict(deque)
        self._last_read: dict[str, int] = defaultdict(int)  # by topic
        self._named: dict[str, str] = {}  # by actor: the source of its next call
        self._heard: dict[str, dict[str, int]] = defaultdict(dict)  # by actor

    def up_to(self, topic: str, sequence: int, now_ns: int) -> Iterator[_Send]:
        """This send and all that led to it, causes first. Each send comes once, over all calls."""
        wanted = [(topic, sequence)]
        while wanted:  # with no recursion: a chain may be longer than Python's stack
            topic, sequence = wanted[-1]
            while self._last_read[topic] < sequence and self._read_ns <= now_ns + PATIENCE_NS and self._read(now_ns):
                pass
            waiting = self._by_topic[topic]
            actor = topic.partition("/")[0]
            if not waiting or waiting[0].sequence > sequence:
                wanted.pop()
            elif heard := self._by_actor[actor][0].heard:
                wanted.append(heard.popitem())
            else:
                yield self._pass(actor)

    def _pass(self, actor: str) -> _Send:
        return self._by_topic[self._by_actor[actor].popleft().topic].popleft()

    def _read(self, now_ns: int) -> bool:
        if (journals := next(self._journals, None)) is None:
            return False
        for actor, sends in self._by_actor.items():  # those that no chosen topic has needed
            while sends and sends[0].written_ns < now_ns - SKEW_NS:
                self._pass(actor)
        self._read_ns = journals.time_ns
        for actor in journals.rows:
            if "/" not in actor:
                for entry in journals.entries_of(actor, Source, Called, Asked, Sent):
                    self._note(actor, entry)
        return True

    def _note(self, actor: str, entry: Entry) -> None:
        if type(entry) is Sent:
            send = _Send(f"{actor}/{entry.port}", entry.sequence, self._read_ns, self._heard.pop(actor, {}))
            self._by_actor[actor].append(send)
            self._by_topic[send.topic].append(send)
            self._last_read[send.topic] = entry.sequence
        elif type(entry) is Called and entry.sequence:
            if source := self._named.pop(actor, None) or self._sources.get((actor, entry.method)):
                self._heard[actor][source] = entry.sequence
        elif type(entry) is Source:
            self._named[actor] = entry.topic
        elif type(entry) is Asked and entry.answer_topic:
            self._heard[actor][entry.answer_topic] = entry.answer_sequence


class _Waiting:
    """The messages that have been read, in order of time, and not yet given out."""

    def __init__(self, messages: Iterator[Message], topics: list[str]) -> None:
        self._messages = messages
        self._read_ns = 0
        self._in_order: deque[Message] = deque()
        self._by_topic: dict[str, deque[Message]] = {topic: deque() for topic in topics}
        self._last_read: dict[str, int] = defaultdict(int)

    def earliest(self) -> Message | None:
        while self._in_order or self._read():
            if self.is_next(message := self._in_order.popleft()):
                return message
        return None

    def is_next(self, message: Message) -> bool:
        """Whether it is the first of its topic that has not been given out."""
        return bool(waiting := self._by_topic[message.topic]) and waiting[0] is message

    def take(self, topic: str, sequence: int, now_ns: int) -> Iterator[Message]:
        """Those of a topic up to this number, as far as they are there."""
        if (waiting := self._by_topic.get(topic)) is None:
            return
        while self._last_read[topic] < sequence and self._read_ns <= now_ns + SKEW_NS and self._read():
            pass
        while waiting and waiting[0].sequence <= sequence:
            yield waiting.popleft()

    def _read(self) -> bool:
        if message := next(self._messages, None):
            self._in_order.append(message)
            self._by_topic[message.topic].append(message)
            self._read_ns = message.time_ns
            self._last_read[message.topic] = message.sequence
        return message is not None


def causes_first(
    graph: Graph, topics: list[str], messages: Iterator[Message], journals: Iterator[Journals], keep_times: bool
) -> Iterator[Message]:
    """Reorder the `messages` of these `topics`, which come in order of time.

    A cause whose time is later than that of its effect takes the effect's time, unless `keep_times`.
    """
    sends = _Sends(graph, journals)
    waiting = _Waiting(messages, topics)
    while earliest := waiting.earliest():
        now_ns = earliest.time_ns
        for message in _with_its_causes(earliest, sends, waiting):
            yield message if keep_times or message.time_ns <= now_ns else replace(message, time_ns=now_ns)


def in_order_of_topic(messages: Iterator[Message]) -> Iterator[Message]:
    """Sort the messages of each instant by topic.

    Their order in the file depends on when the logger heard each, and on where its chunks happen to end. That
    differs between two runs of a simulation that are otherwise the same.
    """
    for _, instant in groupby(messages, key=lambda message: message.time_ns):
        yield from sorted(instant, key=lambda message: message.topic)


def _with_its_causes(message: Message, sends: _Sends, waiting: _Waiting) -> Iterator[Message]:
    for send in sends.up_to(message.topic, message.sequence, message.time_ns):
        yield from waiting.take(send.topic, send.sequence, message.time_ns)
    if waiting.is_next(message):  # its journal is lost
        yield from waiting.take(message.topic, message.sequence, message.time_ns)
