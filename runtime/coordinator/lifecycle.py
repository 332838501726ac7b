"""One actor's lifecycle: the only place that knows where the actor runs, with which code, and what comes next.

It does no I/O. It takes an event, and returns what is to be done. docs/architecture.md has the diagram.
"""

from collections import deque
from dataclasses import replace

from .. import protocol as p
from ..graph import ActorSpec
from ..params import merge_setting
from . import events as e
from .steps import AWAITS_ACTOR, ON_PROBATION, STARTING, SWAPPING, Candidate, Step, compare_ports

FIRST_BACK_OFF, LONGEST_BACK_OFF = 0.1, 5.0
FORGIVEN_AFTER = 30.0  # seconds of health, after which failures are counted from nothing again
PATIENCE = 10.0  # seconds for which a command waits for a handler, or for a restart, at least


class Lifecycle:
    def __init__(self, name: str, rank: int, spec: ActorSpec, process: p.Address, is_logger: bool = False) -> None:
        """The actor is being loaded in `process`."""
        self.name, self.spec, self._is_logger = name, spec, is_logger
        self.step = Step.LOADING
        self.process: p.Address | None = process  # of the code in `spec`. On probation it waits there, paused.
        self.facts: p.Loaded | None = None
        self.candidate: Candidate | None = None
        self.restarts = self.swaps = 0
        self.has_failed = False
        self._rank, self._processes, self._version = rank, 0, 0
        self._current: e.Asked | None = None  # the command under way, until it is answered
        self._waiting: deque[e.Asked] = deque()
        self._is_stuck = False  # the step has outlasted a command's patience
        self._shadow_failure = ""
        self._cut: list[int] | None = None  # once the run is ending
        self._failures, self._failed_at = 0, 0.0
        self._is_reloaded = self._has_backed_off = False
        self._timer, self._now = 0, 0.0
        self._effects: list[e.Effect] = []

    @property
    def working_process(self) -> p.Address | None:
        return self.candidate.process if self.candidate and self.step in ON_PROBATION else self.process

    def handle(self, event: e.Event, now: float) -> list[e.Effect]:
        """What fits no case comes from a process that has been given up, or from a timer that is outdated."""
        self._now, self._effects, candidate = now, [], self.candidate
        match event:
            case e.Asked():
                self._waiting.append(event)
            case e.Begin() if self.step is Step.READY and self.process:
                self._go(Step.RUNNING, e.Move(self.process, "launch", self.spec))
            case p.Report(_, self.process, news):
                self._hear_actor(news)
            case p.Report(_, process, news) if candidate and process == candidate.process:
                self._hear_candidate(candidate, news)
            case e.Exited(self.process, how, verdict):
                self._actor_exited(verdict or f"the process of {self.name} {how}")
            case e.Exited(process, how, verdict) if candidate and process == candidate.process:
                self._candidate_exited(candidate, verdict or f"its process {how}")
            case e.TimeUp(self._timer):
                self._time_is_up()
            case e.WindDown(cut):
                self._wind_down(cut)
        self._take_commands()
        return self._effects

    # Commands.

    def _take_commands(self) -> None:
        if self._cut is not None and self.step is Step.RUNNING:
            self._drop_candidate("the run is ending")
            self._go(Step.STOPPING)
            self._tell_actor(p.Halt(self.name, self._cut))
        while self._waiting:
            if self._cut is not None or self.step in (Step.STOPPING, Step.STOPPED):
                self._do(e.Answer(self._waiting.popleft().ticket, p.Declined(f"{self.name} is stopping")))
            elif self._is_stuck:
                self._do(e.Answer(self._waiting.popleft().ticket, p.Declined(self._why_stuck())))
            elif self.step is Step.RUNNING:
                self._current = self._waiting.popleft()
                self._begin(self._current.command)
            else:
                return

    def _begin(self, command: p.ActorCommand) -> None:
        shadow = self.candidate
        match command:
            case p.SetParams(_, params, source):
                patience = max(self.spec.hang_after or 0, PATIENCE)
                self._tell_actor(p.Configure(self.name, self._merged(params), source, self._now + patience))
                self._go(Step.CONFIGURING, seconds=patience + 1)
            case p.Swap() if self._is_logger:
                self._answer(p.Declined("the logger cannot be swapped: its file would be cut in two"))
            case p.Swap():
                self._begin_swap(command)
            case _ if shadow is None:
                self._answer(
                    p.Declined(self._shadow_failure or f"{self.name} has no shadow. Start one with `swap --shadow`.")
                )
                self._shadow_failure = ""
            case p.Findings():
                self._go(Step.COMPARING, e.Tell(shadow.process, p.Compare(self.name)), seconds=shadow.timeout)
            case p.Promote(_, probation):
                shadow.is_shadow, shadow.probation = False, probation
                self._pause(shadow)
            case p.Discard():
                self._answer(p.Done({}))
                self._drop_candidate("")

    def _merged(self, params: dict[str, p.Plain]) -> dict[str, p.Plain]:
        return {name: merge_setting(self.spec.params.get(name), value) for name, value in params.items()}

    def _answer(self, reply: p.Reply) -> None:
        if asked := self._current:
            self._current = None
            self._do(e.Answer(asked.ticket, reply))

    def _why_stuck(self) -> str:
        if self.step is Step.RESTARTING:
            return f"{self.name} is restarting, and its setup() has not returned"
        return f"{self.name} is in a handler that has not returned, or waits for room in a queue. Try again later."

    # The actor's own process.

    def _hear_actor(self, news: p.News) -> None:
        candidate = self.candidate
        match self.step, news:
            case Step.LOADING, p.Loaded():
                self.facts = news
                self._go(Step.READY)
            case Step.LOADING, p.Declined(cause, is_bad_input):
                self._end(e.Fail(cause if is_bad_input else f"{self.name}: {cause}", is_bad_input))
            case Step.RESTARTING, p.Loaded() if self.facts and news.ports == self.facts.ports:
                self.facts, self._is_reloaded = news, True
                self._restart_if_ready()
            case Step.RESTARTING, p.Loaded() | p.Declined():
                cause = news.cause if isinstance(news, p.Declined) else "its file now has other ports"
                self._give_up_restart(f"{self.name} does not restart: {cause}")
            case Step.CONFIGURING, p.Configured(params):
                self.spec = replace(self.spec, params=self.spec.params | params)
                if candidate and candidate.facts:  # a shadow, which must not undo this when it is promoted
                    known = {name: value for name, value in params.items() if name in candidate.facts.known_params}
                    candidate.spec = replace(candidate.spec, params=candidate.spec.params | known)
                self._answer(p.Done({}))
                self._go(Step.RUNNING)
            case Step.COPYING, p.StateCopy() if candidate:
                self._prepare(candidate, news)
            case Step.PAUSING, p.Paused() if candidate:
                candidate.paused_at = self._now
                self._go(
                    Step.STARTING_NEW, e.Move(candidate.process, "swap", candidate.spec), seconds=candidate.timeout
                )
            case Step.PAUSING, p.Paused() if self.process:
                self._go(Step.RUNNING, e.Move(self.process, "rollback", self.spec))
            case Step.COPYING, p.StateCopy():
                self._go(Step.RUNNING)
            case step, p.Declined() if step in AWAITS_ACTOR:
                self._answer(news)
                if step is not Step.CONFIGURING:
                    self._drop_candidate("")
                self._go(Step.RUNNING)
            case step, p.Crashed(explanation) if step not in (*STARTING, *ON_PROBATION, Step.RESTARTING, Step.STOPPED):
                self._failed(f"{self.name} crashed:\n{explanation}")
            case Step.STOPPING, p.Stopped():
                self._go(Step.STOPPED)

    def _actor_exited(self, explanation: str) -> None:
        self.process = None
        if self.step in STARTING:
            self._end(e.Fail(explanation))
        elif self.step is Step.STOPPED:
            self._do(e.Gone())
        elif self.step not in ON_PROBATION:  # there the candidate carries on, with nothing to fall back to
            self._failed(explanation)

    def _failed(self, explanation: str) -> None:
        """Apply the actor's policy. If it has a process, it has crashed there."""
        spec = self.spec
        self._answer(p.Declined(f"{self.name} failed meanwhile"))
        self._drop_candidate(f"{self.name} failed while it was shadowed")
        self._failures = self._failures + 1 if self._now < self._failed_at + FORGIVEN_AFTER else 1
        self._failed_at, is_spent = self._now, self._failures > spec.max_restarts
        if spec.on_failure == "restart" and self._cut is None and not is_spent:
            delay = min(FIRST_BACK_OFF * 2 ** (self._failures - 1), LONGEST_BACK_OFF)
            self._do(e.Log(f"{explanation}\nrestarting {self.name} in {delay:g} s"))
            if self.process:
                self._do(e.Release(self.process))
            self.process, self._is_reloaded, self._has_backed_off = self._new_process(), False, False
            self._go(Step.RESTARTING, e.StartProcess(self.process, spec, self._version, None), seconds=delay)
            return
        count = f"\n{self.name} has failed {self._failures} times in a row." if is_spent else ""
        if self.process:
            self.has_failed = True
            self._tell_actor(p.Close(self.name))
            self._go(Step.STOPPING, e.Fail(explanation + count))
        else:
            self._end(e.Fail(explanation + count))

    def _restart_if_ready(self) -> None:
        if self._is_reloaded and (self._has_backed_off or self._cut is not None) and self.process:
            self.restarts += 1
            self._go(Step.RUNNING, e.Move(self.process, "restart", self.spec))

    def _give_up_restart(self, explanation: str) -> None:
        if process := self.process:
            self.process = None
            self._do(e.Kill(process))
        self._failed(explanation)

    def _end(self, failure: e.Fail) -> None:
        self.has_failed = True
        self._go(Step.STOPPED, e.Gone(), failure)

    def _wind_down(self, cut: list[int]) -> None:
        """A move that is under way is finished first, so that nothing is lost."""
        self._cut = cut
        if self.step in STARTING:
            self._go(Step.STOPPED)
        elif self.step is Step.STOPPING:
            self._tell_actor(p.Halt(self.name, cut))
        elif self.step is Step.RESTARTING and self._is_stuck:
            self._give_up_restart(self._why_stuck())
        elif self.step is Step.RESTARTING:
            self._restart_if_ready()
        elif self.step in (Step.PROBATION, Step.PROVING) and self.candidate:
            self._confirm(self.candidate)
        elif self.step not in ON_PROBATION and self.candidate:
            self._refuse_candidate(self.candidate, p.Declined("the run is ending"))

    def _time_is_up(self) -> None:
        candidate = self.candidate
        match self.step:
            case Step.RESTARTING if not self._has_backed_off:
                self._has_backed_off = True
                self._go(Step.RESTARTING, seconds=3 * PATIENCE)
                self._restart_if_ready()
            case Step.RESTARTING if self._cut is not None:
                self._give_up_restart(self._why_stuck())
            case Step.RESTARTING | Step.CONFIGURING | Step.COPYING | Step.PAUSING:
                self._is_stuck = True
                self._answer(p.Declined(self._why_stuck()))
                if self.step in SWAPPING:
                    self._drop_candidate("")
            case Step.PROBATION if candidate and not candidate.is_proved:
                self._go(Step.PROVING, seconds=2 * candidate.probation)
            case Step.PROBATION | Step.PROVING if candidate:
                self._confirm(candidate)
            case step if candidate:
                doing = {Step.LOADING_NEW: "its import and setup()", Step.COMPARING: "a call"}.get(step, "start()")
                cause = f"it hangs: {doing} did not end within {candidate.timeout:g} s."
                self._refuse_candidate(candidate, p.Declined(f"{cause} If it is only slow, raise --timeout."))

    # A swap, step by step.

    def _begin_swap(self, swap: p.Swap) -> None:
        self._drop_candidate("")
        spec = replace(self.spec, params=self.spec.params | self._merged(swap.params))
        if swap.use is not None:
            spec = replace(spec, use=swap.use, folder=swap.folder)
        process = self._new_process()
        self.candidate = Candidate(process, spec, self._processes, swap.probation, swap.timeout, swap.as_shadow)
        start = e.StartProcess(process, spec, self.candidate.version, list(swap.params))
        self._go(Step.LOADING_NEW, start, seconds=swap.timeout)

    def _hear_candidate(self, candidate: Candidate, news: p.News) -> None:
        match self.step, news:
            case Step.LOADING_NEW, p.Loaded():
                self._check(candidate, news)
            case Step.PREPARING, p.Prepared() if candidate.is_shadow:
                self._tell_actor(p.MirrorTo(self.name, candidate.process))
                self._answer(p.Done({}))
                self._go(Step.RUNNING)
            case Step.PREPARING, p.Prepared():
                self._pause(candidate)
            case Step.COMPARING, p.Compared(findings):
                self._answer(p.Done(findings))
                self._go(Step.RUNNING)
            case Step.STARTING_NEW, p.Started():
                candidate.pause = self._now - candidate.paused_at
                self._go(Step.PROBATION, seconds=candidate.probation if self._cut is None else 0)
                candidate.is_proved = self._cut is not None
            case Step.PROBATION, p.Proved():
                candidate.is_proved = True
            case Step.PROVING, p.Proved():
                self._confirm(candidate)
            case _, p.Declined():
                self._refuse_candidate(candidate, news)
            case _, p.Crashed(explanation):
                self._refuse_candidate(candidate, p.Declined(f"it crashed:\n{explanation}"))

    def _check(self, candidate: Candidate, facts: p.Loaded) -> None:
        assert self.facts
        candidate.facts = facts
        candidate.spec = replace(candidate.spec, params=facts.params, owns_device=facts.owns_device)
        cause = compare_ports(self.facts, facts)
        if candidate.is_shadow and (facts.owns_device or self.facts.owns_device):
            cause = "an actor that owns a device cannot be shadowed: both would drive it"
        if cause:
            return self._refuse_candidate(candidate, p.Declined(cause))
        self._tell_actor(p.CopyState(self.name))
        self._go(Step.COPYING, seconds=candidate.timeout)

    def _prepare(self, candidate: Candidate, copy: p.StateCopy) -> None:
        may_start = candidate.is_shadow or not (self._must_stop(candidate) or copy.is_in_start)
        prepare = p.Prepare(self.name, copy.time_ns, copy.state, may_start)
        self._go(Step.PREPARING, e.Tell(candidate.process, prepare), seconds=candidate.timeout)
        if candidate.is_shadow and copy.is_in_start:
            self._refuse_candidate(candidate, p.Declined("a source that loops in start() has no calls to compare"))

    def _pause(self, candidate: Candidate) -> None:
        self._tell_actor(p.Pause(self.name, self._must_stop(candidate)))
        self._go(Step.PAUSING, seconds=candidate.timeout)

    def _must_stop(self, candidate: Candidate) -> bool:
        """Whether the old code must stop before the new one starts."""
        assert self.facts
        return self.facts.has_stop or self.facts.owns_device or candidate.spec.owns_device

    def _confirm(self, candidate: Candidate) -> None:
        if self.process:
            self._do(e.Release(self.process))
        self.process, self.spec, self.facts = candidate.process, candidate.spec, candidate.facts
        self.candidate, self._version, self.swaps = None, candidate.version, self.swaps + 1
        self._tell_actor(p.Confirm(self.name))
        self._answer(p.Done({"pause_ms": 1000 * candidate.pause}))
        self._go(Step.RUNNING)

    def _refuse_candidate(self, candidate: Candidate, why: p.Declined) -> None:
        if self.step in ON_PROBATION:  # it may still write the checkpoint, so the old code waits for its exit
            candidate.failure = candidate.failure or why.cause
            return self._go(Step.ROLLING_BACK, e.Kill(candidate.process))
        is_awaited = self.step in (*SWAPPING, Step.COMPARING)
        self._drop_candidate("" if is_awaited else why.cause)
        if is_awaited:
            self._answer(why)
            if self.step not in AWAITS_ACTOR:
                self._go(Step.RUNNING)

    def _candidate_exited(self, candidate: Candidate, cause: str) -> None:
        if self.step not in ON_PROBATION:
            return self._refuse_candidate(candidate, p.Declined(cause))
        self.candidate, cause = None, candidate.failure or cause
        self._answer(p.Declined(cause))
        if self.process:
            self._go(Step.RUNNING, e.Move(self.process, "rollback", self.spec))
        else:
            self._failed(f"{self.name} has lost its old process, and its new code has failed: {cause}")

    def _drop_candidate(self, shadow_failure: str) -> None:
        """One that has not had the edges. The next command about the shadow is told of its failure."""
        self._shadow_failure = ""
        if candidate := self.candidate:
            self.candidate, self._shadow_failure = None, shadow_failure if candidate.is_shadow else ""
            self._do(e.Kill(candidate.process))
            self._tell_actor(p.MirrorTo(self.name, None))

    # Effects.

    def _go(self, step: Step, *effects: e.Effect, seconds: float | None = None) -> None:
        """Enter a step, with a limit to its time."""
        self.step, self._is_stuck, self._timer = step, False, self._timer + 1
        self._do(*effects, *([] if seconds is None else [e.SetTimer(self._timer, seconds)]))

    def _do(self, *effects: e.Effect) -> None:
        self._effects += effects

    def _tell_actor(self, packet: p.ToActor) -> None:
        if self.process:
            self._do(e.Tell(self.process, packet))

    def _new_process(self) -> p.Address:
        self._processes += 1
        return f"{self._rank}.{self._processes}"
