"""Messages that are on their way at a cut between two files.

Such a message is stored in its sender's file, and its receiver handles it in the other. So that each file replays
alone, the receiver's journal gets a copy.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from ..graph import JOURNAL, Graph
from .disk import File
from .entries import Called, Carried, Rewired, Source
from .shedding import ENTRY_BYTES

MOST_KEPT = 96 * 1024**2  # bytes. One edge holds up to 64 MiB.
TAIL = 64 * 1024  # bytes of each topic that are kept anyway, for a new consumer whose journal has not told of its edge


class _Kept(NamedTuple):
    payload: bytes
    file: File | None


class _Wanted(NamedTuple):
    consumer: str
    file: File


class _Topic:
    def __init__(self) -> None:
        self.last = 0  # the number of the last message that its sender's journal has told of
        self.handled: dict[str, int] = {}  # by consumer, the number of its last message
        self.kept: OrderedDict[int, _Kept] = OrderedDict()  # by number, those that a consumer may yet handle
        self.size = 0
        self.wanted: dict[int, list[_Wanted]] = defaultdict(list)  # by number, those whose handling was told first


class Carrier:
    def __init__(self, graph: Graph, carry: Callable[[File, str, Carried], None]) -> None:
        """`carry` is to add an entry to a consumer's journal in a file."""
        self._carry = carry
        self._topics: dict[str, _Topic] = defaultdict(_Topic)
        self._size = 0
        self._first_sources: dict[str, dict[str, str]] = defaultdict(dict)  # by actor and port
        self._named: dict[str, str] = {}  # by actor, the topic of its next call
        loggers = graph.loggers()
        for edge in graph.edges:
            has_journal = edge.consumer not in loggers and graph.actors[edge.consumer].use
            if has_journal and edge.kind != "answer" and edge.output != JOURNAL:
                self._first_sources[edge.consumer].setdefault(edge.port, edge.topic)
                self._topics[edge.topic].handled[edge.consumer] = 0

    def is_owed_to(self, file: File) -> bool:
        """Whether a message has been handled in this file, and its sender's journal has not come yet."""
        wants = (want for topic in self._topics.values() for wants in topic.wanted.values() for want in wants)
        return any(want.file is file for want in wants)

    def note_sent(self, name: str, sequence: int, payload: bytes | None, file: File | None) -> None:
        topic = self._topics[name]
        if sequence > topic.last + 1:  # those between are lost
            topic.wanted = defaultdict(list, {k: wants for k, wants in topic.wanted.items() if k >= sequence})
        topic.last = max(topic.last, sequence)
        for want in topic.wanted.pop(sequence, ()):
            if want.file is not file and payload is not None:
                self._carry(want.file, want.consumer, Carried(name, sequence, payload))
        if payload is None or sequence in topic.kept:
            return
        topic.kept[sequence] = _Kept(payload, file)
        topic.size += len(payload) + ENTRY_BYTES
        self._size += len(payload) + ENTRY_BYTES
        self._drop_handled(topic)
        if self._size > MOST_KEPT:
            largest = max(self._topics.values(), key=lambda topic: topic.size)
            while largest.kept and self._size > 0.9 * MOST_KEPT:
                self._drop_oldest(largest)

    def note_source(self, actor: str, source: Source) -> None:
        self._named[actor] = source.topic

    def note_call(self, actor: str, call: Called, file: File | None) -> None:
        name = self._named.pop(actor, None) or self._first_sources[actor].get(call.method)
        if not (name and call.sequence):
            return
        topic = self._topics[name]
        if file and call.sequence > topic.last:
            topic.wanted[call.sequence].append(_Wanted(actor, file))
        elif file and (kept := topic.kept.get(call.sequence)) and kept.file is not file:
            self._carry(file, actor, Carried(name, call.sequence, kept.payload))
        topic.handled[actor] = call.sequence
        self._drop_handled(topic)

    def note_wiring(self, actor: str, wiring: Rewired) -> None:
        """The entry names each edge but those that are as they were at the launch."""
        named_ports = {port for port, _, _ in wiring.inputs}
        heard = {topic for _, topic, kind in wiring.inputs if kind != "answer"}
        heard |= {topic for port, topic in self._first_sources[actor].items() if port not in named_ports}
        for name in heard:
            self._topics[name].handled.setdefault(actor, 0)
        for name, topic in self._topics.items():
            if name not in heard and topic.handled.pop(actor, None) is not None:
                self._drop_handled(topic)

    def _drop_handled(self, topic: _Topic) -> None:
        while topic.size > TAIL and next(iter(topic.kept)) <= min(topic.handled.values(), default=topic.last):
            self._drop_oldest(topic)

    def _drop_oldest(self, topic: _Topic) -> None:
        size = len(topic.kept.popitem(last=False)[1].payload) + ENTRY_BYTES
        topic.size -= size
        self._size -= size
