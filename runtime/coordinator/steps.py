"""The steps of an actor's lifecycle, and what the coordinator knows of new code for it."""

from dataclasses import dataclass, field
from enum import Enum, auto

from ..graph import ActorSpec
from ..messages.schema import Schema, difference
from ..protocol import Address, Loaded

# By port, as Loaded names it: who is at the other end, and the type there. That is None if this host cannot know it.
Peers = dict[str, list[tuple[str, Schema | None]]]

APPLY = "apply"  # the source of the parameters that `apply` sets


class Step(Enum):
    """Each says what the lifecycle is waiting for. At most one question to a process is open at a time."""

    LOADING = auto()  # Loaded
    READY = auto()  # Begin
    RUNNING = auto()  # a command
    CONFIGURING = auto()  # Configured
    COMPARING = auto()  # Compared, from the shadow
    LOADING_NEW = auto()  # Loaded, from the candidate
    COPYING = auto()  # StateCopy
    PREPARING = auto()  # Prepared, from the candidate
    PAUSING = auto()  # Paused
    STARTING_NEW = auto()  # Started, from the candidate, which has the edges from here on
    PROBATION = auto()  # the end of its time
    PROVING = auto()  # its first call, if it has had none
    ROLLING_BACK = auto()  # the candidate's exit
    RESTARTING = auto()  # Loaded, from the new process, and the end of the back-off
    STOPPING = auto()  # Stopped
    STOPPED = auto()


STARTING = (Step.LOADING, Step.READY)
SWAPPING = (Step.LOADING_NEW, Step.COPYING, Step.PREPARING, Step.PAUSING)
ON_PROBATION = (Step.STARTING_NEW, Step.PROBATION, Step.PROVING, Step.ROLLING_BACK)
AWAITS_ACTOR = (Step.CONFIGURING, Step.COPYING, Step.PAUSING)  # which answers only between two calls
HOLDS_TIME = (Step.ROLLING_BACK, Step.RESTARTING)  # simulated time, since the actor's timers are away


@dataclass
class Candidate:
    process: Address
    spec: ActorSpec
    version: int
    probation: float
    timeout: float
    is_shadow: bool = False
    is_standby: bool = False
    facts: Loaded | None = None
    is_proved: bool = False
    paused_at: float = 0.0
    pause: float = 0.0
    failure: str = ""
    read_at_start: list[str] = field(default_factory=list)


def compare_ports(old: Loaded, new: Loaded, peers: Peers | None = None) -> str | None:
    """Why the new code cannot take the old one's place. A type may gain or lose fields, if it still fits its peers."""
    for port in old.ports | new.ports:
        if port.startswith("answer") and port not in (peers or {}):  # nobody asks, so what it returns is its own affair
            continue
        before = old.ports.get(port)
        after = new.ports.get(port)
        if not isinstance(before, dict) or not isinstance(after, dict):
            return f"it has other ports: only the {'old' if before else 'new'} code has the {port}"
        if after == before:
            continue
        is_input = port.startswith("input")
        sent, expected = (before, after) if is_input else (after, before)
        if mismatch := difference(sent, expected, may_lack="any"):
            return f"it has other ports: the {port} has changed ({mismatch})"
        for peer, schema in [("the old code", None)] if peers is None else peers.get(port, []):
            if schema is None:  # it may rely on all that the old code did
                mismatch = difference(sent, expected, may_lack="defaulted" if is_input else "none")
            else:
                mismatch = difference(schema, after) if is_input else difference(after, schema)
            if mismatch:
                return f"it has other ports: the {port} no longer fits {peer} ({mismatch})"
    return None
