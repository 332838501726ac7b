"""Which file each entry of a journal goes to.

A run is cut wherever a recording starts, stops or is split. The logger asks every actor to put a Mark in its journal,
with its code and State, and all that follows the Mark goes to the next file. So no entry is lost or stored twice. A
file is complete once every actor has passed the cut that ends it. Nothing here does I/O.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from math import inf
from typing import Any

from ..graph import Graph
from ..messages import codec
from .carrying import Carrier
from .disk import File
from .entries import Called, Entry, Gap, Held, LeftOut, Mark, Rewired, Sent, Source
from .episode import Episode


@dataclass
class Cut:
    number: int
    time_ns: int
    file: File | None  # the one that begins here
    action: str = ""  # of the Episode that asked for it
    deadline: float = inf  # the real time until which it waits for the actors


class Cutter:
    def __init__(
        self,
        graph: Graph,
        first: Cut,
        write: Callable[[File, str, list[Entry]], None],
        is_excluded: Callable[[str], bool],
    ) -> None:
        """`write` is to add entries to an actor's journal in a file."""
        self.topics: dict[str, Any] = dict(graph.topics)  # with those that have been added since
        self.latest = first
        self._cuts = {first.number: first}  # from the first whose file is not complete
        self._passed: dict[str, int] = {}  # by actor, its last cut. Any other actor has passed them all.
        self._marked: dict[str, int] = {}  # by actor, the last cut for which its Mark has come
        self._write = write
        self._is_excluded = cache(is_excluded)
        self._carrier = Carrier(graph, lambda file, actor, entry: write(file, actor, [entry]))

    @property
    def is_settled(self) -> bool:
        """Whether no cut is under way."""
        return len(self._cuts) == 1 and not self._marked

    def add(self, cut: Cut, actors: Collection[str]) -> None:
        """Begin a cut that these actors must mark."""
        for actor in actors:
            self._passed.setdefault(actor, self.latest.number)
            self._marked.setdefault(actor, self.latest.number)
        self.latest = self._cuts[cut.number] = cut

    def missing_marks(self) -> list[tuple[str, Cut]]:
        """Each actor and cut, in order."""
        return [
            (actor, cut)
            for actor, marked in self._marked.items()
            for number, cut in self._cuts.items()
            if number > marked and number >= self._passed[actor]
        ]

    def stop_waiting_for(self, actor: str, has_ended: bool) -> None:
        """Unless its journal has ended, the files that it leaves have a gap."""
        passed = self._passed.pop(actor)
        del self._marked[actor]
        for cut in self._cuts.values():
            if cut.file and cut.number >= passed and not has_ended:
                self._write(cut.file, actor, [Gap()])

    def take_complete(self, now: float) -> list[File]:
        """The files to which nothing more will be added."""
        complete = []
        passed = min(self._passed.values(), default=self.latest.number)
        for cut in [cut for cut in self._cuts.values() if cut.number < passed]:
            if cut.file and now <= self._cuts[cut.number + 1].deadline and self._carrier.is_owed_to(cut.file):
                break
            del self._cuts[cut.number]
            if cut.file:
                complete.append(cut.file)
        return complete

    def take_all(self) -> list[File]:
        """At the end of the run."""
        return [cut.file for cut in self._cuts.values() if cut.file]

    def route(self, actor: str, entries: list[Entry]) -> None:
        cut = self._cuts[self._passed.get(actor, self.latest.number)]
        stretch: list[Entry] = []
        for entry in entries:
            if cut is not self.latest and (crossed := self._crossing(actor, cut, entry)):
                if cut.file:
                    self._write(cut.file, actor, stretch)
                cut = crossed
                stretch = []
                self._passed[actor] = cut.number
            if type(entry) is Held and actor in self._marked:  # so that the file begins with it
                entry = entry._replace(time_ns=min(entry.time_ns, max(cut.time_ns - 1, 0)))
            if type(entry) is Sent or type(entry) is Held:
                stretch += self._take_message(actor, entry, cut.file)
                continue
            stretch.append(entry)
            if type(entry) is Called:
                self._carrier.note_call(actor, entry, cut.file)
            elif type(entry) is Source:
                self._carrier.note_source(actor, entry)
            elif type(entry) is Rewired:
                self._carrier.note_wiring(actor, entry)
                self.topics |= {f"{actor}/{port}": schema for port, schema in entry.schemas.items()}
            elif type(entry) is Mark and actor in self._marked and entry.cut <= self.latest.number:
                self._marked[actor] = max(self._marked[actor], entry.cut)
        if cut.file:
            self._write(cut.file, actor, stretch)
        if self._marked.get(actor) == self.latest.number:
            del self._marked[actor], self._passed[actor]

    def _crossing(self, actor: str, cut: Cut, entry: Entry) -> Cut | None:
        """The later cut that lies just before this entry, if one does.

        A Mark takes a moment to come, and a recording must not miss what is sent just after it was started. So an
        actor also crosses with the message in which it asks for the cut, and with any that it sends after a start.
        """
        if type(entry) is Mark and entry.cut > cut.number:
            return self._cuts.get(entry.cut)
        if type(entry) is not Sent:
            return None
        following = self._cuts[cut.number + 1]
        if following.action and following.action == self._action_of(f"{actor}/{entry.port}", entry):
            following.time_ns = min(following.time_ns, entry.time_ns)
            return following
        return following if cut.file is None and entry.time_ns >= following.time_ns else None

    def _action_of(self, topic: str, sent: Sent) -> str | None:
        if sent.payload is not None and self.topics.get(topic, {}).get("title") == Episode.__name__:
            with suppress(KeyError, TypeError):  # a type of the user's own has that name
                return codec.decode(bytes(sent.payload))["action"]
        return None

    def _take_message(self, actor: str, entry: Sent | Held, file: File | None) -> list[Entry]:
        """The entries that stand for it in the file."""
        topic = f"{actor}/{entry.port}"
        if self._is_excluded(topic):
            self._carrier.note_sent(topic, entry.sequence, None, file)
            if type(entry) is Held:
                return []
            short = Sent(entry.port, entry.sequence)
            return [short] if entry.payload is None else [short, LeftOut(entry.port, entry.sequence, entry.time_ns)]
        if entry.payload is not None and type(entry.payload) is not bytes:  # let go of its shared memory
            entry = entry._replace(payload=bytes(entry.payload))
        self._carrier.note_sent(topic, entry.sequence, entry.payload, file)
        return [entry]
