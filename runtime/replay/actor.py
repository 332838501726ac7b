"""Playing one actor's journal back to it, and comparing what it says with what it said."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

from ..classes.instance import Instance, explain_crash
from ..messages import codec
from ..messages.compare import Comparison
from ..recording import entries as e
from ..recording.items import Message
from ..worker.calls import Call, SingleCall, serve
from .call import Ending, RecordedCall
from .code import CodeFinder
from .history import History
from .instances import Instances

CANCEL_WITHIN = 10.0  # real seconds, for the actor to cancel a request as it did then

# Why messages were not compared.
FROM_TASKS = "its messages came from its tasks or threads, which a replay cannot bring about"
IN_GAP = "the recording lacks its inputs or its State"
IN_START = "it was in the middle of a call, such as a start() that loops, for all of this file"


@dataclass(frozen=True)
class Shared:
    """What the actors of one replay share."""

    comparison: Comparison
    start_ns: int
    end_ns: float
    pace: Callable[[int], Awaitable[None]]
    hear: Callable[[Message], None]
    notes: list[str]
    missed: dict[str, str] = field(default_factory=dict)  # by actor: why some of its messages were not compared


class _EndOfCall(BaseException):
    """The recorded call never returned, and it has now done all that it did then."""


class ActorReplay(SingleCall):
    """The feed that takes an actor's calls from a recording."""

    def __init__(self, code: CodeFinder, history: History, shared: Shared, resume_ns: int | None) -> None:
        """With `resume_ns`, nothing runs before the snapshot of that time."""
        self._code = code
        self._name = code.name
        self._history = history
        self._shared = shared
        self._instances = Instances(code, history.retained_inputs, resume_ns)
        self._is_over = False
        self._source: e.Source | None = None  # of the next call's message, if it is named

        self._recorded = RecordedCall(history, self._skip_aside)  # the call under way
        self._time_ns = 0
        self._is_start = False
        self._cancels_in_time = True

        self._sequences: dict[str, int] = defaultdict(int)
        self._sent_aside = 0
        self._sent_early = 0  # at the start of an episode, before the logger's word had reached it
        self._gap_times: list[float] = []

    async def play(self) -> None:
        while not self._is_over and (entry := self._history.pop()) is not None:
            match entry:
                case e.Called():
                    await self._on_call(entry)
                case e.Source():
                    self._source = entry
                case e.Aside():
                    self._skip_aside()
                case e.Sent():
                    self._on_sent(entry)
                case e.Done() | e.Returned() | e.Now():  # which are many, and say nothing here
                    pass
                case _:
                    if isinstance(entry, e.Gap):
                        self._source = None
                        self._note_gap()
                    await self._instances.follow(entry)
                    if self._instances.is_in_step and self._shared.missed.get(self._name) == IN_START:
                        del self._shared.missed[self._name]
        self._instances.let_go()
        self._add_notes()

    @property
    def _instance(self) -> Instance | None:
        return self._instances.current

    # What the actor calls.

    def now(self) -> float:
        if not self._is_aside() and (time := self._recorded.take_time()) is not None:
            return time
        return self._time_ns / 1e9

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        if not self._is_aside():
            self._compare("(finish)", self._recorded.take_finish(), codec.encode({"ok": ok, "result": result}))

    def publish(self, port: str, message: Any) -> Coroutine[Any, Any, None]:
        return self._send(port, codec.encode(message))

    def ask(self, port: str, message: Any, timeout: float) -> Awaitable[bytes | None]:
        return self._ask(port, codec.encode(message), timeout)

    async def _send(self, port: str, payload: bytes) -> None:
        await self._hold_if_aside()
        await self._say(port, payload, self._recorded.take_send(port))
        if self._is_start and self._recorded.is_cut_here():
            raise _EndOfCall

    async def _ask(self, port: str, payload: bytes, timeout: float) -> bytes | None:
        await self._hold_if_aside()
        recorded = self._recorded
        request = recorded.take_request(port)
        if request is None and self._is_start and recorded.is_cut_here():
            raise _EndOfCall
        if request is None or request.sequence:  # else it found no room, and never left
            await self._say(port, payload, request and request.sequence)
        if request is None:
            return None
        if isinstance(request.outcome, e.Cancelled):
            return await self._wait_to_be_cancelled(timeout)
        if request.outcome.answer is False:
            raise _EndOfCall
        if self._instance and self._instance.background.tasks:
            await recorded.wait_for_turn(request)
        return request.outcome.answer

    async def _wait_to_be_cancelled(self, timeout: float) -> None:
        """If it is not, the code has changed, and the request times out."""
        if self._is_start and self._recorded.is_cut_here():  # it was the runtime that cancelled it
            raise _EndOfCall
        await asyncio.sleep(max(timeout, CANCEL_WITHIN) if self._cancels_in_time else min(timeout, CANCEL_WITHIN))
        await self._hold_if_aside()
        self._cancels_in_time = False

    def _is_aside(self) -> bool:
        return self._instance is None or self._instance.background.is_aside()

    async def _hold_if_aside(self) -> None:
        """What a task sent is in the recording, and so is what it did to the State."""
        if self._is_aside():
            await asyncio.Event().wait()

    async def _say(self, port: str, payload: bytes, sequence: int | None) -> None:
        """`sequence` is that of the message which it sent then, if it sent one."""
        recorded = self._history.output(port, sequence, self._time_ns) if sequence else None
        if recorded and self._is_start:
            self._time_ns = recorded.time_ns
            await self._shared.pace(self._time_ns)
        if self._time_ns > self._shared.end_ns:
            self._is_over = True
            raise _EndOfCall
        if recorded or sequence is None:  # else it was left out of the recording
            self._compare(port, recorded.payload if recorded else None, payload)
        if self._time_ns >= self._shared.start_ns:
            self._sequences[port] += 1
            self._shared.hear(Message(f"{self._name}/{port}", self._sequences[port], self._time_ns, payload))

    # The journal's entries.

    def _on_sent(self, sent: e.Sent) -> None:
        """This is the rest of a call that began in another file, or is from before a task's messages were marked."""
        message = self._history.output(sent.port, sent.sequence, self._time_ns)
        if message and self._instance:
            self._compare(sent.port, message.payload, None)
        elif message and self._instances.version and self._is_in_range(message.time_ns):
            self._shared.missed.setdefault(self._name, IN_START)

    async def _on_call(self, called: e.Called) -> None:
        method, sequence, time_ns = called
        if time_ns > self._shared.end_ns:
            self._is_over = True
            return
        self._time_ns = time_ns
        self._is_start = method == "start"
        source = self._source or e.Source(self._history.first_sources.get(method, "?"), "stream")
        self._source = None
        payload = self._history.input(method, source.topic, sequence, time_ns) if sequence else None
        await self._instances.prepare_for(called, source.topic, payload)
        if sequence and payload is None:
            self._note_gap()
            self._instances.let_go()

        self._recorded = recorded = RecordedCall(self._history, self._skip_aside)
        if self._is_start:
            is_cut = recorded.is_cut_here()
        else:
            recorded.read_all()
            is_cut = recorded.ending is Ending.CUT
        instance = None if is_cut else self._instance
        if instance:
            if sequence:
                self._code.check_input(instance, method, source.topic)
            await self._shared.pace(time_ns)
            await self._run(instance, Call(method, sequence, payload, source.topic if source.kind == "request" else ""))
        if not self._is_over:
            self._compare_the_rest(has_run=instance is not None)

    # One call.

    async def _run(self, instance: Instance, call: Call) -> None:
        crash = None
        try:
            self._call = call
            if call.method == "stop":
                await instance.background.end_tasks()
            await serve(instance, self)
        except _EndOfCall:
            return
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            crash = type(error).__name__
            self._shared.notes.append(f"{self._name} crashed at {self._time_ns / 1e9:.3f} s:\n{explain_crash(error)}")
        if (recorded := self._recorded.take_crash()) != crash:
            before = codec.encode({"crash": recorded})
            self._shared.comparison.add(self._time_ns / 1e9, self._name, before, codec.encode({"crash": crash}))
            self._is_over = crash is not None

    def _compare_the_rest(self, has_run: bool) -> None:
        """What the actor did then, and has not done now, is a difference."""
        for left in self._recorded.take_rest():
            if isinstance(left, bytes):
                if has_run:
                    self._compare("(finish)", left, None)
            elif message := self._history.output(*left, self._time_ns):
                if has_run:
                    self._compare(left[0], message.payload, None)
                elif self._instance is None and self._is_in_range(message.time_ns):
                    self._shared.missed[self._name] = IN_GAP
                    self._sent_early += not self._instances.version

    def _skip_aside(self) -> None:
        sent = self._history.pop()
        if isinstance(sent, e.Sent) and self._instances.is_in_step and sent.port not in self._history.request_ports:
            self._sent_aside += 1

    def _compare(self, port: str, before: bytes | None, after: bytes | None) -> None:
        if self._time_ns >= self._shared.start_ns:
            output = self._instance.interface.outputs.get(port) if self._instance else None
            schema = output.schema if output else None
            self._shared.comparison.add(self._time_ns / 1e9, f"{self._name}/{port}", before, after, schema=schema)

    def _is_in_range(self, time_ns: int) -> bool:
        return self._shared.start_ns <= time_ns <= self._shared.end_ns

    # What the user is told.

    def _note_gap(self) -> None:
        if self._instances.is_in_step:
            self._gap_times.append(self._time_ns / 1e9)

    def _add_notes(self) -> None:
        notes = self._shared.notes
        notes += self._code.notes
        if gaps := self._gap_times:
            more = f" There are {len(gaps) - 1} more such gaps, the last at {gaps[-1]:.3f} s." if gaps[1:] else ""
            notes.append(
                f"{self._name}: the recording lacks some of what followed {gaps[0]:.3f} s, "
                f"so it is not replayed from there until its next snapshot.{more}"
            )
        if self._sent_early:
            count = f"{self._name}: its first {self._sent_early} messages"
            notes.append(f"{count} are not compared, since they come before its State in this file")
        if self._sent_aside:
            self._shared.missed[self._name] = FROM_TASKS
            notes.append(
                f"{self._name}: {self._sent_aside} messages came from its tasks or threads. "
                "Others get them as recorded, and they are not compared."
            )
