"""The part of a lifecycle that puts new code in an actor's place, in the order of its steps."""

from dataclasses import replace

from .. import protocol as p
from . import events as e
from .record import ActorRecord
from .steps import AWAITS_ACTOR, ON_PROBATION, SWAPPING, Candidate, Step, compare_ports


def begin(actor: ActorRecord, swap: p.Swap | p.Standby) -> None:
    drop_candidate(actor, "")
    process = actor.new_process()
    if isinstance(swap, p.Standby):
        candidate = Candidate(process, swap.spec, actor.processes, 0, swap.timeout, is_standby=True)
        asked = None
    else:
        spec = replace(actor.spec, params=actor.spec.params | actor.merged(swap.params))
        spec = spec if swap.use is None else replace(spec, use=swap.use, folder=swap.folder)
        candidate = Candidate(process, spec, actor.processes, swap.probation, swap.timeout, swap.as_shadow)
        asked = list(swap.params)
    actor.candidate = candidate
    actor.go(Step.LOADING_NEW, e.StartProcess(process, candidate.spec, candidate.version, asked), seconds=swap.timeout)


def hear_candidate(actor: ActorRecord, candidate: Candidate, news: p.News) -> None:
    match actor.step, news:
        case Step.LOADING_NEW, p.Loaded():
            _check(actor, candidate, news)
        case Step.PREPARING, p.Prepared() if candidate.is_shadow or candidate.is_standby:
            actor.tell_actor(p.MirrorTo(actor.name, candidate.process if candidate.is_shadow else None))
            actor.answer(p.Done({}))
            actor.go(Step.RUNNING)
        case Step.PREPARING, p.Prepared():
            pause(actor, candidate)
        case Step.COMPARING, p.Compared(findings):
            actor.answer(p.Done(findings))
            actor.go(Step.RUNNING)
        case Step.STARTING_NEW, p.Started():
            candidate.pause = actor.now - candidate.paused_at
            actor.go(Step.PROBATION, seconds=candidate.probation if actor.cut is None else 0)
            candidate.is_proved = actor.cut is not None
        case Step.PROBATION, p.Proved():
            candidate.is_proved = True
        case Step.PROVING, p.Proved():
            confirm(actor, candidate)
        case _, p.ReadAtStart(params):
            candidate.read_at_start = params
        case _, p.Declined():
            refuse(actor, candidate, news)
        case _, p.Crashed(explanation):
            refuse(actor, candidate, p.Declined(f"it crashed:\n{explanation}"))


def _check(actor: ActorRecord, candidate: Candidate, facts: p.Loaded) -> None:
    assert actor.facts
    candidate.facts = facts
    candidate.spec = replace(candidate.spec, params=facts.params, owns_device=facts.owns_device)
    cause = None if candidate.is_standby else compare_ports(actor.facts, facts, actor.find_peers())
    if candidate.is_shadow and (facts.owns_device or actor.facts.owns_device):
        cause = "an actor that owns a device cannot be shadowed: both would drive it"
    if cause:
        return refuse(actor, candidate, p.Declined(cause))
    actor.tell_actor(p.CopyState(actor.name))
    actor.go(Step.COPYING, seconds=candidate.timeout)


def prepare(actor: ActorRecord, candidate: Candidate, copy: p.StateCopy) -> None:
    may_start = candidate.is_shadow or not (_must_stop(actor, candidate) or copy.is_in_start)
    packet = p.Prepare(actor.name, copy.time_ns, copy.state, may_start)
    actor.go(Step.PREPARING, e.Tell(candidate.process, packet), seconds=candidate.timeout)
    if candidate.is_shadow and copy.is_in_start:
        refuse(actor, candidate, p.Declined("a source that loops in start() has no calls to compare"))


def pause(actor: ActorRecord, candidate: Candidate) -> None:
    actor.tell_actor(p.Pause(actor.name, _must_stop(actor, candidate)))
    actor.go(Step.PAUSING, seconds=candidate.timeout)


def _must_stop(actor: ActorRecord, candidate: Candidate) -> bool:
    """Whether the old code must stop before the new one starts."""
    assert actor.facts
    return actor.facts.has_stop or actor.facts.owns_device or candidate.spec.owns_device


def confirm(actor: ActorRecord, candidate: Candidate) -> None:
    if actor.process:
        actor.do(e.Release(actor.process))
    actor.process = candidate.process
    actor.spec = candidate.spec
    actor.facts = candidate.facts
    actor.read_at_start = candidate.read_at_start
    actor.version = candidate.version
    actor.swaps += 1
    actor.candidate = None
    actor.tell_actor(p.Confirm(actor.name))
    actor.answer(p.Done({"pause_ms": 1000 * candidate.pause}))
    actor.go(Step.RUNNING)


def refuse(actor: ActorRecord, candidate: Candidate, why: p.Declined) -> None:
    if actor.step in ON_PROBATION:  # it may still write the checkpoint, so the old code waits for its exit
        candidate.failure = candidate.failure or why.cause
        return actor.go(Step.ROLLING_BACK, e.Kill(candidate.process))
    is_awaited = actor.step in (*SWAPPING, Step.COMPARING)
    drop_candidate(actor, "" if is_awaited else why.cause)
    if is_awaited:
        actor.answer(why)
        if actor.step not in AWAITS_ACTOR:
            actor.go(Step.RUNNING)


def drop_candidate(actor: ActorRecord, shadow_failure: str) -> None:
    """One that has not had the edges. The next command about the shadow is told of its failure."""
    actor.shadow_failure = ""
    if candidate := actor.candidate:
        actor.candidate = None
        actor.shadow_failure = shadow_failure if candidate.is_shadow else ""
        actor.do(e.Kill(candidate.process))
        actor.tell_actor(p.MirrorTo(actor.name, None))


def time_is_up(actor: ActorRecord, candidate: Candidate) -> None:
    match actor.step:
        case Step.PROBATION if not candidate.is_proved:
            actor.go(Step.PROVING, seconds=2 * candidate.probation)
        case Step.PROBATION | Step.PROVING:
            confirm(actor, candidate)
        case step:
            doing = {Step.LOADING_NEW: "its import and setup()", Step.COMPARING: "a call"}.get(step, "start()")
            cause = f"it hangs: {doing} did not end within {candidate.timeout:g} s."
            refuse(actor, candidate, p.Declined(f"{cause} If it is only slow, raise --timeout."))
