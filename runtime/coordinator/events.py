"""What can happen to an actor's lifecycle, and what it may ask to have done."""

from typing import Literal, NamedTuple

from ..graph import ActorSpec
from ..protocol import ActorCommand, Address, Reply, Report, ToActor


class Begin(NamedTuple):
    """Every actor is loaded."""


class Asked(NamedTuple):
    ticket: int
    command: ActorCommand


class Exited(NamedTuple):
    process: Address
    how: str  # as in "was killed by SIGKILL"
    verdict: str | None = None  # why the supervisor killed it, if this actor was the cause


class TimeUp(NamedTuple):
    timer: int


class WindDown(NamedTuple):
    """The run is ending. This comes again whenever another edge is cut."""

    cut: list[int]


class Verdict(NamedTuple):
    """On new code that is part of a larger change, and whose probation has no end of its own."""

    refusal: str | None


class Supervise(NamedTuple):
    hang_after: float | None
    max_restarts: int


Event = Verdict | Supervise | Begin | Asked | Report | Exited | TimeUp | WindDown


class StartProcess(NamedTuple):
    """And load the actor in it."""

    process: Address
    spec: ActorSpec
    version: int
    asked: list[str] | None


class Kill(NamedTuple):
    process: Address


class Release(NamedTuple):
    """The actor has left this process, which ends if no other is in it."""

    process: Address


class Tell(NamedTuple):
    process: Address
    packet: ToActor


class Move(NamedTuple):
    """Give this process the actor's edges, and tell its neighbours."""

    process: Address
    reason: Literal["launch", "swap", "rollback", "restart"]
    spec: ActorSpec
    cause: str = ""  # of a rollback: how the new code has failed


class Answer(NamedTuple):
    ticket: int
    reply: Reply


class SetTimer(NamedTuple):
    timer: int
    seconds: float


class Log(NamedTuple):
    text: str


class Fail(NamedTuple):
    """End the run with this error."""

    error: str
    is_bad_input: bool = False


class Gone(NamedTuple):
    """Nobody may wait for this actor any more."""


Effect = StartProcess | Kill | Release | Tell | Move | Answer | SetTimer | Log | Fail | Gone
