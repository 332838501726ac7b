"""A graph that has passed its checks, as plain data that any process can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:  # what YAML and msgpack can hold
    Plain: TypeAlias = bool | int | float | str | bytes | Sequence["Plain"] | Mapping[str, "Plain"] | None
else:
    Plain = object

EdgeKind = Literal["stream", "request", "answer"]
DEFAULT_QUEUE = 256
SHIPPED = "funnelflow.actors."  # the start of a shipped actor's `use`
RECORDER = "funnelflow.runtime:Recorder"
OUTSIDE = "@outside"  # the actor that seems to send what comes from a script or a shell
LISTENER = "@listener"  # and the one that hears for them
JOURNAL = "~journal"  # the output on which each actor's process tells the logger what it did


@dataclass(frozen=True)
class ActorSpec:
    use: str
    folder: str  # where `use` was written. Empty for an installed module.
    params: dict[str, Plain]
    process: str = ""
    host: str = ""
    owns_device: bool = False
    on_failure: Literal["stop", "restart"] = "stop"
    hang_after: float | None = 10.0
    max_restarts: int = 5
    python: str = ""  # its own interpreter
    env: dict[str, str] = field(default_factory=dict)

    @property
    def is_apart(self) -> bool:
        """Whether it needs a process that is started for it."""
        return bool(self.python or self.env)

    @property
    def path(self) -> Path | None:
        return Path(self.folder) if self.folder else None


@dataclass(frozen=True)
class Edge:
    topic: str  # ACTOR/PORT
    consumer: str
    port: str
    queue: int | None  # its length, or None for `latest`
    kind: EdgeKind = "stream"

    @property
    def producer(self) -> str:
        return self.topic.partition("/")[0]

    @property
    def output(self) -> str:
        return self.topic.partition("/")[2]


@dataclass(frozen=True)
class Graph:
    actors: dict[str, ActorSpec]
    edges: list[Edge]
    topics: dict[str, dict[str, Any]]  # each output's schema
    clock: Literal["real", "sim"] = "real"
    seed: int = 0
    args: dict[str, Plain] = field(default_factory=dict)  # for the record: the actors have them already
    retained: list[str] = field(default_factory=list)  # for the record: the topics that keep their last message

    def processes(self) -> list[list[str]]:
        """The actors of each process. Shipped ones share theirs under the sim clock, where that changes no message."""
        groups: dict[str, list[str]] = {}
        for name, spec in self.actors.items():
            needs_own = spec.is_apart or spec.owns_device or spec.on_failure == "restart"
            is_shared = self.clock == "sim" and spec.use.startswith(SHIPPED) and not needs_own
            groups.setdefault(spec.process or ("/" if is_shared else f"/{name}"), []).append(name)
        return list(groups.values())

    def outputs(self, actor: str) -> list[str]:
        return [topic.partition("/")[2] for topic in self.topics if topic.startswith(f"{actor}/")]

    def loggers(self) -> set[str]:
        return {edge.consumer for edge in self.edges if edge.output == JOURNAL}

    def upstream_first(self, head: str | None) -> list[str]:
        """The actors, each before those it sends to. A cycle has no such order: it is opened at `head`."""
        consumers: dict[str, list[str]] = {name: [] for name in self.actors}
        for edge in self.edges:
            consumers[edge.producer] += [] if edge.kind == "answer" else [edge.consumer]
        seen: set[str] = set()
        order: list[str] = []
        path = [("", iter([head, *self.actors] if head else self.actors))]
        while path:  # depth first, with no recursion: a chain may be longer than Python's stack
            if name := next((name for name in path[-1][1] if name not in seen), None):
                seen.add(name)
                path.append((name, iter(consumers[name])))
            else:
                order.append(path.pop()[0])
        return order[-2::-1]
