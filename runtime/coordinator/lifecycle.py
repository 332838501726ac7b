"""One actor's lifecycle: the only place that knows where the actor runs, with which code, and what comes next.

It does no I/O. It takes an event, and returns what is to be done. docs/architecture.md has the diagram.
"""

from dataclasses import replace

from .. import protocol as p
from . import events as e
from . import swap
from .record import ActorRecord
from .steps import APPLY, AWAITS_ACTOR, ON_PROBATION, STARTING, SWAPPING, Candidate, Step, compare_ports

FIRST_BACK_OFF = 0.1  # seconds before a restart, which double with each failure
LONGEST_BACK_OFF = 5.0
FORGIVEN_AFTER = 30.0  # seconds of health, after which failures are counted from nothing again
PATIENCE = 10.0  # seconds for which a command waits for a handler, or for a restart, at least


class Lifecycle(ActorRecord):
    _failures = 0  # in a row
    _failed_at = 0.0
    _is_reloaded = _has_backed_off = False  # in a restart

    def handle(self, event: e.Event, now: float) -> list[e.Effect]:
        """What fits no case comes from a process that has been given up, or from a timer that is outdated."""
        self.now = now
        self.effects = []
        candidate = self.candidate
        match event:
            case e.Asked():
                self.waiting.append(event)
            case e.Begin() if self.step is Step.READY and self.process:
                self.go(Step.RUNNING, e.Move(self.process, "launch", self.spec))
            case p.Report(_, self.process, news):
                self._hear_actor(news)
            case p.Report(_, process, news) if candidate and process == candidate.process:
                swap.hear_candidate(self, candidate, news)
            case e.Exited(self.process, how, verdict):
                self._actor_exited(verdict or f"the process of {self.name} {how}")
            case e.Exited(process, how, verdict) if candidate and process == candidate.process:
                self._candidate_exited(candidate, verdict or f"its process {how}")
            case e.TimeUp(self.timer):
                self._time_is_up()
            case e.WindDown(cut):
                self._wind_down(cut)
            case e.Verdict(None) if candidate and self.step is Step.PROBATION:
                swap.confirm(self, candidate)
            case e.Verdict(str(refusal)) if candidate and candidate.is_standby:
                swap.refuse(self, candidate, p.Declined(refusal))
            case e.Supervise(hang_after, max_restarts):
                self.spec = replace(self.spec, hang_after=hang_after, max_restarts=max_restarts)
        self._take_commands()
        return self.effects

    # Commands.

    def _take_commands(self) -> None:
        if self.cut is not None and self.step is Step.RUNNING:
            swap.drop_candidate(self, "the run is ending")
            self.go(Step.STOPPING)
            self.tell_actor(p.Halt(self.name, self.cut))
        while self.waiting:
            if self.cut is not None or self.step in (Step.STOPPING, Step.STOPPED):
                self.do(e.Answer(self.waiting.popleft().ticket, p.Declined(f"{self.name} is stopping")))
            elif self.is_stuck:
                self.do(e.Answer(self.waiting.popleft().ticket, p.Declined(self._why_stuck())))
            elif self.step is Step.RUNNING:
                self.current = self.waiting.popleft()
                self._begin(self.current.command)
            else:
                return

    def _begin(self, command: p.ActorCommand) -> None:
        shadow = self.candidate
        match command:
            case p.SetParams(_, params, source):
                patience = max(self.spec.hang_after or 0, PATIENCE)
                whole = params if source == APPLY else self.merged(params)  # a file gives all of each value
                self.tell_actor(p.Configure(self.name, whole, source, self.now + patience))
                self.go(Step.CONFIGURING, seconds=patience + 1)
            case p.Swap() if self.is_logger:
                self.answer(p.Declined("the logger cannot be swapped: its file would be cut in two"))
            case p.Swap() | p.Standby():
                swap.begin(self, command)
            case _ if shadow is None:
                none = f"{self.name} has no shadow. Start one with `swap --shadow`."
                self.answer(p.Declined(self.shadow_failure or none))
                self.shadow_failure = ""
            case p.Findings():
                self.go(Step.COMPARING, e.Tell(shadow.process, p.Compare(self.name)), seconds=shadow.timeout)
            case p.Promote(_, probation):
                shadow.is_shadow = False
                shadow.probation = probation
                swap.pause(self, shadow)
            case p.Discard():
                self.answer(p.Done({}))
                swap.drop_candidate(self, "")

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
                self.go(Step.READY)
            case Step.LOADING, p.Declined(cause, is_bad_input):
                self._end(e.Fail(cause if is_bad_input else f"{self.name}: {cause}", is_bad_input))
            case Step.RESTARTING, p.Loaded() if self.facts:
                if cause := compare_ports(self.facts, news, self.find_peers()):
                    return self._give_up_restart(f"{self.name} does not restart: {cause}")
                self.facts = news
                self._is_reloaded = True
                self._restart_if_ready()
            case Step.RESTARTING, p.Declined(cause):
                self._give_up_restart(f"{self.name} does not restart: {cause}")
            case Step.CONFIGURING, p.Configured(params):
                self.spec = replace(self.spec, params=self.spec.params | params)
                if candidate and candidate.facts:  # a shadow, which must not undo this when it is promoted
                    known = {name: value for name, value in params.items() if name in candidate.facts.known_params}
                    candidate.spec = replace(candidate.spec, params=candidate.spec.params | known)
                warnings = [self._warn_of_reading(name) for name in params if name in self.read_at_start]
                self.answer(p.Done({"warnings": warnings} if warnings else {}))
                self.go(Step.RUNNING)
            case _, p.ReadAtStart(params):
                self.read_at_start = params
            case Step.COPYING, p.StateCopy() if candidate:
                swap.prepare(self, candidate, news)
            case Step.PAUSING, p.Paused() if candidate:
                candidate.paused_at = self.now
                self.go(Step.STARTING_NEW, e.Move(candidate.process, "swap", candidate.spec), seconds=candidate.timeout)
            case Step.PAUSING, p.Paused() if self.process:
                self.go(Step.RUNNING, e.Move(self.process, "rollback", self.spec))
            case Step.COPYING, p.StateCopy():
                self.go(Step.RUNNING)
            case step, p.Declined() if step in AWAITS_ACTOR:
                self.answer(news)
                if step is not Step.CONFIGURING:
                    swap.drop_candidate(self, "")
                self.go(Step.RUNNING)
            case step, p.Crashed(explanation) if step not in (*STARTING, *ON_PROBATION, Step.RESTARTING, Step.STOPPED):
                self._failed(f"{self.name} crashed:\n{explanation}")
            case Step.STOPPING, p.Stopped():
                self.go(Step.STOPPED)

    def _warn_of_reading(self, param: str) -> str:
        cause = f"{self.name} read {param!r} in setup() or start(), and what it did there stays as it is"
        return f"{cause}. To run those again, use `swap {self.name} --set {param}=...`."

    def _actor_exited(self, explanation: str) -> None:
        self.process = None
        if self.step in STARTING:
            self._end(e.Fail(explanation))
        elif self.step is Step.STOPPED:
            self.do(e.Gone())
        elif self.step not in ON_PROBATION:  # there the candidate carries on, with nothing to fall back to
            self._failed(explanation)

    def _failed(self, explanation: str) -> None:
        """Apply the actor's policy. If it has a process, it has crashed there."""
        spec = self.spec
        self.answer(p.Declined(f"{self.name} failed meanwhile"))
        swap.drop_candidate(self, f"{self.name} failed while it was shadowed")
        self._failures = self._failures + 1 if self.now < self._failed_at + FORGIVEN_AFTER else 1
        self._failed_at = self.now
        is_spent = self._failures > spec.max_restarts
        if spec.on_failure == "restart" and self.cut is None and not is_spent:
            delay = min(FIRST_BACK_OFF * 2 ** (self._failures - 1), LONGEST_BACK_OFF)
            self.do(e.Log(f"{explanation}\nrestarting {self.name} in {delay:g} s"))
            if self.process:
                self.do(e.Release(self.process))
            self.process = self.new_process()
            self._is_reloaded = False
            self._has_backed_off = False
            self.go(Step.RESTARTING, e.StartProcess(self.process, spec, self.version, None), seconds=delay)
            return
        count = f"\n{self.name} has failed {self._failures} times in a row." if is_spent else ""
        if self.process:
            self.has_failed = True
            self.tell_actor(p.Close(self.name))
            self.go(Step.STOPPING, e.Fail(explanation + count))
        else:
            self._end(e.Fail(explanation + count))

    def _restart_if_ready(self) -> None:
        if self._is_reloaded and (self._has_backed_off or self.cut is not None) and self.process:
            self.restarts += 1
            self.go(Step.RUNNING, e.Move(self.process, "restart", self.spec))

    def _give_up_restart(self, explanation: str) -> None:
        if process := self.process:
            self.process = None
            self.do(e.Kill(process))
        self._failed(explanation)

    def _end(self, failure: e.Fail) -> None:
        self.has_failed = True
        self.go(Step.STOPPED, e.Gone(), failure)

    def _wind_down(self, cut: list[int]) -> None:
        """A move that is under way is finished first, so that nothing is lost."""
        self.cut = cut
        if self.step in STARTING:
            self.go(Step.STOPPED)
        elif self.step is Step.STOPPING:
            self.tell_actor(p.Halt(self.name, cut))
        elif self.step is Step.RESTARTING and self.is_stuck:
            self._give_up_restart(self._why_stuck())
        elif self.step is Step.RESTARTING:
            self._restart_if_ready()
        elif self.step in (Step.PROBATION, Step.PROVING) and self.candidate:
            swap.confirm(self, self.candidate)
        elif self.step not in ON_PROBATION and self.candidate:
            swap.refuse(self, self.candidate, p.Declined("the run is ending"))

    def _time_is_up(self) -> None:
        candidate = self.candidate
        match self.step:
            case Step.RESTARTING if not self._has_backed_off:
                self._has_backed_off = True
                self.go(Step.RESTARTING, seconds=3 * PATIENCE)
                self._restart_if_ready()
            case Step.RESTARTING if self.cut is not None:
                self._give_up_restart(self._why_stuck())
            case Step.RESTARTING | Step.CONFIGURING | Step.COPYING | Step.PAUSING:
                self.is_stuck = True
                self.answer(p.Declined(self._why_stuck()))
                if self.step in SWAPPING:
                    swap.drop_candidate(self, "")
            case _ if candidate:
                swap.time_is_up(self, candidate)

    def _candidate_exited(self, candidate: Candidate, cause: str) -> None:
        if self.step not in ON_PROBATION:
            return swap.refuse(self, candidate, p.Declined(cause))
        self.candidate = None
        cause = candidate.failure or cause
        self.answer(p.Declined(cause))
        if self.process:
            self.go(Step.RUNNING, e.Move(self.process, "rollback", self.spec, cause))
        else:
            self._failed(f"{self.name} has lost its old process, and its new code has failed: {cause}")
