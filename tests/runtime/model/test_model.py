"""The docs' promises, under any order of events. The real coordinator and workers run on a computer in memory."""

import importlib.util
import logging
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st


def beside(name):
    spec = importlib.util.spec_from_file_location(f"model_{name}", Path(__file__).with_name(f"{name}.py"))
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


machine, parts, logger, script, driver = map(beside, ["machine", "parts", "logger", "script", "driver"])
Edit = driver.Edit
Layout = driver.Layout
EXAMPLES = int(os.environ.get("FUNNELFLOW_MODEL_EXAMPLES", 40))
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::ResourceWarning")  # of killed processes


def one_of(*values):
    return st.sampled_from(values)


def event(kind, *details):
    return st.tuples(st.just(kind), *details)


actors = one_of("relay", *driver.ACTORS)
probations = one_of(0, 0.02, 0.3)
layouts = st.builds(
    Layout,
    clock=one_of("real", "real", "sim"),
    source=one_of("Ticker", "Looper"),
    relay=one_of("Relay", "Relay", "Device"),
    queue=one_of(1, 3, 256),
    shared=st.frozensets(one_of(*driver.CHAIN)),
    fragile=st.frozensets(actors, max_size=1),
    split_seconds=one_of(None, None, 0.3),
    cannot_map=one_of(False, False, False, True),
    has_tricks=one_of(True, True, True, False),
)
edits = st.builds(
    Edit,
    has_extra=st.booleans(),
    queue=one_of(None, 1, 5, 300),
    solver=one_of("solver", "spare", "spare", None),
    replaces=one_of("", "", "asker", *driver.ACTORS),
    fault=one_of("", "", "", "broken", "start"),
)
changes = st.one_of(
    event("swap", actors, probations, st.just({})),
    event("shadow", actors),
    event("promote", actors, probations),
    event("discard", actors),
    event("set", actors),
    event("apply", edits),
    event("apply", edits),
    event("ctrl_z"),
    event("cue", actors, st.just("dawdle")),
    event("episode", one_of("stop start", "stop", "start", "discard start")),
    event("outside", one_of("listen", "listen", "leave")),
)
faults = st.one_of(
    event("swap", actors, probations, one_of({"breaks_after": 1}, {"breaks_after": 4}, {"start_fails": True})),
    event("cue", actors, one_of("crash", "hang")),
    event("kill", actors | st.just("logger"), st.integers(0, 3), st.integers(0, 2)),
    event("kill", actors, st.integers(0, 3), st.integers(0, 2)),
    event("freeze", one_of("logger", *driver.ACTORS)),
    event("full_folder"),
    event("disk", one_of("is_stalled", "is_full")),
)


def scripts(events):
    return st.lists(st.tuples(events, st.integers(0, 25), one_of(0, 0, 0, 10, 50, 400)), min_size=4, max_size=12)


@settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(layouts, scripts(changes | faults) | scripts(changes), st.integers(0, 1000), one_of(False, False, True))
def test_the_promises_hold_in_any_order_of_events(layout, script, seed, stops_at_once):
    check(layout, script, seed, stops_at_once)


RARE = {
    "killed in a call on probation": [(("swap", "relay", 0.3, {}), 0, 100), (("cue", "relay", "hang"), 0, 400)],
    "a sink is rolled back": [(("swap", "sink", 0.3, {"breaks_after": 4}), 0, 400)],
    "new code dies as the old pauses": [
        (("shadow", "relay"), 0, 100),
        (("cue", "relay", "dawdle"), 0, 20),
        (("promote", "relay", 0.3), 25, 0),
        (("kill", "relay", 1, 0), 25, 50),
    ],
    "a set outlasts its patience": [(("freeze", "relay"), 0, 0), (("set", "relay"), 25, 12_000)],
    "apply rewires an actor on probation": [(("swap", "source", 0.3, {}), 0, 100), (("apply", Edit(True)), 25, 100)],
    "an asker is replaced as its solver is": [(("apply", Edit(solver="spare", replaces="asker")), 25, 100)],
    "an asker gets another solver": [(("apply", Edit(solver="spare")), 25, 100)],
    "a swap meets a full folder, and then a kill comes": [
        (("shadow", "relay"), 0, 100),
        (("full_folder",), 0, 0),
        (("promote", "relay", 0), 25, 30),
        (("full_folder",), 0, 400),
        (("kill", "relay", 0, 0), 0, 0),
    ],
    "Ctrl-Z comes between two episodes": [
        (("episode", "stop start"), 18, 10),
        (("kill", "sink", 1, 1), 21, 0),
        (("ctrl_z",), 14, 50),
        (("episode", "discard start"), 15, 10),
    ],
    "Ctrl-Z comes while a request is open": [(("cue", "solver", "dawdle"), 0, 30), (("ctrl_z",), 25, 10)],
}


@pytest.mark.parametrize("name", RARE)
def test_the_promises_hold_in_orders_that_chance_seldom_finds(name):
    for seed in range(2):
        check(Layout(), RARE[name], seed)


def test_the_first_message_of_an_added_actor_arrives_though_it_seldom_overtakes_the_news_of_its_edge():
    for seed in range(4):
        check(Layout(queue=256), [(("freeze", "sink"), 0, 0), (("apply", Edit(has_extra=True)), 25, 100)], seed)
        assert parts.heard_from_extra[0] == 1


def test_ctrl_z_does_not_use_up_the_probation_of_apply():
    script = [(("apply", Edit(replaces="relay", probation=1)), 25, 200), (("ctrl_z",), 25, 50)]
    script += [(("cue", "relay", "crash"), 25, 100)]
    assert check(Layout(), script, seed=0).status()["relay"]["swaps"] == 0


def test_messages_that_waited_through_a_swap_are_no_silence_to_a_deadline():
    """The old code is slow for longer than the deadline, and the source takes a while to send them again."""
    script = [(("shadow", "relay"), 25, 100), (("cue", "relay", "linger"), 25, 30), (("promote", "relay", 0), 25, 70)]
    script += [(("freeze", "source"), 25, 110), (("freeze", "source"), 25, 50)]
    assert check(Layout(relay="Guard", queue=256), script, seed=0).status()["relay"]["swaps"] == 1
    assert not parts.silences


def check(layout, script, seed, stops_at_once=False):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(logging.getLogger("actor"), "propagate", False)
        patch.setattr(logging.getLogger("actor"), "handlers", [logging.NullHandler()])
        run = driver.Run(layout, seed, Path(folder), patch)
        try:
            run.play(script, stops_at_once)
        finally:
            for address in list(run.machine.loops):
                run.machine.end(address, "")
        return run
