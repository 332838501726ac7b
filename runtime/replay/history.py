"""One actor's part of a recording, read no further ahead than is needed."""

from collections import deque
from collections.abc import Collection, Iterator

from ..graph import Graph
from ..recording.entries import Carried, Entry
from ..recording.items import Journals, Message

PATIENCE_NS = 10_000_000_000  # how much later than its time a message is still sought in the file


def ends_of(graph: Graph, actor: str) -> list[tuple[str, str]]:
    """The port and topic of each input that the actor has had, and then of each output."""
    inputs = [(edge.port, edge.topic) for edge in graph.edges if edge.consumer == actor and edge.kind != "answer"]
    return inputs + [(port, f"{actor}/{port}") for port in graph.outputs(actor)]


class History:
    def __init__(self, graph: Graph, actor: str, stored: Collection[str], items: Iterator[Message | Journals]) -> None:
        """`items` are the actor's journals, and the messages of those of its topics that are `stored`."""
        self._actor = actor
        self._items = items
        self._entries: deque[Entry] = deque()
        self._carried: dict[tuple[str, int], bytes] = {}  # by topic and number
        self._read_ns = 0
        self._is_journal_due = False  # messages have been read, and the journal that follows them has not

        ends = ends_of(graph, actor)
        self.first_sources = dict(reversed(ends))  # of each input, unless the journal names another
        self.retained_inputs = [(port, topic) for port, topic in ends if topic in graph.retained]
        self.request_ports = {edge.output for edge in graph.edges if edge.kind == "request" and edge.producer == actor}
        self._queues: dict[tuple[str, str], deque[Message]] = {end: deque() for end in ends if end[1] in stored}
        self._by_topic: dict[str, list[deque[Message]]] = {}
        for (_, topic), queue in self._queues.items():
            self._by_topic.setdefault(topic, []).append(queue)

    def peek(self) -> Entry | None:
        while not self._entries and self._read():
            pass
        return self._entries[0] if self._entries else None

    def pop(self) -> Entry | None:
        return None if self.peek() is None else self._entries.popleft()

    def output(self, port: str, sequence: int, time_ns: int) -> Message | None:
        """A message that the actor sent, if it was recorded. Earlier ones are let go."""
        return self._message((port, f"{self._actor}/{port}"), sequence, time_ns)

    def input(self, port: str, topic: str, sequence: int, time_ns: int) -> bytes | None:
        """The payload of a message that the actor handled, if it was recorded. Earlier ones are let go."""
        if (topic, sequence) not in self._carried:
            if message := self._message((port, topic), sequence, time_ns):
                return message.payload
            is_stored = (port, topic) in self._queues  # else nothing has been read ahead in search of it
            while (topic, sequence) not in self._carried:
                may_come = self._is_journal_due or not (is_stored or self._read_ns > time_ns + PATIENCE_NS)
                if not (may_come and self._read()):
                    break
        return self._carried.get((topic, sequence))

    def _message(self, end: tuple[str, str], sequence: int, time_ns: int) -> Message | None:
        if (queue := self._queues.get(end)) is None:
            return None
        while True:
            while queue and queue[0].sequence < sequence:
                queue.popleft()
            if queue:
                return queue.popleft() if queue[0].sequence == sequence else None
            if self._read_ns > time_ns + PATIENCE_NS or not self._read():
                return None

    def _read(self) -> bool:
        item = next(self._items, None)
        self._is_journal_due = isinstance(item, Message)
        if isinstance(item, Journals):
            self._read_ns = item.time_ns
            for entry in item.entries_of(self._actor):
                if isinstance(entry, Carried):
                    self._carried[entry.topic, entry.sequence] = entry.payload
                else:
                    self._entries.append(entry)
        elif item:
            for queue in self._by_topic[item.topic]:
                queue.append(item)
        return item is not None
