"""A shadow is shown each call of the live actor, and what came of it. It makes the call too, and compares."""

import asyncio
from collections.abc import Callable
from itertools import zip_longest

from ..classes.background import start_unowned
from ..classes.instance import Instance
from ..classes.logs import speaker
from ..messages.compare import Comparison
from ..problems import BadInput, Refused
from ..protocol import (
    Abandon,
    Address,
    CaughtUp,
    Compare,
    Compared,
    Declined,
    Follow,
    Mirror,
    MirrorParams,
    Sent,
    ToShadow,
    Trace,
)
from ..transport.edges import WINDOW_BYTES
from .calls import Muted
from .loaded import LoadedActor

BACKLOG = 10_000  # calls that a shadow may fall behind
ASIDE = "(aside)"  # in place of a method, in a trace that only says on which port a task or a thread has sent
FROM_TASKS = "it is sent from a task or a thread, whose messages cannot be paired with the other side's"


class Mirroring:
    """The live actor's side. It never waits for the shadow."""

    def __init__(self, loaded: LoadedActor, shadow: Address) -> None:
        self.shadow = shadow
        self._name = loaded.name
        self._clock = loaded.process.clock
        self._calls = 0  # that the shadow has yet to make
        self._bytes = 0
        self._aside_ports: set[str] = set()
        self._has_given_up = False
        try:
            self.send(Follow(self._name, self._clock.endpoint.address, self._clock.now_ns(), loaded.instance.save()))
        except Refused as refusal:
            self._give_up(str(refusal))

    def show(self, trace: Trace) -> None:
        size = len(trace.payload or b"") + sum(len(sent.payload) for sent in trace.outputs)
        self._calls += 1
        self._bytes += size
        if self._calls > BACKLOG or self._bytes > 2 * WINDOW_BYTES:
            self._give_up("it could not keep up with the live inputs")
        self.send(Mirror(self._name, trace, size))

    def show_aside(self, port: str) -> None:
        """A task or a thread has sent on this port."""
        if port not in self._aside_ports:
            self._aside_ports.add(port)
            self.show(Trace(ASIDE, None, 0, [], [Sent(port, 0, b"")], []))

    def caught_up(self, size: int) -> None:
        self._calls -= 1
        self._bytes -= size

    def send(self, packet: ToShadow) -> None:
        if not self._has_given_up:
            self._clock.endpoint.send(self.shadow, packet)

    def _give_up(self, cause: str) -> None:
        self.send(Abandon(self._name, cause))
        self._has_given_up = True


class _Watched(Muted):
    """Also tells of what the candidate's tasks send."""

    def __init__(self, instance: Instance, on_aside: Callable[[str], None]) -> None:
        super().__init__(instance)
        self._on_aside = on_aside

    async def _take_note(self, port: str, payload: bytes) -> None:
        if self._instance.background.is_aside():
            self._on_aside(port)
        await super()._take_note(port, payload)


class Shadow:
    """The candidate's side. It takes packets in the order in which they came."""

    def __init__(self, loaded: LoadedActor) -> None:
        self._loaded = loaded
        self._comparison = Comparison()
        self._muted = _Watched(loaded.instance, self._note_aside)
        self._sender: Address = ""
        self._packets: asyncio.Queue[ToShadow | None] = asyncio.Queue()
        self._task = start_unowned(self._run())
        self._start: Trace | None = None
        self._has_followed = False

    def receive(self, packet: ToShadow) -> None:
        self._packets.put_nowait(packet)

    def leave(self) -> None:
        while not self._packets.empty():
            self._packets.get_nowait()
        self._packets.put_nowait(None)

    async def left(self) -> Trace | None:
        """Until the call in hand has ended. Returns the call of start(), unless it must be made again."""
        await self._task
        if not self._has_followed:
            return self._loaded.settle_early_start()
        if self._start is None:
            self._loaded.instance.background.cancel_tasks()
        self._loaded.instance.forget_state()
        return self._start

    async def _run(self) -> None:
        speaker.set(self._loaded.name)
        try:
            while (packet := await self._packets.get()) is not None:
                await self._take(packet)
        except (Refused, BadInput) as error:
            self._loaded.respond(Declined(str(error)))
            await asyncio.Event().wait()  # it must not be promoted, and the coordinator ends this process

    async def _take(self, packet: ToShadow) -> None:
        loaded = self._loaded
        match packet:
            case Follow(_, sender, time_ns, state):
                self._sender = sender
                self._start = loaded.settle_early_start()
                self._has_followed = True
                loaded.instance.adopt(state)
                if self._start is None:
                    await loaded.refuse_on_crash("start", self._muted.repeat(Trace("start", None, time_ns, [], [], [])))
            case Mirror(_, theirs, size):
                if theirs.method == ASIDE:
                    self._note_aside(theirs.outputs[0].port)
                else:
                    self._compare(theirs, await loaded.refuse_on_crash(theirs.method, self._muted.repeat(theirs)))
                endpoint = loaded.process.clock.endpoint
                endpoint.send(self._sender, CaughtUp(loaded.name, endpoint.address, size))
            case MirrorParams(_, params):
                known = loaded.instance.interface.params
                loaded.set_params({name: value for name, value in params.items() if name in known}, "set")
            case Abandon(_, cause):
                raise Refused(cause)
            case Compare():
                loaded.respond(Compared(self._comparison.report()))

    def _note_aside(self, port: str) -> None:
        self._comparison.uncompared[f"{self._loaded.name}/{port}"] = FROM_TASKS

    def _compare(self, theirs: Trace, ours: Trace) -> None:
        interface = self._loaded.instance.interface
        for port in interface.outputs | interface.answers:
            schema = interface.outputs[port].schema if port in interface.outputs else None
            sides = ([sent.payload for sent in trace.outputs if sent.port == port] for trace in (theirs, ours))
            for before, after in zip_longest(*sides):
                self._comparison.add(theirs.time_ns / 1e9, f"{self._loaded.name}/{port}", before, after, schema=schema)
