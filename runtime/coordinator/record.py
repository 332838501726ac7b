"""All that the coordinator knows of one actor. Only `lifecycle` and `swap` change it."""

from collections import deque
from collections.abc import Callable
from math import inf

from .. import protocol as p
from ..graph import ActorSpec
from ..messages.params import merge_setting
from . import events as e
from .steps import ON_PROBATION, Candidate, Peers, Step


class ActorRecord:
    def __init__(self, name: str, rank: int, spec: ActorSpec, process: p.Address, is_logger: bool = False) -> None:
        """The actor is being loaded in `process`."""
        self.name = name
        self.spec = spec
        self.is_logger = is_logger
        self.step = Step.LOADING
        self.process: p.Address | None = process  # of the code in `spec`. On probation it waits there, paused.
        self.facts: p.Loaded | None = None
        self.read_at_start: list[str] = []  # the parameters that its setup() and start() have read
        self.candidate: Candidate | None = None
        self.find_peers: Callable[[], Peers | None] = lambda: None
        self.restarts = self.swaps = 0
        self.has_failed = False
        self._rank = rank
        self.processes = 0
        self.version = 0
        self.current: e.Asked | None = None  # the command under way, until it is answered
        self.waiting: deque[e.Asked] = deque()
        self.is_stuck = False  # the step has outlasted a command's patience
        self.shadow_failure = ""
        self.cut: list[int] | None = None  # once the run is ending
        self.timer = 0
        self.now = 0.0
        self.effects: list[e.Effect] = []

    @property
    def working_process(self) -> p.Address | None:
        return self.candidate.process if self.candidate and self.step in ON_PROBATION else self.process

    def merged(self, params: dict[str, p.Plain]) -> dict[str, p.Plain]:
        return {name: merge_setting(self.spec.params.get(name), value) for name, value in params.items()}

    def answer(self, reply: p.Reply) -> None:
        if asked := self.current:
            self.current = None
            self.do(e.Answer(asked.ticket, reply))

    def go(self, step: Step, *effects: e.Effect, seconds: float = inf) -> None:
        """Enter a step, with a limit to its time."""
        self.step = step
        self.is_stuck = False
        self.timer = self.timer + 1
        self.do(*effects, *([] if seconds == inf else [e.SetTimer(self.timer, seconds)]))

    def do(self, *effects: e.Effect) -> None:
        self.effects += effects

    def tell_actor(self, packet: p.ToActor) -> None:
        if self.process:
            self.do(e.Tell(self.process, packet))

    def new_process(self) -> p.Address:
        self.processes += 1
        return f"{self._rank}.{self.processes}"
