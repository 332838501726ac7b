"""The docs' promises, under any order of events. The real coordinator and workers run on a computer in memory."""

import asyncio
import importlib.util
import logging
import os
import random
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from funnelflow.documents import Node
from funnelflow.runtime import Recording
from funnelflow.runtime import protocol as p
from funnelflow.runtime.config.actors import declare
from funnelflow.runtime.config.check import check_graph
from funnelflow.runtime.config.graphfile import Entry
from funnelflow.runtime.coordinator.launcher import Launcher
from funnelflow.runtime.coordinator.options import Options
from funnelflow.runtime.messages import codec
from funnelflow.runtime.problems import Where
from funnelflow.runtime.recording.writer import RecordingWriter, make_header
from funnelflow.runtime.replay.run import Replay
from funnelflow.runtime.transport.packing import packer, unpack
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st


def beside(name):
    spec = importlib.util.spec_from_file_location(f"model_{name}", Path(__file__).with_name(f"{name}.py"))
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


Machine, parts = beside("machine").Machine, beside("parts")
EXAMPLES = int(os.environ.get("FUNNELFLOW_MODEL_EXAMPLES", 120))
ACTORS = ("source", "relay", "sink", "viewer")

layouts = st.fixed_dictionaries(
    {
        "clock": st.sampled_from(["real", "real", "sim"]),
        "source": st.sampled_from(["Ticker", "Looper"]),
        "relay": st.sampled_from(["Relay", "Relay", "Device"]),
        "queue": st.sampled_from([1, 3, 256]),
        "shared": st.sets(st.sampled_from(ACTORS)),
        "fragile": st.sets(st.sampled_from(ACTORS), max_size=1),  # with `on_failure: stop`
        "cannot_map": st.sampled_from([False, False, False, True]),
    }
)
actors, probations = st.sampled_from(["relay", *ACTORS]), st.sampled_from([0, 0.02, 0.3])
new_code = st.sampled_from([{}, {"breaks_after": 1}, {"breaks_after": 4}, {"start_fails": True}])
events = st.one_of(
    st.tuples(st.just("swap"), actors, probations, new_code),
    st.tuples(st.just("shadow"), actors),
    st.tuples(st.just("promote"), actors, probations),
    st.tuples(st.just("discard"), actors),
    st.tuples(st.just("set"), actors),
    st.tuples(st.just("cue"), actors, st.sampled_from(["crash", "hang", "dawdle"])),
    st.tuples(st.just("kill"), actors, st.integers(0, 3), st.integers(0, 2)),
    st.tuples(st.just("freeze"), actors),
    st.tuples(st.just("apply"), actors, st.booleans(), st.sampled_from(["", "", "replace", "broken", "bad extra"])),
)
# After each event: so many moves, in which packets are delivered and processes run, then so many milliseconds.
scripts = st.lists(
    st.tuples(events, st.integers(0, 25), st.sampled_from([0, 0, 0, 10, 50, 400])), min_size=4, max_size=12
)


def make_graph(layout, has_extra=False):
    """`apply` may add an actor, which the sink hears too."""

    def entry(name, kind, source=None, queue=None):
        keys = {"use": f"model_parts:{kind}", "hang_after": 0.2, "max_restarts": 100}
        keys |= {"process": "shared"} if name in layout["shared"] else {}
        keys |= {} if name in (*layout["fragile"], "logger") else {"on_failure": "restart"}
        inputs = {"number": {"from": f"{source}/out", "queue": queue}} if source else {}
        where = Where("model")
        return Entry(where, Node.of(keys, where).value, {}, Node.of(inputs, where).value)

    is_sim = layout["clock"] == "sim"  # where time stands still for a source that loops
    entries = {
        "source": entry("source", "Ticker" if is_sim else layout["source"]),
        "relay": entry("relay", layout["relay"], "source", layout["queue"]),
        "sink": entry("sink", "Sink", "relay", layout["queue"]),
        "viewer": entry("viewer", "Sink", "relay", "latest"),
        "logger": entry("logger", "Logger"),
    }
    if has_extra:
        entries["extra"] = entry("extra", "Relay", "source", layout["queue"])
        entries["sink"].inputs["also"] = Node("extra/out", Where("model"))
    checked = check_graph(entries, interfaces := {})
    return replace(checked, clock=layout["clock"]), {name: declare(it) for name, it in interfaces.items()}


