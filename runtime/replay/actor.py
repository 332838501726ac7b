"""Playing one actor's journal back to it, and comparing what it says with what it said."""

import asyncio
import bisect
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from ..classes.instance import Instance, explain_crash
from ..messages import codec
from ..messages.compare import Comparison
from ..problems import Where
from ..protocol import Saved
from ..recording.reader import Message
from ..worker.calls import Call, Muted, SingleCall, serve
from .code import CodeFinder, Version
from .history import History


@dataclass(frozen=True)
class Shared:
    """What the actors of one replay share."""

    comparison: Comparison
    start_ns: int
    end_ns: float
    pace: Callable[[int], Awaitable[None]]
    hear: Callable[[Message], None]
    notes: list[str]


class _EndOfCall(BaseException):
    """The recorded call never returned, and it has now done all that it did then."""


class ActorReplay(SingleCall):
    """The feed that takes an actor's calls from a recording."""

    def __init__(self, code: CodeFinder, shared: Shared, resume_ns: int | None) -> None:
        """With `resume_ns`, nothing runs before the snapshot of that time."""
        self._code, self._shared, self._resume_ns = code, shared, resume_ns
        self._history = History(code.recording, code.graph, code.name)
        self._is_changed = bool(code.use or code.params)
        self._instance: Instance | None = None  # None while it waits for a snapshot
        self._version: Version = {}
        self._before_swap: tuple[Version, Instance | None] = ({}, None)
        self._snapshot: Saved | None = None
        self._sequences: dict[str, int] = defaultdict(int)
        self._is_over = False
        self._source: tuple[str, str] | None = None  # the topic and kind of the next call's message, if they are named
        self._sent_aside = 0
        # The call under way: its time, what is known of it so far, and how it ended.
        self._time_ns, self._is_start = 0, False
        self._expected: dict[str, deque[Any]] = defaultdict(deque)
        self._ending: str | None = "done"

    async def play(self) -> None:
        while not self._is_over and (entry := self._history.pop()):
            match entry:
                case ["call", method, sequence, time_ns]:
                    await self._on_call(method, sequence, time_ns)
                case ["code", _, reason, version, saved]:
                    await self._on_code(reason, version, saved)
                case ["state", _, saved] if self._instance and not self._is_changed:
                    self._instance.restore(saved)
                case ["back", _, saved]:
                    self._on_back(saved)
                case ["set", _, params]:
                    self._on_set(params)
                case ["snapshot", time_ns, changed, is_whole]:
                    await self._on_snapshot(time_ns, changed, is_whole)
                case ["from", topic, kind]:
                    self._source = topic, kind
                case ["changed", fields] if self._instance:
                    self._instance.restore(fields)
                case ["aside"]:
                    self._skip_aside()
                case ["sent", port, sequence]:
                    self._on_sent(port, sequence)
                case ["gap"]:
                    self._snapshot = self._source = None
                    self._skip_to_snapshot()
        self._let_go(self._instance)
        if self._sent_aside:
            count = f"{self._code.name}: {self._sent_aside} messages came from its tasks or threads"
            self._shared.notes.append(f"{count}. Others get them as recorded, and they are not compared.")

    # What the actor calls.

    def now(self) -> float:
        if not self._is_aside() and (time := self._take("/now")) is not None:
            return time
        return self._time_ns / 1e9

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        if not self._is_aside():
            self._compare("(finish)", self._take("/finish"), codec.encode({"ok": ok, "result": result}))

    async def ask(self, port: str, message: Any, timeout: float) -> bytes | None:
        await self._hold_if_aside()
        number, answer = self._take(f"/asked/{port}") or (None, None)
        if number != 0:  # else the queue was full, and it was never sent
            await self._say(port, codec.encode(message), number)
        if answer is False:
            raise _EndOfCall
        return answer

    async def publish(self, port: str, message: Any) -> None:
        await self._hold_if_aside()
        await self._say(port, codec.encode(message), self._take(port))
        if self._is_start and self._has_done_all():
            raise _EndOfCall

    def _is_aside(self) -> bool:
        return self._instance is None or self._instance.background.is_aside()

    async def _hold_if_aside(self) -> None:
        """What a task sent is in the recording, and so is what it did to the State."""
        if self._is_aside():
            await asyncio.Event().wait()

    async def _say(self, port: str, payload: bytes, sequence: int | None) -> None:
        recorded = sequence and self._history.message(port, sequence, self._time_ns)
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
            self._shared.hear(Message(f"{self._code.name}/{port}", self._sequences[port], self._time_ns, payload))

    # The journal's entries.

    async def _on_code(self, reason: str, version: Version, saved: Saved | None) -> None:
        previous, self._before_swap = self._instance, (self._version, self._instance)
        self._version, self._snapshot = version, None
        if self._resume_ns is not None:
            return
        self._let_go(previous)
        self._instance = instance = await self._create()
        if self._is_changed and previous:  # its state is its own by now
            take_up = instance.restore if self._code.use or reason == "restart" else instance.adopt
            take_up(previous.save())
        elif saved:
            instance.adopt(saved) if self._code.use else instance.restore(saved)

    def _on_back(self, saved: Saved) -> None:
        self._version, earlier = self._before_swap
        self._snapshot = None
        if self._instance and not self._code.use:
            self._instance = earlier
            if earlier:
                earlier.restore(saved)

    def _on_set(self, params: dict[str, Any]) -> None:
        self._version = self._version | {"params": self._version.get("params", {}) | params}
        if instance := self._instance:
            kept = {k: v for k, v in params.items() if k in instance.interface.params and k not in self._code.params}
            instance.set_params(kept, Where(self._code.recording.path))

    async def _on_snapshot(self, time_ns: int, changed: Saved, is_whole: bool) -> None:
        self._snapshot = changed if is_whole else self._snapshot and self._snapshot | changed
        if self._instance is None and self._snapshot and "use" in self._version and time_ns >= (self._resume_ns or 0):
            self._resume_ns, instance = None, await self._create()
            take_up = instance.adopt if self._code.use else instance.restore
            take_up(self._snapshot)
            await Muted(instance, lambda: time_ns).call("start")
            take_up(self._snapshot)
            self._instance = instance

    def _on_sent(self, port: str, sequence: int) -> None:
        """Sent outside any call, in a recording from before such messages were marked."""
        if (message := self._history.message(port, sequence, self._time_ns)) and self._instance:
            self._compare(port, message.payload, None)

    async def _on_call(self, method: str, sequence: int, time_ns: int) -> None:
        if time_ns > self._shared.end_ns:
            self._is_over = True
            return
        self._time_ns, self._ending, self._is_start = time_ns, None, method == "start"
        (topic, kind), self._source = self._source or (self._history.first_sources.get(method, "?"), ""), None
        message = self._history.message(method, sequence, time_ns, topic) if sequence else None
        if sequence and not message:
            self._skip_to_snapshot()
        while not self._is_start and self._read_on():  # start() may go on for the whole run
            pass
        has_run = bool(self._instance) and not (self._has_done_all() if self._is_start else self._ending == "cut")
        if self._instance and has_run:
            await self._shared.pace(time_ns)
            asker = topic if kind == "request" else ""
            await self._run(self._instance, Call(method, sequence, message and message.payload, asker))
        while not self._is_over and (self._settle(has_run) or self._read_on()):
            pass

    # One call.

    async def _run(self, instance: Instance, call: Call) -> None:
        try:
            self._call = call
            if call.method == "stop":
                await instance.background.end_tasks()
            await serve(instance, self)
            crash = None
        except _EndOfCall:
            return
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            crash = type(error).__name__
            self._shared.notes.append(
                f"{instance.name} crashed at {self._time_ns / 1e9:.3f} s:\n{explain_crash(error)}"
            )
        if (recorded := self._take("/crashed")) != crash:
            before, after = (codec.encode({"crash": kind}) for kind in (recorded, crash))
            self._shared.comparison.add(self._time_ns / 1e9, instance.name, before, after)
            self._is_over = crash is not None

    def _settle(self, has_run: bool) -> bool:
        """What the actor did then, and has not done now."""
        for key, queue in self._expected.items():
            for value in queue:
                if key == "/finish" and has_run:
                    self._compare("(finish)", value, None)
                elif key.startswith("/asked/") and value[0] and has_run:
                    port = key.removeprefix("/asked/")
                    if message := self._history.message(port, value[0], self._time_ns):
                        self._compare(port, message.payload, None)
                elif key[0] != "/" and (message := self._history.message(key, value, self._time_ns)) and has_run:
                    self._compare(key, message.payload, None)
        self._expected.clear()
        return False

    def _read_on(self) -> bool:
        """Move one more entry of the call into `_expected`. Returns false at its end."""
        match None if self._ending else self._history.peek():
            case ["now", time]:
                self._expected["/now"].append(time)
            case ["sent", port, sequence]:
                self._expected[port].append(sequence)
            case ["asked", port, number, answer, *_]:  # noted as each was answered, and needed as each was asked
                bisect.insort(self._expected[f"/asked/{port}"], (number, answer), key=lambda asked: asked[0])
            case ["aside"]:
                self._history.pop()
                self._skip_aside()
                return True
            case ["wiring", *_]:
                pass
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
        self._history.pop()
        return True

    def _skip_aside(self) -> None:
        match self._history.pop():
            case ["sent", port, _] if self._instance and port not in self._instance.interface.requests:
                self._sent_aside += 1

    def _let_go(self, instance: Instance | None) -> None:
        if instance:
            instance.background.cancel_tasks()

    def _take(self, key: str) -> Any:
        while not self._expected[key] and self._read_on():
            pass
        return self._expected[key].popleft() if self._expected[key] else None

    def _has_done_all(self) -> bool:
        while not any(self._expected[port] for port in [*self._history.outputs, "/finish"]):
            if not self._read_on():
                return self._ending == "cut"
        return False

    def _compare(self, port: str, before: bytes | None, after: bytes | None) -> None:
        if self._time_ns >= self._shared.start_ns:
            output = self._instance.interface.outputs.get(port) if self._instance else None
            topic, schema = f"{self._code.name}/{port}", output.schema if output else None
            self._shared.comparison.add(self._time_ns / 1e9, topic, before, after, schema=schema)

    def _skip_to_snapshot(self) -> None:
        if self._instance:
            self._shared.notes.append(
                f"{self._code.name}: the recording lacks some of what followed {self._time_ns / 1e9:.3f} s, "
                "so it is not replayed from there until its next snapshot"
            )
        self._instance = None

    async def _create(self) -> Instance:
        instance = self._code.make(self._version)
        await Muted(instance).call("setup")
        return instance
