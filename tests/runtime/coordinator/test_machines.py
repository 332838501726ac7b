"""The lifecycle and the ends of an edge, alone and with no I/O."""

import typing
from copy import copy

import numpy as np
from funnelflow.runtime import protocol as p
from funnelflow.runtime.coordinator import events as e
from funnelflow.runtime.coordinator.lifecycle import Lifecycle
from funnelflow.runtime.coordinator.steps import Step
from funnelflow.runtime.graph import ActorSpec
from funnelflow.runtime.transport.edges import MIB, Inlet, Outlet
from funnelflow.runtime.transport.packing import CLASSES
from funnelflow.runtime.worker.checkpoint import Checkpoint

SPEC = ActorSpec("a.py:A", "", {}, on_failure="restart", max_restarts=3)
LOADED = p.Loaded({}, {}, [], [], False, False)
NEWS = [
    *[LOADED, p.Declined("no"), p.Configured({}), p.StateCopy(0, {}, False), p.Prepared(), p.Paused(), p.Compared({})],
    *[p.Started(), p.Proved(), p.Finished(True, b""), p.Crashed("ow"), p.Stopped(), p.Stack(True, ""), p.Prompt()],
    p.ReadAtStart(["gain"]),
]
COMMANDS = [p.SetParams("a", {}, ""), p.Swap("a", None, "", {}, 1, 1), p.Swap("a", None, "", {}, 1, 1, True)]
COMMANDS += [p.Standby("a", SPEC, 1), p.Findings("a"), p.Promote("a", 1), p.Discard("a")]


def every_event(actor, ticket):
    events = [e.Begin(), e.TimeUp(actor.timer), e.TimeUp(-1), e.WindDown([]), e.Verdict(None), e.Verdict("no")]
    events += [e.Supervise(1, 3), *(e.Asked(ticket, command) for command in COMMANDS)]
    for process in (actor.process or "none", actor.candidate.process if actor.candidate else "none", "stranger"):
        events += [e.Exited(process, "died"), *(p.Report("a", process, news) for news in NEWS)]
    return events


def answers(actor, event):
    return [effect.ticket for effect in actor.handle(event, 0.0) if isinstance(effect, e.Answer)]


def test_every_pair_of_step_and_event_has_an_answer_and_so_has_every_command():
    """Goes through every situation that can be reached, with every event. From each, the actor can still stop."""
    assert {type(news) for news in NEWS} == set(typing.get_args(p.News))
    seen, unexplored = set(), [(Lifecycle("a", 0, SPEC, "0"), [])]
    while unexplored:
        before, open_before = unexplored.pop()
        for event in every_event(before, ticket := max(open_before, default=0) + 1):
            actor, unanswered = copied(before), open_before + [ticket] * isinstance(event, e.Asked)
            for answered in answers(actor, event):
                unanswered.remove(answered)
            candidate = actor.candidate and (actor.candidate.is_shadow, actor.candidate.is_standby)
            situation = actor.step, candidate, bool(actor.process), actor.cut is None, actor.is_stuck, bool(unanswered)
            if situation not in seen:
                seen.add(situation)
                unexplored.append((copied(actor), unanswered))
            processes = filter(None, [actor.process, actor.candidate and actor.candidate.process])
            endings = [e.WindDown([]), *(e.Exited(process, "died") for process in processes)]
            assert sorted(ticket for ending in endings for ticket in answers(actor, ending)) == unanswered
            assert actor.step is Step.STOPPED
    assert {situation[0] for situation in seen} == set(Step)


def copied(actor):
    twin = copy(actor)
    twin.candidate, twin.waiting = copy(actor.candidate), copy(actor.waiting)
    return twin


def test_nothing_in_the_protocol_is_typed_as_any():
    assert len(CLASSES) > 50
    assert not [name for name, kind in CLASSES.items() if "typing.Any" in repr(kind.__annotations__)]


def counters(*values):
    return memoryview(np.array(values, np.int64)).cast("B").cast("q")


def test_a_latest_edge_flows_on_when_what_filled_its_window_was_dropped_on_the_way():
    end, packets, acks = p.EdgeEnd(0, "port", "peer", None), [], []
    outlet, inlet = Outlet([end], packets.append, counters(0)), Inlet(end, acks.append, counters(0, 0))
    for size in (64 * MIB - 1, 1, 2):
        outlet.publish(bytes(size))
    inlet.put(packets[-1].last, packets[-1].payloads)
    outlet.acknowledge(outlet.links[0], acks[-1].last)
    assert packets[-1].last == 3


def test_a_consumer_that_moves_after_its_producer_has_stopped_gets_the_rest_and_the_end():
    end, packets = p.EdgeEnd(0, "port", "peer", 4), []
    outlet = Outlet([end], packets.append, counters(0))
    outlet.publish(b"x")
    outlet.close()
    packets.clear()
    outlet.resend(outlet.links[0])
    assert [(type(packet), packet.last) for packet in packets] == [(p.Data, 1), (p.End, 1)]


def test_a_commit_that_a_kill_has_cut_short_is_ignored(tmp_path):
    checkpoint = Checkpoint(tmp_path / "file", version=0)
    for number in (1, 2):
        checkpoint.append(p.Commit(0, 0, [p.Sent("out", number, b"x")], {}, None, None, {"n": bytes([number])}, None))
    checkpoint.close()
    whole = (tmp_path / "file").read_bytes()
    for length in range(len(whole) // 2, len(whole)):
        (tmp_path / "file").write_bytes(whole[:length])
        recovered = checkpoint.read()
        assert (recovered.outputs, recovered.own_state) == ({"out": [(1, b"x")]}, {"n": b"\1"})


def test_a_process_that_takes_over_begins_a_new_edge_with_the_next_message_or_the_retained_one():
    for is_retained, expected in ((False, []), (True, [3])):
        packets = []
        outlet = Outlet([p.EdgeEnd(edge, "port", "peer", 4) for edge in (0, 1)], packets.append, counters(3))
        outlet.resume([(2, b"b"), (3, b"c")], {0: 1}, is_retained)
        assert [[it.last for it in packets if it.edge == edge] for edge in (0, 1)] == [[2, 3], expected]
