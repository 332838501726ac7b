"""One run of a graph: start its processes, wait for its end, and wind it down. All the coordinator's I/O is here."""

import asyncio
import signal
import time
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING, Any

from .. import protocol as p
from ..classes.instance import explain_crash
from ..clock.rounds import Rounds
from ..graph import ActorSpec, Graph
from ..messages import codec
from ..problems import BadInput
from ..recording import entries
from ..transport import registry
from ..transport.endpoint import Endpoint
from .commands import Commands
from .events import Fail
from .layout import Layout
from .options import GATEWAY, Options
from .pauses import Pauses
from .processes import Processes
from .status import StatusBoard
from .supervisor import Supervisor, describe_deadlock
from .table import ActorTable

if TYPE_CHECKING:
    from .gateway import Gateway

INSPECT_EVERY = 0.25
STOP_WITHIN = 3.0  # seconds for the queues to empty, when the run is stopped or has failed
ABORT_WITHIN = 1.0  # seconds for stop(), of an actor that has not stopped in time
EXIT_WITHIN = 2.0  # seconds, after which a process that has no actors left is killed


@dataclass
class Outcome:
    ok: bool = True
    reason: str = ""  # finished, duration, idle, stopped or crashed
    result: dict[str, Any] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)  # by ACTOR/INPUT
    unrecorded: int = 0  # messages that the logger could not write
    timing: dict[str, Any] = field(default_factory=dict)  # by ACTOR/HANDLER


