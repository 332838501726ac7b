"""Bringing an instance's State and counters up to date with the checkpoint, as it takes the edges."""

import logging
from time import monotonic_ns

from ..protocol import Plain, Wiring
from ..transport.gauges import BUSY_SINCE, NOT_BEGUN, Gauges
from .calls import Muted
from .checkpoint import Recovered
from .loaded import LoadedActor

log = logging.getLogger("actor.swap")


def set_positions(wiring: Wiring, gauges: Gauges, recovered: Recovered, skip_message_in_hand: bool) -> None:
    """The message in hand may be what killed the actor, so a restart counts it as dropped."""
    for end in wiring.inputs:
        counts = gauges.taken[end.edge]
        taken, dropped = recovered.progress.taken.get(end.edge, (NOT_BEGUN, counts[1]))
        if end.kind == "answer":  # which is taken as it comes, and never needed again
            continue
        if skip_message_in_hand:
            counts[1] = dropped + (int(counts[0] > 0) if taken == NOT_BEGUN else max(counts[0] - taken, 0))
            counts[0] = max(counts[0], taken)
        elif end.edge in recovered.progress.taken:
            counts[0] = taken
            counts[1] = dropped


def adopt(loaded: LoadedActor, recovered: Recovered, params: dict[str, Plain]) -> None:
    """For a swap. `params` may have been set while it was a shadow."""
    if changed := {name: value for name, value in params.items() if loaded.spec.params.get(name) != value}:
        loaded.set_params(changed, "set")
    assert recovered.other_state is not None
    loaded.instance.adopt(recovered.other_state)


def restore(loaded: LoadedActor, recovered: Recovered) -> None:
    """For a restart. Its file may have been edited, and a candidate that failed may have run last."""
    instance = loaded.instance
    if recovered.own_state is not None:
        take_up = instance.restore if recovered.own_code == loaded.code else instance.adopt
        take_up(recovered.own_state)
    if recovered.other_state is not None and not instance.restore_if_alike(recovered.other_state):
        log.warning("%s restarts with its State from before the swap, since the new code's does not fit", loaded.name)


async def catch_up(
    loaded: LoadedActor, recovered: Recovered, gauges: Gauges, has_stopped: bool, had_tasks: bool
) -> None:
    """For a rollback: get past the calls that the candidate finished. One that let go of a device stays as it was."""
    instance = loaded.instance
    if loaded.can_catch_up and not (has_stopped or had_tasks):
        before = instance.save()
        muted = Muted(instance)
        try:
            for trace in recovered.other_calls:
                gauges.values[BUSY_SINCE] = monotonic_ns()
                await muted.repeat(trace)
        except Exception:  # these inputs were never its own, so they are no reason to stop the run
            log.warning("%s fails on what the new code handled, so it has its State from before the swap", loaded.name)
            instance.restore(before)
        gauges.values[BUSY_SINCE] = 0
    elif recovered.other_state is not None and (not has_stopped or had_tasks or loaded.is_source):
        instance.restore_if_alike(recovered.other_state)
