"""The worker's state machine, alone."""

import pytest
from funnelflow.runtime.worker.phases import AT_REST, TAKING_CALLS, TRANSITIONS, Event, Phase, transition


def reachable(start):
    found = {start}
    while more := {after for phase in found for after in TRANSITIONS[phase].values()} - found:
        found |= more
    return found


def test_every_phase_can_be_reached_and_leads_to_rest():
    assert reachable(Phase.OPENING) == set(Phase)
    assert all(reachable(phase) & set(AT_REST) for phase in Phase)


@pytest.mark.parametrize("phase", sorted(set(Phase) - set(AT_REST), key=str))
def test_an_abort_always_leads_to_stop_and_nothing_but_its_end_leads_on(phase):
    assert transition(phase, Event.ABORT) is Phase.ABORTING
    assert {event for event in Event if transition(Phase.ABORTING, event) is not Phase.ABORTING} == {Event.STOPPED}


@pytest.mark.parametrize("phase", [Phase.PAUSED, Phase.STOPPING, Phase.FAILING, Phase.ABORTING])
def test_an_actor_that_has_let_go_or_begun_to_stop_never_takes_another_call(phase):
    assert not reachable(phase) & set(TAKING_CALLS)


def test_an_event_that_cannot_happen_is_an_error():
    with pytest.raises(AssertionError, match="PAUSE cannot happen to an actor that is STARTING"):
        transition(Phase.STARTING, Event.PAUSE)
