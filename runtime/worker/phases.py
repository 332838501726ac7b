"""The phases of an actor's time at work in one process, and every way from one to the next. There is no I/O here.

docs/architecture.md has the diagram. `Attachment` does the work of each phase, and it alone changes the phase.
"""

from enum import Enum, auto


class Phase(Enum):
    OPENING = auto()  # it takes up its State
    STARTING = auto()  # start() runs
    INTERRUPTING = auto()  # start() runs, and is about to be cancelled
    SERVING = auto()  # it handles messages and timers
    DRAINING = auto()  # the run is ending, and it handles messages until its inputs have ended
    HANDING_OVER = auto()  # it ends its tasks, and writes the checkpoint for other code
    PAUSED = auto()  # other code has the edges. A rollback begins a new attachment.
    STOPPING = auto()  # stop() runs, for the last time
    FAILING = auto()  # stop() runs after a crash, and its inputs are kept for whatever takes its place
    ABORTING = auto()  # stop() runs in a hurry, since the process is told to end
    FAILED = auto()  # it waits to hear whether anything takes its place
    CLOSED = auto()  # it has ended its outputs


class Event(Enum):
    # How the work of a phase has ended.
    OPENED = auto()  # and start() has yet to run
    STARTED = auto()
    DRAINED = auto()
    HANDED_OVER = auto()
    STOPPED = auto()
    CRASHED = auto()  # and that ends the run
    CRASHED_REPLACEABLY = auto()  # and a restart or a rollback may follow
    # Between two calls.
    PAUSE = auto()
    HALT = auto()
    # At any time.
    INTERRUPT = auto()
    CLOSE = auto()
    ABORT = auto()


_MISHAPS = {
    Event.CRASHED: Phase.STOPPING,
    Event.CRASHED_REPLACEABLY: Phase.FAILING,
    Event.ABORT: Phase.ABORTING,
}

TRANSITIONS: dict[Phase, dict[Event, Phase]] = {
    Phase.OPENING: {Event.OPENED: Phase.STARTING, Event.STARTED: Phase.SERVING, **_MISHAPS},
    Phase.STARTING: {Event.STARTED: Phase.SERVING, Event.INTERRUPT: Phase.INTERRUPTING, **_MISHAPS},
    Phase.INTERRUPTING: {Event.STARTED: Phase.SERVING, **_MISHAPS},
    Phase.SERVING: {Event.PAUSE: Phase.HANDING_OVER, Event.HALT: Phase.DRAINING, **_MISHAPS},
    Phase.DRAINING: {Event.DRAINED: Phase.STOPPING, **_MISHAPS},
    Phase.HANDING_OVER: {
        Event.HANDED_OVER: Phase.PAUSED,
        Event.OPENED: Phase.STARTING,  # the State could not be handed over, and its tasks or its device are gone
        Event.STARTED: Phase.SERVING,  # it could not be handed over, and nothing is gone
        **_MISHAPS,
    },
    Phase.PAUSED: {},
    Phase.STOPPING: {Event.STOPPED: Phase.CLOSED, Event.ABORT: Phase.ABORTING},
    Phase.FAILING: {Event.STOPPED: Phase.FAILED, Event.ABORT: Phase.ABORTING},
    Phase.ABORTING: {Event.STOPPED: Phase.FAILED},
    Phase.FAILED: {Event.CLOSE: Phase.CLOSED},
    Phase.CLOSED: {},
}

IN_START = (Phase.STARTING, Phase.INTERRUPTING)
TAKING_CALLS = (Phase.SERVING, Phase.DRAINING)
DISCARDING_INPUTS = (Phase.STOPPING, Phase.CLOSED)  # so that no producer waits for an actor that has stopped
IN_A_HURRY = (Phase.INTERRUPTING, Phase.ABORTING)  # no sender waits for room
AT_REST = (Phase.PAUSED, Phase.FAILED, Phase.CLOSED)  # none of its code runs

# These come from other processes and timers, so they may come late, or twice.
_MAY_BE_OUTDATED = (Event.HALT, Event.INTERRUPT, Event.CLOSE, Event.ABORT)


def transition(phase: Phase, event: Event) -> Phase:
    """Return the phase that follows. Raises AssertionError for an event that cannot happen in this phase."""
    if event in TRANSITIONS[phase]:
        return TRANSITIONS[phase][event]
    if event in _MAY_BE_OUTDATED or phase is Phase.ABORTING:  # which overtakes the work of any other phase
        return phase
    raise AssertionError(f"{event.name} cannot happen to an actor that is {phase.name}")
