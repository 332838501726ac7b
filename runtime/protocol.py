"""Everything that passes between processes. `transport.packing` turns each class into msgpack and back.

They are named tuples, which are several times quicker to define and to make than dataclasses. So tell them
apart by `match` or `isinstance`, and never by `==`.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from .graph import ActorSpec, EdgeKind, Plain

Address = str  # the name of a process's inbox. None is used twice in a run.
Saved = dict[str, bytes]  # each State field, packed
Routes = dict[str, Address]  # by actor
LAUNCHER: Address = "launcher"
START_GRACE = 2.0  # seconds for which a start() may go on after Halt


# Along an edge. In every packet to a worker, `actor` is the one that it is for.


class Data(NamedTuple):
    """Consecutive messages. Each output numbers its own from 1."""

    actor: str
    edge: int
    last: int
    payloads: list[bytes]
    sent_ns: int = 0  # the monotonic time on this host at which they were first sent, if that is known


class Handle(NamedTuple):
    """Where a message's large arrays lie in shared memory."""

    skeleton: bytes  # the rest of the message
    pool: int
    path: str
    slab: int
    stamp: bytes
    spans: list[tuple[int, int]]  # of each array


class SharedData(NamedTuple):
    actor: str
    edge: int
    last: int
    handle: Handle
    sent_ns: int = 0


class Ack(NamedTuple):
    actor: str
    edge: int
    last: int
    unreadable: int = 0  # a pool of shared memory that the consumer cannot open


class End(NamedTuple):
    actor: str
    edge: int
    last: int  # nothing follows this message


class Moved(NamedTuple):
    """Whatever was on its way to the peer's old process may be lost."""

    actor: str
    peer: str
    address: Address


EdgePacket = Data | SharedData | Ack | End | Moved


# From the coordinator to a worker.


class EdgeEnd(NamedTuple):
    edge: int
    port: str
    peer: str
    queue: int | None  # its length, or None for `latest`
    kind: EdgeKind = "stream"
    # At the consumer:
    gauge: int = 0
    # There, if the journal must name it, since the port alone does not tell. At the producer of answers, the asker's.
    topic: str = ""


class Wiring(NamedTuple):
    """One actor's part of the graph."""

    rank: int  # its place in the graph file
    first_gauge: int
    inputs: list[EdgeEnd]
    outputs: dict[str, list[EdgeEnd]]
    count_gauges: dict[str, int]  # by output
    edges_so_far: int  # a packet of a later edge has overtaken the news of it
    schemas: dict[str, dict[str, Plain]] | None  # of its outputs, once `apply` has changed the graph
    timing_gauges: dict[str, int] = {}  # the first of each handler's


class Load(NamedTuple):
    """Import, create and set up an actor. It gets no edges yet."""

    actor: str
    spec: ActorSpec
    rank: int
    version: int  # rises with each candidate, so that a checkpoint can say whose State it holds
    asked: list[str] | None  # in a swap, the parameters just given. Of the others it keeps those that it has too.
    routes: Routes
    is_sim: bool
    seed: int
    epoch_ns: int | None  # the monotonic time at which the run began
    graph: bytes | None  # for a logger


class Attach(NamedTuple):
    """Take the edges, and carry on from the actor's checkpoint."""

    actor: str
    reason: Literal["launch", "swap", "rollback", "restart"]
    params: dict[str, Plain]
    wiring: Wiring
    routes: Routes
    epoch_ns: int


class Rewire(NamedTuple):
    actor: str
    wiring: Wiring
    routes: Routes


class Suspend(NamedTuple):
    """The graph is about to be paused, so an actor that owns a device runs its deadlines now."""

    actor: str


class Configure(NamedTuple):
    actor: str
    params: dict[str, Plain]
    source: str  # what the user typed, for errors
    until: float  # the event loops' time after which it must not take effect


class CopyState(NamedTuple):
    actor: str


class Prepare(NamedTuple):
    """A candidate tries a copy of the State and, if it may, gets start() behind it."""

    actor: str
    time_ns: int
    state: Saved
    may_start: bool


class Pause(NamedTuple):
    """Write a checkpoint between two calls, and let go of the edges."""

    actor: str
    must_stop: bool


class Confirm(NamedTuple):
    """Probation is over."""

    actor: str


class MirrorTo(NamedTuple):
    actor: str
    shadow: Address | None


