"""One actor's part of a recording, read no further ahead than is needed."""

from collections import deque
from typing import Any

from ..graph import Graph
from ..recording.reader import Journals, Message, Recording

PATIENCE_NS = 10_000_000_000  # how much later than its time a message is still sought in the file


class History:
    def __init__(self, recording: Recording, graph: Graph, actor: str) -> None:
        self._actor, self._entries, self._read_ns = actor, deque(), 0
        inputs = [(edge.port, edge.topic) for edge in graph.edges if edge.consumer == actor and edge.kind != "answer"]
        self.outputs = {port: f"{actor}/{port}" for port in graph.outputs(actor)}
        self.first_sources = dict(reversed(inputs))  # of each input, unless the journal names another
        ends = [end for end in dict.fromkeys([*inputs, *self.outputs.items()]) if end[1] in recording.topics]
        self._queues: dict[tuple[str, str], deque[Message]] = {end: deque() for end in ends}
        self._by_topic: dict[str, list[deque[Message]]] = {}
        for (_, topic), queue in self._queues.items():
            self._by_topic.setdefault(topic, []).append(queue)
        self._items = recording.scan(self._by_topic, journals=True)

    def peek(self) -> list[Any] | None:
        while not self._entries and self._read():
            pass
        return self._entries[0] if self._entries else None

    def pop(self) -> list[Any] | None:
        return self.peek() and self._entries.popleft()

    def message(self, port: str, sequence: int, time_ns: int, topic: str = "") -> Message | None:
        """An output, or an input from a topic, by its number, if it was recorded. Earlier ones are let go."""
        if (queue := self._queues.get((port, topic or f"{self._actor}/{port}"))) is None:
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
        if isinstance(item, Journals):
            self._entries += item.entries.get(self._actor, ())
            self._read_ns = item.time_ns
        elif item:
            for queue in self._by_topic[item.topic]:
                queue.append(item)
        return item is not None
