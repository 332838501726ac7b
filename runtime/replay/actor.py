"""Playing one actor's journal back to it, and comparing what it says with what it said."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from .. import codec
from ..compare import Comparison
from ..problems import Where
from ..recording.reader import Message
from ..runner import Runner, Saved, Take, explain_crash
from .code import Cast, Version
from .history import Tape


@dataclass(frozen=True)
class Stage:
    """What the players of one replay share."""

    comparison: Comparison
    start_ns: int
    end_ns: float
    pace: Callable[[int], Awaitable[None]]
    hear: Callable[[Message], None]
    notes: list[str]


class _EndOfCall(BaseException):
    """The recorded call never returned, and it has now done all that it did then."""


class Player:
    """The actor's context. Each `_on_` method answers the journal entry of that name."""

    def __init__(self, cast: Cast, stage: Stage, resume_ns: int | None) -> None:
        """With `resume_ns`, nothing runs before the snapshot of that time."""
        self._cast, self._stage, self._resume_ns = cast, stage, resume_ns
        self._tape = Tape(cast.recording, cast.name)
        self._is_changed = bool(cast.use or cast.params)
        self._runner: Runner | None = None  # None while it waits for a snapshot
        self._version: Version = {}
        self._before_swap: tuple[Version, Runner | None] = ({}, None)
        self._snapshot: Saved | None = None
        self._sequences: dict[str, int] = defaultdict(int)
        self._is_over = False
        # The call under way: its time, what is known of it so far, and how it ended.
        self._time_ns, self._is_start = 0, False
        self._expected: dict[str, deque[Any]] = defaultdict(deque)
        self._ending: str | None = "done"

    async def play(self) -> None:
        while not self._is_over and (entry := self._tape.pop()):
            if handler := getattr(self, f"_on_{entry[0]}", None):
                await handler(*entry[1:])

    # What the actor calls.

    def now(self) -> float:
        if (time := self._take("/now")) is not None:
            return time
        return self._time_ns / 1e9

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        self._compare("(finish)", self._take("/finish"), codec.encode({"ok": ok, "result": result}))

    async def publish(self, port: str, message: Any) -> None:
        payload, sequence = codec.encode(message), self._take(port)
        recorded = sequence and self._tape.message(port, sequence, self._time_ns)
        if recorded and self._is_start:
            self._time_ns = recorded.time_ns
            await self._stage.pace(self._time_ns)
        if self._time_ns > self._stage.end_ns:
            self._is_over = True
            raise _EndOfCall
        if recorded or sequence is None:  # else it was left out of the recording
            self._compare(port, recorded.payload if recorded else None, payload)
        if self._time_ns >= self._stage.start_ns:
            self._sequences[port] += 1
            self._stage.hear(Message(f"{self._cast.name}/{port}", self._sequences[port], self._time_ns, payload))
        if self._is_start and self._has_done_all():
            raise _EndOfCall

    # The journal's entries.

    async def _on_code(self, time_ns: int, reason: str, version: Version, saved: Saved | None) -> None:
        previous, self._before_swap = self._runner, (self._version, self._runner)
        self._version, self._snapshot = version, None
        if self._resume_ns is not None:
            return
        self._runner = runner = await self._create()
        if self._is_changed and previous:  # its state is its own by now
            runner.restore(previous.save()) if self._cast.use or reason == "restart" else runner.adopt(previous.save())
        elif saved:
            runner.adopt(saved) if self._cast.use else runner.restore(saved)

    async def _on_state(self, time_ns: int, saved: Saved) -> None:
        if self._runner and not self._is_changed:
            self._runner.restore(saved)

    async def _on_back(self, time_ns: int, saved: Saved) -> None:
        self._version, earlier = self._before_swap
        self._snapshot = None
        if self._runner and not self._cast.use:
            self._runner = earlier
            if earlier:
                earlier.restore(saved)

    async def _on_set(self, time_ns: int, params: dict[str, Any]) -> None:
        self._version = self._version | {"params": self._version["params"] | params}
        if runner := self._runner:
            kept = {k: v for k, v in params.items() if k in runner.interface.params and k not in self._cast.params}
            runner.set_params(kept, Where(self._cast.recording.path))

    async def _on_snapshot(self, time_ns: int, changed: Saved, is_whole: bool) -> None:
        self._snapshot = changed if is_whole else self._snapshot and self._snapshot | changed
        if self._runner is None and self._snapshot and time_ns >= (self._resume_ns or 0):
            self._resume_ns, runner = None, await self._create()
            take_up = runner.adopt if self._cast.use else runner.restore
            take_up(self._snapshot)
            runner.attach(Take(lambda: time_ns / 1e9))
            await runner.call("start")
            runner.attach(self)
            take_up(self._snapshot)
            self._runner = runner

    async def _on_gap(self) -> None:
        self._snapshot = None
        self._lose_the_thread()

    async def _on_sent(self, port: str, sequence: int) -> None:
        """Sent from a task or thread of the actor's own, which a replay cannot bring about."""
        if (message := self._tape.message(port, sequence, self._time_ns)) and self._runner:
            self._compare(port, message.payload, None)

    async def _on_call(self, method: str, sequence: int, time_ns: int) -> None:
        if time_ns > self._stage.end_ns:
            self._is_over = True
            return
        self._time_ns, self._ending, self._is_start = time_ns, None, method == "start"
        message = self._tape.message(method, sequence, time_ns) if sequence else None
        if sequence and not message:
            self._lose_the_thread()
        while not self._is_start and self._read_on():  # start() may go on for the whole run
            pass
        has_run = bool(self._runner) and not (self._has_done_all() if self._is_start else self._ending == "cut")
        if self._runner and has_run:
            await self._stage.pace(time_ns)
            await self._run(self._runner, method, message and message.payload)
        while not self._is_over and (self._settle(has_run) or self._read_on()):
            pass

    # One call.

    async def _run(self, runner: Runner, method: str, payload: bytes | None) -> None:
        try:
            await runner.call(method, payload)
            crash = None
        except _EndOfCall:
            return
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            crash = type(error).__name__
            self._stage.notes.append(f"{runner.name} crashed at {self._time_ns / 1e9:.3f} s:\n{explain_crash(error)}")
        if (recorded := self._take("/crashed")) != crash:
            self._stage.comparison.add(
                self._time_ns / 1e9, runner.name, *(codec.encode({"crash": c}) for c in (recorded, crash))
            )
            self._is_over = crash is not None

    def _settle(self, has_run: bool) -> bool:
        """What the actor did then, and has not done now."""
        for key, queue in self._expected.items():
            for value in queue:
                if key == "/finish" and has_run:
                    self._compare("(finish)", value, None)
                elif key[0] != "/" and (message := self._tape.message(key, value, self._time_ns)) and has_run:
                    self._compare(key, message.payload, None)
        self._expected.clear()
        return False

    def _read_on(self) -> bool:
        """Move one more entry of the call into `_expected`. Returns false at its end."""
        match None if self._ending else self._tape.peek():
            case ["now", time]:
                self._expected["/now"].append(time)
            case ["sent", port, sequence]:
                self._expected[port].append(sequence)
            case ["finish", ok, result]:
                self._expected["/finish"].append(codec.encode({"ok": ok, "result": codec.decode(result)}))
            case ["crashed", kind]:
                self._expected["/crashed"].append(kind)
                self._ending = "crashed"
            case ["done"]:
                self._ending = "done"
            case _:
                self._ending = self._ending or "cut"
                return False
        self._tape.pop()
        return True

    def _take(self, key: str) -> Any:
        while not self._expected[key] and self._read_on():
            pass
        return self._expected[key].popleft() if self._expected[key] else None

    def _has_done_all(self) -> bool:
        while not any(self._expected[port] for port in [*self._tape.outputs, "/finish"]):
            if not self._read_on():
                return self._ending == "cut"
        return False

    def _compare(self, port: str, before: bytes | None, after: bytes | None) -> None:
        if self._time_ns >= self._stage.start_ns:
            self._stage.comparison.add(self._time_ns / 1e9, f"{self._cast.name}/{port}", before, after)

    def _lose_the_thread(self) -> None:
        if self._runner:
            self._stage.notes.append(
                f"{self._cast.name}: the recording lacks some of what followed {self._time_ns / 1e9:.3f} s, "
                "so it is not replayed from there until its next snapshot"
            )
        self._runner = None

    async def _create(self) -> Runner:
        runner = self._cast.make(self._version)
        runner.attach(Take(lambda: 0.0))
        await runner.call("setup")
        runner.attach(self)
        return runner