class Launcher:
    def __init__(self, graph: Graph, options: Options, processes: Processes) -> None:
        self._options = options
        self.processes = processes
        self._loop = asyncio.get_running_loop()
        self.endpoint = Endpoint(processes.folder, p.LAUNCHER, self.break_down)
        self.endpoint.receive = self._receive
        processes.on_exit = self._process_exited
        self._table = ActorTable(Layout(graph, processes.folder), self, options.record)
        self._board = StatusBoard(self._table)
        self._supervisor = Supervisor(self._table, self, self._ask_for_stacks, options.duration)
        self.pauses = Pauses(self._table, self._supervisor, processes, self.endpoint, holds_clock=not options.share)
        self._commands = Commands(self._table, self, self._status, options.is_attended)
        self.name = ""
        self._outcome = Outcome()
        self.last_status: dict[str, p.Plain] | None = None  # once the run is over
        self._bad_input: str | None = None
        self._finisher: str | None = None
        self._give_up_at: float | None = None
        self._is_impatient = False  # the user has asked a second time for the run to stop
        self._aborted: set[p.Address] = set()
        self._is_closed = False
        self._changed = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._rounds: Rounds | None = None
        self._gateway: Gateway | None = None

    async def run(self, abort_own_actors: Callable[[], Coroutine[Any, Any, None]] | None = None) -> Outcome:
        """Raises BadInput if the name is taken, or an actor's setup() does."""
        options = self._options
        lock = None
        outcome = None
        try:
            if options.name:
                self.name, lock = registry.claim(self.processes.folder, options.name, options.exact_name)
            self._load()
            self._tasks.append(asyncio.create_task(self._begin()))
            await self._until(lambda: self._outcome.reason)
            await self._wait_for_actors_to_stop()
            if self._bad_input:
                raise BadInput(None, self._bad_input)
            self._judge_recording()
            self._outcome.timing = self._board.timing()
            self.last_status = self._status()
            outcome = replace(self._outcome, errors=list(self._outcome.errors), dropped=self._board.dropped())
            return outcome
        finally:
            self._commands.close(vars(outcome) if outcome else None)
            await self._clean_up(abort_own_actors)
            if lock:
                lock.close()

    def stop(self) -> None:
        """End the run in good order. A second call gives up waiting."""
        self._is_impatient = self._give_up_at is not None
        self._give_up_at = self._loop.time() + (0 if self._is_impatient else STOP_WITHIN)
        self._end("stopped")

    def look_again(self) -> None:
        if self._rounds:
            self._rounds.look_again()

    @property
    def epoch_ns(self) -> int | None:
        return self._table.epoch_ns

    def now(self) -> float | None:
        """On the run's clock, once it has begun."""
        if self._rounds:
            return self._rounds.time_ns / 1e9
        epoch_ns = self._table.epoch_ns
        return None if epoch_ns is None else (time.monotonic_ns() - epoch_ns - self.pauses.paused_ns) / 1e9

    def break_down(self, error: Exception) -> None:
        self.fail(Fail(f"the runtime cannot go on:\n{explain_crash(error)}"))

    # The steps.

    def _load(self) -> None:
        table = self._table
        remote = set[str]()
        if self._options.share:
            from .gateway import Gateway

            self._gateway = Gateway(table, self._options.share, self)
            remote = set(self._gateway.remote)
        for names in table.layout.graph.processes():
            if not remote.issuperset(names):
                table.routes |= dict.fromkeys(names, self.provide(table.layout.graph.actors[names[0]]))
        table.routes |= dict.fromkeys(remote, GATEWAY)
        table.load(name for name in table.layout.graph.actors if name not in remote)

    async def _begin(self) -> None:
        table = self._table
        duration = self._options.duration
        await self._until(lambda: not table.loading)
        epoch_ns = await self._gateway.meet() if self._gateway and not self._outcome.reason else time.monotonic_ns()
        if self._outcome.reason:
            return
        if table.layout.graph.clock == "sim":
            until_ns = None if duration is None else round(duration * 1e9)
            self._rounds = Rounds(self.endpoint, table.layout.mapped, until_ns, self._is_time_held, self._at_rest)
        elif duration is not None:
            self._loop.call_soon(self._end_at, duration)
        table.begin(epoch_ns)
        if self._options.watch:
            self._tasks.append(asyncio.create_task(self._commands.swap_on_save()))
        while True:
            self._board.sample(self.now() or 0.0)
            if not self.pauses.is_at_prompt:
                self._supervisor.inspect()
            self._commands.forget_clients_that_have_gone()
            await asyncio.sleep(INSPECT_EVERY)

    async def _wait_for_actors_to_stop(self) -> None:
        """Once their time is up, only the loggers are waited for, since the disk may be slow."""
        table = self._table
        loggers = table.layout.graph.loggers()
        if await self._wait_for(table.actors.keys(), lambda: self._loop.time() > (self._give_up_at or inf)):
            return
        if late := table.unstopped - loggers:
            self._outcome.errors.append(f"{table.first_unstopped()} did not stop in time, so its queue was cut short")
            self._note_ending()
        homes = {table.routes[name] for name in late}
        if not (writing := table.unstopped & loggers):
            return
        if not self._is_impatient and homes.isdisjoint(table.routes[name] for name in writing):
            if not await self._abort(homes) or (late and self._rounds):  # whose last round is never delivered
                self._outcome.errors.append("the recording may lack the last messages of those actors")
                self._outcome.ok = False
            table.give_up_on(late)
            if await self._wait_for(writing, lambda: self._is_impatient):
                return
        self._outcome.errors.append("the logger was not waited for, so the recording may be cut short")
        self._outcome.ok = False

    async def _wait_for(self, names: Collection[str], has_given_up: Callable[[], bool]) -> bool:
        """Returns whether these actors have stopped."""

        def have_stopped() -> bool:
            return self._table.unstopped.isdisjoint(names)

        while not have_stopped() and not has_given_up():
            if self._gateway:
                self._table.give_up_on(self._gateway.unreachable())
            with suppress(TimeoutError):
                await asyncio.wait_for(self._until(have_stopped), 0.05)
        return have_stopped()

    async def _abort(self, homes: set[p.Address]) -> bool:
        """Have the actors of these processes go straight to stop(), and kill any that do not. True if all did."""
        self._aborted = homes
        for process in homes:
            self.processes.signal(process, signal.SIGTERM)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._until(lambda: not any(map(self.processes.is_alive, homes))), ABORT_WITHIN)
        stuck = list(filter(self.processes.is_alive, homes))
        for process in stuck:
            self.processes.signal(process, signal.SIGKILL)
        return not stuck

    def _judge_recording(self) -> None:
        """A run whose recording is not whole is no success."""
        outcome = self._outcome
        outcome.unrecorded = self._board.unrecorded()
        restarted = [name for name, actor in self._table.actors.items() if actor.is_logger and actor.restarts]
        outcome.errors += [f"{name} was restarted, so the recording has a gap" for name in restarted]
        if outcome.unrecorded or restarted:
            outcome.ok = False

    async def _clean_up(self, abort_own_actors: Callable[[], Coroutine[Any, Any, None]] | None) -> None:
        self._is_closed = True
        for task in self._tasks:
            task.cancel()
        if self._gateway:
            await self._gateway.close()
        if abort_own_actors:
            await abort_own_actors()
        await self.processes.close(grace=0 if self._table.epoch_ns is None else ABORT_WITHIN)
        self.endpoint.close()

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    # Endings.

    def _end(self, reason: str) -> None:
        if not self._outcome.reason:
            self._outcome.reason = reason
            self._supervisor.ending_since = time.monotonic()
            self._note_ending()
            self._table.wind_down(self._finisher)
            self._commands.wind_down()
            if self._gateway:
                self._gateway.tell_all(p.Ended(codec.encode(self._outcome), self._finisher, sorted(self._table.gone)))
        self._changed.set()

    def _note_ending(self) -> None:
        outcome = self._outcome
        self._table.note(entries.Ended(self._table.now_ns(), outcome.reason, outcome.ok, outcome.errors))

    def _end_at(self, duration: float) -> None:
        if (left := duration - (self.now() or 0.0)) > 0:
            self._loop.call_later(left, self._end_at, duration)
        else:
            self._end("duration")

    def ended_elsewhere(self, host: str, ended: p.Ended) -> None:
        self._table.give_up_on(ended.dead)
        self._give_up_at = self._give_up_at or self._loop.time() + 3 * STOP_WITHIN
        if not self._outcome.reason:
            theirs = Outcome(**codec.decode(ended.outcome))
            self._finisher = ended.finisher
            self._outcome = replace(theirs, reason="", errors=[f"on host {host}, {error}" for error in theirs.errors])
            self._end(theirs.reason)

    def _finished(self, name: str, finished: p.Finished) -> None:
        outcome = self._outcome
        if self._finisher is None and outcome.reason in ("", "duration", "idle", "stopped"):
            outcome.result = codec.decode(finished.result)
            outcome.ok = finished.ok and not outcome.errors
            self._finisher = "" if outcome.reason else name
            self._end("finished")

    def _is_time_held(self) -> bool:
        return bool(self._table.holding_time) or self._commands.listeners.is_behind

    def _at_rest(self) -> None:
        assert self._rounds
        if self._outcome.reason:
            return
        if cycle := self._supervisor.full_cycle():
            self.fail(Fail(describe_deadlock(cycle)))
        elif self._rounds.time_ns == self._rounds.until_ns:
            self._end("duration")
        elif not self._commands.is_attended:
            self._end("idle")

    # What reaches the launcher.

    def _receive(self, packet: p.Idle | p.Report | p.Request | p.EdgePacket) -> None:
        match packet:
            case _ if self._is_closed and not isinstance(packet, p.Request):
                pass
            case p.Idle():
                assert self._rounds
                self._rounds.idle(packet)
            case p.Report(name, _, p.Finished() as finished):
                self._finished(name, finished)
            case p.Report(name, _, p.Stack() as stack):
                self._supervisor.hear_stack(name, stack)
            case p.Report(_, process, p.Prompt()):
                self.pauses.relay_line(process)
            case p.Report():
                self._table.tell(packet.actor, packet)
            case _:
                self._commands.receive(packet)

    def _status(self) -> dict[str, p.Plain]:
        now = self.now() or 0.0
        actors = self._board.describe(now, self.processes.pids)
        links = {"links": self._gateway.status()} if self._gateway else {}
        return {"name": self.name, "clock": self._table.layout.graph.clock, "time": now, "actors": actors, **links}

    def _process_exited(self, process: p.Address, how: str) -> None:
        if not self._is_closed:
            self.endpoint.drain()
            self.endpoint.forget(process)
            self.pauses.close_prompt(process)
            if process in self._aborted:
                self.changed()
            else:
                self._table.exited(process, how, self._supervisor.verdicts.pop(process, {}))
            if self._rounds:
                self._rounds.exited(process)

    def _ask_for_stacks(self, process: p.Address) -> None:
        self.processes.signal(process, signal.SIGUSR1)

    # The table's `System`.

    def monotonic(self) -> float:
        return time.monotonic()

    def loop_time(self) -> float:
        return self._loop.time()

    def call_later(self, seconds: float, callback: Callable[[], None]) -> None:
        def fire(set_at: float) -> None:
            if self.pauses.is_at_prompt or self.pauses.prompt_closed_at > set_at:  # that time did not count
                self.call_later(max(seconds, 0.1), callback)
            elif not self._is_closed:
                callback()

        self._loop.call_later(seconds, fire, time.monotonic())

    def provide(self, spec: ActorSpec) -> p.Address:
        return self.processes.provide(spec, is_launch=self._table.epoch_ns is None)

    def spawn(self, process: p.Address, spec: ActorSpec) -> None:
        self.processes.spawn(process, spec)

    def kill(self, process: p.Address) -> None:
        if process == self.processes.own and (verdicts := self._supervisor.verdicts.pop(process, None)):
            self.fail(Fail("\n".join(verdicts.values())))
        self.processes.signal(process, signal.SIGKILL)

    def ask_to_exit(self, process: p.Address) -> None:
        if process != self.processes.own:
            self.endpoint.send(process, p.Exit())
            self.call_later(EXIT_WITHIN, lambda: self.kill(process))

    def send(self, process: p.Address, packet: p.ToActor | p.Epoch) -> None:
        if process == GATEWAY or self.processes.is_alive(process):
            self.endpoint.send(process, packet)

    def send_in_step(self, process: p.Address, packet: p.ToActor) -> None:
        if process == p.LAUNCHER:  # for an actor that stands in for the outside
            assert isinstance(packet, p.Moved)
            self._commands.receive(packet)
        elif self._rounds:
            self._rounds.send(process, packet)
        else:
            self.send(process, packet)

    def fail(self, failure: Fail) -> None:
        if failure.is_bad_input:
            self._bad_input = self._bad_input or failure.error
        self._outcome.errors.append(failure.error)
        self._outcome.ok = False
        self._give_up_at = self._give_up_at or self._loop.time() + STOP_WITHIN
        self._end("crashed")

    def changed(self) -> None:
        self._changed.set()