class Compare(NamedTuple):
    actor: str


class Halt(NamedTuple):
    """Stop once every input has ended, and all that it brought is handled."""

    actor: str
    cut: list[int]  # edges that nobody waits for any more


class Close(NamedTuple):
    """A crashed actor will not come back, so it ends its outputs."""

    actor: str


class Unload(NamedTuple):
    actor: str


class Tap(NamedTuple):
    """Copy a port's messages to a watcher, or with no port stop doing so."""

    actor: str
    watcher: Address
    port: str | None
    with_retained: bool = False
    is_sampled: bool = False


class Mark(NamedTuple):
    """A logger asks for all that a new file must begin with. It may be lost, or come twice."""

    actor: str
    number: int


class Note(NamedTuple):
    """A batch of the run's own journal, for a logger. It comes by no edge."""

    actor: str
    port: str
    payload: bytes


class Epoch(NamedTuple):
    epoch_ns: int


class Exit(NamedTuple):
    pass


# From a worker to the coordinator, each inside a Report.


class Loaded(NamedTuple):
    ports: dict[str, Plain]  # the schema of each
    params: dict[str, Plain]
    known_params: list[str]
    files: list[str]
    owns_device: bool
    has_stop: bool
    handlers: Sequence[str] = ()  # the methods of its inputs, timers and deadlines
    defaults: dict[str, Plain] = {}  # of its parameters, for `status`


class Declined(NamedTuple):
    """What was asked has not been done. Clients get this too."""

    cause: str
    is_bad_input: bool = False


class Configured(NamedTuple):
    params: dict[str, Plain]


class StateCopy(NamedTuple):
    time_ns: int
    state: Saved
    is_in_start: bool


class Prepared(NamedTuple):
    pass


class Paused(NamedTuple):
    pass


class Started(NamedTuple):
    """A candidate is at work."""


class Proved(NamedTuple):
    """A candidate has finished a call."""


class ReadAtStart(NamedTuple):
    """The parameters that setup() and start() have read, and so may have kept."""

    params: list[str]


class Compared(NamedTuple):
    findings: dict[str, Plain]


class Finished(NamedTuple):
    ok: bool
    result: bytes


class Crashed(NamedTuple):
    explanation: str


class Stopped(NamedTuple):
    pass


class Stack(NamedTuple):
    """Where a handler is, when the process is asked by a signal."""

    is_blocking: bool
    text: str


class Prompt(NamedTuple):
    """A debugger waits for a line from the terminal."""


Response = Loaded | Declined | Configured | StateCopy | Prepared | Paused | Compared
News = Response | Started | Proved | ReadAtStart | Finished | Crashed | Stopped | Stack | Prompt


class Report(NamedTuple):
    actor: str
    process: Address
    news: News


# Between an actor and its shadow.


class Sent(NamedTuple):
    port: str
    sequence: int
    payload: bytes


class Trace(NamedTuple):
    """A call, and what its handler saw and said."""

    method: str
    payload: bytes | None
    time_ns: int
    times: list[float]  # the answers of now()
    outputs: list[Sent]
    answers: list[bytes | None]  # to its requests. None is a timeout.
    asker: str = ""  # the topic and number of the request that it answers
    sequence: int = 0


class Follow(NamedTuple):
    actor: str
    sender: Address
    time_ns: int
    state: Saved


class Mirror(NamedTuple):
    actor: str
    trace: Trace
    size: int


class MirrorParams(NamedTuple):
    actor: str
    params: dict[str, Plain]


class Abandon(NamedTuple):
    actor: str
    cause: str


class CaughtUp(NamedTuple):
    actor: str
    shadow: Address
    size: int


ToShadow = Follow | Mirror | MirrorParams | Abandon | Compare
Order = Suspend | Configure | CopyState | Pause | Confirm | MirrorTo | Note | Halt | Close
ToLiveActor = EdgePacket | Rewire | Order | CaughtUp | Mark
ToActor = Load | Prepare | Attach | Unload | Tap | ToShadow | ToLiveActor


# From one of an actor's processes to the next, through its checkpoint file.


class Due(NamedTuple):
    period_ns: float
    time_ns: int | None


class Progress(NamedTuple):
    taken: dict[int, list[int]]  # for each input edge, the number of the last message handled, and the drops
    alarms: dict[str, Due]