class Run:
    def __init__(self, layout, seed, folder, patch):
        for record in (parts.cues, parts.crashes, parts.wrongs, parts.device_holders, parts.batches):
            record.clear()
        self.layout, self.graph, self.rng = layout, make_graph(layout)[0], random.Random(seed)
        self.machine = machine = Machine(folder, patch)
        machine.cannot_map = layout["cannot_map"]
        self.asked, self.gains = [], dict.fromkeys(ACTORS, 1)
        machine.turn(p.LAUNCHER, self._launch)
        self.until(lambda: self.launcher.epoch_ns)

    def _launch(self):
        self.launcher = Launcher(self.graph, Options(), self.machine)
        self.task = asyncio.create_task(self.launcher.run())

    def move(self, count):
        for _ in range(count):
            if not (moves := self.machine.moves()):
                break
            move, argument = self.rng.choice(moves)
            move(argument)
        assert not self.machine.errors
        assert not parts.wrongs

    def wait(self, milliseconds):
        for _ in range(milliseconds // 10):
            self.move(30 if self.graph.clock == "sim" else self.rng.choice([5, 200]))
            self.machine.now_ns += 10_000_000

    def until(self, condition, otherwise="it stalls"):
        for _ in range(2500):
            if condition():
                return
            self.wait(10)
        pytest.fail(f"{otherwise}: {self.status()}")

    def status(self):
        return self.launcher._status()["actors"]

    def ask(self, command, gain=None):
        self.asked.append((client := f"client{len(self.asked)}", command, gain))
        self.machine.queues[client, p.LAUNCHER].append(packer()(p.Request(client, command)))

    def replies(self):
        return [self.machine.queues.get((p.LAUNCHER, client), ()) for client, *_ in self.asked]

    def processes_of(self, actor):
        return [address for address, worker in self.machine.workers.items() if actor in worker.actors]

    def instance(self, actor):
        return self.machine.workers[self.launcher._table.routes[actor]].actors[actor].attachment.live.instance.actor

    def happen(self, kind, actor, *details):
        gain, processes = len(self.asked) + 2, self.processes_of(actor)
        if kind == "swap":
            code = {"breaks_after": -1, "start_fails": False} | details[1]
            self.ask(p.Swap(actor, None, "", code | {"gain": gain}, details[0], 0.5), gain)
        elif kind == "shadow":
            self.ask(p.Swap(actor, None, "", {}, 0, 0.5, as_shadow=True))
        elif kind == "promote":
            self.ask(p.Findings(actor))
            self.ask(p.Promote(actor, *details))
        elif kind == "discard":
            self.ask(p.Discard(actor))
        elif kind == "set":
            self.ask(p.SetParams(actor, {"gain": gain}, "set"), gain)
        elif kind == "apply":
            self.apply(actor, *details)
        elif kind == "cue":
            parts.cues[actor] = details[0]
        elif kind == "kill" and processes:
            self.machine.end(processes[details[0] % len(processes)], "was killed by SIGKILL", keep=details[1])
        elif kind == "freeze" and processes:
            self.machine.frozen ^= {processes[-1]}

    def apply(self, actor, has_extra, trouble):
        graph, declared = make_graph(self.layout, has_extra)
        for name, running in self.launcher._table.actors.items():
            if name in graph.actors:
                graph.actors[name] = running.spec
        if trouble in ("replace", "broken"):
            spec, changes = graph.actors[actor], {"label": f"{len(self.asked)}"}
            changes |= {"breaks_after": 2 if trouble == "broken" else -1}
            graph.actors[actor] = replace(spec, params=spec.params | changes)
        if trouble == "bad extra" and has_extra and "extra" not in self.launcher._table.actors:
            graph.actors["extra"] = replace(graph.actors["extra"], params={"start_fails": True})
        self.ask(p.Apply(codec.encode(graph), declared, 0.05, 0.5, False))

    # The promises.

    def check_that_every_command_is_answered(self):
        self.until(lambda: self.task.done() or all(self.replies()), "a command has no answer")
        assert all(len(replies) <= 1 for replies in self.replies())

    def check_that_it_flows_again(self):
        """Broken code that has passed its probation is mended first."""
        for actor in ACTORS:
            self.until(lambda a=actor: self.task.done() or self.mend(a), "it cannot be mended")
        at_work = {"running", "blocked"}
        self.until(lambda: self.task.done() or {actor["state"] for actor in self.status().values()} <= at_work)
        goals = {name: self.status()[name]["calls"] + 8 for name in ("sink", "viewer")}
        self.until(lambda: self.task.done() or all(self.status()[name]["calls"] >= goals[name] for name in goals))

    def mend(self, actor):
        spec = self.launcher._table.actors[actor].spec
        if spec.params.get("breaks_after", -1) == -1 or spec.use.endswith("Looper"):
            return True
        if all(self.replies()):
            self.ask(p.SetParams(actor, {"breaks_after": -1}, "set"))
        return False

    def check_that_no_process_is_left_over(self):
        for actor in ACTORS:
            self.ask(p.Discard(actor))
        table = self.launcher._table
        needed = lambda: {p.LAUNCHER, *(table.routes[name] for name in table.actors)}  # noqa: E731
        self.until(lambda: self.task.done() or self.machine.loops.keys() == needed(), "a process is left over")

    def check_the_outcome(self):
        outcome, status = self.task.result(), self.status()
        failed = [name for name in status if status[name]["state"] == "dead"]
        assert failed or outcome.ok, outcome
        assert not (outcome.ok and set(failed) - {"extra"}), outcome
        if not outcome.ok:
            return
        for name in ("relay", "sink", "viewer"):
            producer = "source" if name == "relay" else "relay"
            sent, dropped = status[producer]["outputs"]["out"]["sent"], outcome.dropped.get(f"{name}/number", 0)
            if name != "viewer":
                assert dropped <= status[name]["restarts"], "a restart loses only the message in hand"
            if (name, self.layout["relay"]) != ("relay", "Device"):  # which is rolled back to the State that it had
                assert self.instance(name).handled + dropped == sent, f"{name} has lost what it did not count"
        assert self.instance("source").n == status["source"]["outputs"]["out"]["sent"]
        for actor in ACTORS:
            answers = zip(self.asked, self.replies(), strict=True)
            done = [gain for (_, c, gain), r in answers if gain and c.actor == actor and r and is_done(r[0])]
            if not any(isinstance(command, p.Apply) for _, command, _ in self.asked):  # which may set it back
                assert self.instance(actor).gain in (done or [1]), "a command that was refused has taken effect"
            assert self.instance(actor).gain == self.launcher._table.actors[actor].spec.params.get("gain", 1)

    def check_that_the_recording_replays(self):
        path = self.machine.folder / "run.mcap"
        with path.open("wb") as file:
            writer = RecordingWriter(file, make_header(self.graph, path, []))
            for batch in parts.batches:
                writer.add_journal(batch.actor, batch.entries)
            writer.finish()
        recording = Recording(path)
        numbers = [message.sequence for message in recording.messages("relay/out")]
        assert numbers == list(range(1, self.status()["relay"]["outputs"]["out"]["sent"] + 1))
        if numbers:
            loop, replay = self.machine.loops[p.LAUNCHER], Replay(recording, ["source", "relay"])
            task = loop.create_task(replay.run())
            while not task.done():
                self.machine.turn(p.LAUNCHER)
                self.machine.now_ns += 10_000_000
            assert task.result() and replay.comparison.identical, replay.comparison.report()
            assert not [note for note in replay.notes if "lacks" in note]


def is_done(reply):
    return isinstance(unpack(reply), p.Done)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::ResourceWarning")  # of the processes that are killed
@settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(layouts, scripts, st.integers(0, 1000), st.sampled_from([False, False, True]))
def test_the_promises_hold_in_any_order_of_events(layout, script, seed, stops_at_once):
    check(layout, script, seed, stops_at_once)


PLAIN = {"clock": "real", "source": "Ticker", "relay": "Relay", "queue": 1, "shared": set(), "fragile": set()}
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
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", RARE)
def test_the_promises_hold_in_orders_that_chance_seldom_finds(name):
    for seed in range(3):
        check(PLAIN | {"cannot_map": False}, RARE[name], seed, stops_at_once=False)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::ResourceWarning")
def test_the_first_message_of_an_added_actor_arrives_though_it_seldom_overtakes_the_news_of_its_edge():
    script = [(("freeze", "sink"), 0, 0), (("apply", "sink", True, ""), 25, 100)]
    for seed in range(6):
        parts.heard_from_extra.clear()
        check(PLAIN | {"cannot_map": False, "queue": 256}, script, seed, stops_at_once=False)
        assert parts.heard_from_extra[0] == 1


def check(layout, script, seed, stops_at_once):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(logging.getLogger("actor"), "propagate", False)
        patch.setattr(logging.getLogger("actor"), "handlers", [logging.NullHandler()])
        run = Run(layout, seed, Path(folder), patch)
        try:
            play(run, script, stops_at_once)
        finally:
            for address in list(run.machine.loops):
                run.machine.end(address, "")


def play(run, script, stops_at_once):
    run.wait(50)
    for event, moves, milliseconds in script:
        run.happen(*event)
        run.move(moves)
        run.wait(milliseconds)
    run.machine.frozen.clear()
    if not stops_at_once:
        run.check_that_every_command_is_answered()
        run.check_that_it_flows_again()
        run.check_that_no_process_is_left_over()
    run.ask(p.Stop())
    run.until(run.task.done, "it does not stop")
    run.check_the_outcome()
    if run.task.result().ok:
        run.check_that_the_recording_replays()