class Commit(NamedTuple):
    """A step that counts wholly or not at all."""

    version: int
    code: int  # a checksum of the actor's source
    outputs: list[Sent]
    acknowledged: dict[int, int]  # for each edge that leaves the actor, the last message that it cannot need again
    finished: Finished | None
    progress: Progress | None  # None in the middle of a handler
    state: Saved | None  # the fields that have changed
    trace: Trace | None


# The sim clock's rounds.


class Envelope(NamedTuple):
    rank: int  # of the sender
    address: Address
    packet: ToActor | Report


class Round(NamedTuple):
    packets: list[ToActor]
    alone_until_ns: int | None  # no other process has work until after this time, so this one may go on by itself


class Idle(NamedTuple):
    process: Address
    sent: list[Envelope]
    next_alarm_ns: int | None


# Between a client and the coordinator.


class Status(NamedTuple):
    pass


class Stop(NamedTuple):
    when_idle: bool = False  # only lift `Options.is_attended`


class Wait(NamedTuple):
    """Send the run's outcome to the watcher, when there is one."""

    watcher: Address
    pid: int


class Send(NamedTuple):
    port: str  # ACTOR/INPUT
    payload: bytes
    class_name: str  # of the message, if it was a dataclass


class Ask(NamedTuple):
    port: str
    payload: bytes
    class_name: str
    until: float  # the monotonic time after which nobody waits for the answer


class Listen(NamedTuple):
    """Send a topic's messages to the watcher, by way of an edge. Then Done, or Declined, says that they have ended."""

    topic: str
    watcher: Address
    pid: int
    is_latest: bool


class Heard(NamedTuple):
    """A listener has read so many more bytes. One that wants the latest gets that, and then this packet back."""

    watcher: Address
    size: int


class FindLogger(NamedTuple):
    may_add: bool


class Echo(NamedTuple):
    topic: str
    watcher: Address
    pid: int
    is_sampled: bool = False  # only so many messages that the sender does not feel it, and always the last


class SetParams(NamedTuple):
    actor: str
    params: dict[str, Plain]
    source: str


class Swap(NamedTuple):
    actor: str
    use: str | None  # with none, its file is loaded again
    folder: str
    params: dict[str, Plain]
    probation: float
    timeout: float
    as_shadow: bool = False


class Findings(NamedTuple):
    actor: str


class Promote(NamedTuple):
    actor: str
    probation: float


class Discard(NamedTuple):
    actor: str


class Standby(NamedTuple):
    """Get new code ready for Promote. Its ports may differ."""

    actor: str
    spec: ActorSpec
    timeout: float


class Declared(NamedTuple):
    """What an actor's class says, as the file now has it."""

    ports: dict[str, Plain]
    defaults: dict[str, Plain]
    read_at_start: list[str]


class Apply(NamedTuple):
    graph: bytes
    declared: dict[str, Declared]
    probation: float
    timeout: float
    is_dry_run: bool


ActorCommand = SetParams | Swap | Standby | Findings | Promote | Discard
Command = Status | Stop | Wait | Send | Ask | Listen | Heard | FindLogger | Echo | Apply | ActorCommand


class Request(NamedTuple):
    client: Address
    command: Command


class Done(NamedTuple):
    answer: dict[str, Plain]


class Echoed(NamedTuple):
    sequence: int
    time_ns: int
    payload: bytes

    @property
    def size(self) -> int:
        """The bytes of memory that it takes while it waits to be read."""
        return len(self.payload) + 200


Reply = Done | Declined
Packet = ToActor | Epoch | Exit | Round | Report | Idle | Request | Reply | Echoed | Heard


# Between hosts. Letters are cut into pieces, and each piece or beat travels in a frame.


class Ready(NamedTuple):
    pass


class Ended(NamedTuple):
    outcome: bytes
    finisher: str | None
    dead: list[str]


Letter = Data | Ack | End | Moved | Mark | Ready | Epoch | Ended  # nothing that loads code ever crosses


class Piece(NamedTuple):
    number: int
    lane: int
    data: bytes
    is_last: bool  # of its letter


class Receipt(NamedTuple):
    number: int


class Beat(NamedTuple):
    received: int
    time_ns: int
    echo: list[int] | None  # the other's time of its last beat, and ours of that beat's arrival


class Frame(NamedTuple):
    host: str
    layout: bytes  # a checksum of the graph
    run: bytes
    content: Piece | Receipt | Beat
