"""One run of the model's graph: what can happen to it, and the promises that must hold all the same."""

import asyncio
import random
from dataclasses import dataclass, replace

import model_logger as logger
import model_parts as parts
import pytest
from funnelflow.documents import Node
from funnelflow.runtime import protocol as p
from funnelflow.runtime.config.actors import declare
from funnelflow.runtime.config.check import check_graph
from funnelflow.runtime.config.entries import Entry
from funnelflow.runtime.coordinator.launcher import Launcher
from funnelflow.runtime.coordinator.options import Options
from funnelflow.runtime.coordinator.steps import Step
from funnelflow.runtime.messages import codec
from funnelflow.runtime.problems import Where
from funnelflow.runtime.transport.gauges import CALLS
from funnelflow.runtime.transport.packing import packer, unpack
from model_machine import Machine
from model_script import Script

CHAIN = ("source", "relay", "sink", "viewer")
ACTORS = (*CHAIN, "asker", "solver")


@dataclass(frozen=True)
class Layout:
    clock: str = "real"
    source: str = "Ticker"
    relay: str = "Relay"
    queue: int = 1
    shared: frozenset = frozenset()  # the actors of one process
    fragile: frozenset = frozenset()  # those with `on_failure: stop`
    split_seconds: float | None = None
    cannot_map: bool = False
    has_tricks: bool = True


@dataclass(frozen=True)
class Edit:
    """How the file that is applied differs from the first."""

    has_extra: bool = False  # an actor that the sink hears too
    queue: int | None = None
    solver: str | None = "solver"  # its name. With none, there is no asker either.
    replaces: str = ""  # an actor
    fault: str = ""  # a "broken" replacement, or an added actor that does not "start"
    probation: float = 0.05


def make_graph(layout, edit, folder):
    where = Where("model")
    queue = edit.queue or layout.queue

    def entry(name, use, params=None, **sources):
        keys = {"use": use if ":" in use else f"model_parts:{use}", "hang_after": 0.2, "max_restarts": 100}
        keys |= {"process": "shared"} if name in layout.shared & {*CHAIN} else {}
        keys |= {} if name in layout.fragile else {"on_failure": "restart"}
        inputs = {port: {"from": it, "queue": "latest" if name == "viewer" else queue} for port, it in sources.items()}
        return Entry(where, *(Node.of(part, where).value for part in (keys, params or {}, inputs)))

    also = {"also": "extra/out"} if edit.has_extra else {}
    recording = {"path": str(folder / "run.mcap"), "split_seconds": layout.split_seconds}
    entries = {
        "source": entry("source", "Ticker" if layout.clock == "sim" else layout.source),  # a loop holds simulated time
        "relay": entry("relay", layout.relay, number="source/out"),
        "sink": entry("sink", "Sink", number="relay/out", **also),
        "viewer": entry("viewer", "Sink", number="relay/out"),
        "logger": entry("logger", "model_logger:Logger", recording),
    }
    if edit.has_extra:
        entries["extra"] = entry("extra", "Relay", number="source/out")
    if edit.solver:
        entries["asker"] = entry("asker", "Asker", square=f"{edit.solver}/square")
        entries[edit.solver] = entry(edit.solver, "Solver")
    interfaces = {}
    checked = check_graph(entries, interfaces)
    return replace(checked, clock=layout.clock), {name: declare(it) for name, it in interfaces.items()}


class Run:
    def __init__(self, layout, seed, folder, patch):
        parts.forget()
        logger.disk.update(is_stalled=False, is_full=False)
        patch.setenv("FUNNELFLOW_NO_TRICKS", "" if layout.has_tricks else "1")
        self.layout = layout
        self.rng = random.Random(seed)
        self.machine = Machine(folder, patch, layout.cannot_map)
        self.asked = []  # each command, with its client and the gain that it sets
        self.history = set()  # the kinds of event so far
        self.machine.turn(p.LAUNCHER, self._launch)
        self.script = Script(self.machine)
        self.until(lambda: self.script.is_listening)

    def _launch(self):
        graph, _ = make_graph(self.layout, Edit(), self.machine.folder)
        self.launcher = Launcher(graph, Options(), self.machine)
        self.table = self.launcher._table
        self.task = asyncio.create_task(self.launcher.run())

    def play(self, script, stops_at_once):
        """After each event come so many moves, in which packets arrive and processes run, and then milliseconds."""
        self.wait(50)
        for (kind, *details), moves, milliseconds in script:
            if self.rng.random() < 0.5:  # so that they meet every other event
                self.script.send(2)
                self.script.ask()
            self.history.add(kind)
            getattr(self, f"on_{kind}")(*details)
            self.move(moves)
            self.wait(milliseconds)
        self.machine.recover()
        logger.disk["is_stalled"] = False
        if not stops_at_once:
            self.check_that_every_command_is_answered()
            self.check_that_it_flows_again()
            self.check_that_every_actor_has_its_edges()
            self.check_that_no_process_is_left_over()
        self.ask(p.Stop())
        self.until(self.task.done, "it does not stop")
        self.check_the_outcome(stops_at_once)
        self.check_the_recordings()

    # Letting things happen.

    def move(self, count):
        for _ in range(count):
            moves = self.machine.moves()
            if not moves:
                break
            move, argument = self.rng.choice(moves)
            move(argument)
        self.script.collect()
        assert not self.machine.errors, self.machine.errors
        assert not parts.wrongs, parts.wrongs

    def wait(self, milliseconds):
        for _ in range(milliseconds // 10):
            self.move(40 if self.layout.clock == "sim" else self.rng.choice([5, 300]))
            self.machine.now_ns += 10_000_000

    def until(self, condition, otherwise="it stalls"):
        for _ in range(2500):
            if condition() or self.task.done():
                return
            self.wait(10)
        states = {name: (actor["state"], actor["calls"]) for name, actor in self.status().items()}
        pytest.fail(f"{otherwise}: {states}")

    def ask(self, command, gain=None):
        client = f"client{len(self.asked)}"
        self.asked.append((client, command, gain))
        self.machine.queues[client, p.LAUNCHER].append(packer()(p.Request(client, command)))

    # Looking.

    def status(self):
        return self.launcher._status()["actors"]

    def calls(self, actor):
        """Far cheaper than the whole status."""
        return self.table.layout.gauges[actor].values[CALLS]

    def replies(self):
        return [self.machine.queues.get((p.LAUNCHER, client), ()) for client, *_ in self.asked]

    def processes_of(self, actor):
        return [address for address, worker in self.machine.workers.items() if actor in worker.actors]

    def live(self, actor):
        return self.machine.workers[self.table.routes[actor]].actors[actor].attachment.live

    def instance(self, actor):
        return self.live(actor).instance.actor

    # The events.

    def on_swap(self, actor, probation, faults):
        gain = len(self.asked) + 2
        params = {"breaks_after": -1, "start_fails": False, "gain": gain} | faults
        self.history.update(["broken"] if faults else [])
        self.ask(p.Swap(actor, None, "", params, probation, 0.5), gain)

    def on_shadow(self, actor):
        self.ask(p.Swap(actor, None, "", {}, 0, 0.5, as_shadow=True))

    def on_promote(self, actor, probation):
        self.ask(p.Findings(actor))
        self.ask(p.Promote(actor, probation))

    def on_discard(self, actor):
        self.ask(p.Discard(actor))

    def on_set(self, actor):
        gain = len(self.asked) + 2
        self.ask(p.SetParams(actor, {"gain": gain}, "set"), gain)

    def on_apply(self, edit):
        graph, declared = make_graph(self.layout, edit, self.machine.folder)
        for name, spec in graph.actors.items():
            if name in self.table.actors:
                spec = self.table.actors[name].spec
            elif edit.fault == "start":
                spec = replace(spec, params={"start_fails": True})
            if name == edit.replaces:
                changes = {"label": str(len(self.asked)), "breaks_after": 2 if edit.fault == "broken" else -1}
                spec = replace(spec, params=spec.params | changes)
            graph.actors[name] = spec
        self.history.update(["broken"] if edit.fault else [])
        self.ask(p.Apply(codec.encode(graph), declared, edit.probation, 0.5, False))

    def on_cue(self, actor, cue):
        parts.cues[actor] = cue
        self.history.add(cue)

    def on_kill(self, actor, which, packets_that_get_out):
        if processes := self.processes_of(actor):
            self.machine.end(processes[which % len(processes)], "was killed by SIGKILL", keep=packets_that_get_out)

    def on_freeze(self, actor):
        """As a stalled disk does to an actor that writes its checkpoint."""
        self.machine.frozen ^= set(self.processes_of(actor)[-1:])

    def on_ctrl_z(self):
        if not self.task.done():
            self.machine.turn(p.LAUNCHER, self.launcher.pauses.suspend)

    def on_full_folder(self):
        self.machine.is_folder_full ^= True

    def on_disk(self, trouble):
        logger.disk[trouble] ^= True

    def on_episode(self, actions):
        for action in actions.split():
            episode = codec.encode({"action": action, "file": "", "overwrite": False})
            request = p.Request("pedal", p.Ask("logger/episode", episode, "Episode", 1e18))
            self.machine.queues["pedal", p.LAUNCHER].append(packer()(request))

    def on_outside(self, action):
        getattr(self.script, action)()

    # The promises.

    def check_that_every_command_is_answered(self):
        self.until(lambda: all(self.replies()), "a command has no answer")
        assert all(len(replies) <= 1 for replies in self.replies())

    def check_that_it_flows_again(self):
        parts.mended.update(self.table.actors)  # for broken code that has passed its probation
        self.until(lambda: all(actor.step is Step.RUNNING for actor in self.table.actors.values()))
        self.until(lambda: self.script.has_all_answers(self.table.actors["relay"].restarts), "the script waits")
        goals = {name: self.calls(name) + 4 for name in self.table.actors.keys() - {"source", "logger"}}
        self.until(lambda: all(self.calls(name) >= goal for name, goal in goals.items()))

    def check_that_every_actor_has_its_edges(self):
        def has_its_edges(name):
            if self.table.routes[name] not in self.machine.workers or self.table.actors[name].step is not Step.RUNNING:
                return False
            hosted = self.machine.workers[self.table.routes[name]].actors[name]
            wanted = self.table.layout.wiring[name]
            wiring = hosted.attachment and hosted.attachment.live.ports.wiring
            return wiring and (wiring.inputs, wiring.outputs) == (wanted.inputs, wanted.outputs)

        self.until(lambda: all(map(has_its_edges, self.table.actors)), "an actor has other edges than the graph")

    def check_that_no_process_is_left_over(self):
        for actor in self.table.actors:
            self.ask(p.Discard(actor))
        self.until(
            lambda: self.machine.loops.keys() == {p.LAUNCHER, *(self.table.routes[name] for name in self.table.actors)},
            "a process is left over",
        )

    def check_the_outcome(self, stops_at_once):
        outcome = self.task.result()
        status = self.status()
        failed = {name for name in status if status[name]["state"] == "dead"}
        is_recording_hurt = outcome.unrecorded or status["logger"]["restarts"]
        assert failed or outcome.ok or is_recording_hurt, outcome
        assert not (outcome.ok and failed & {*CHAIN, "logger"}), outcome
        if not self.history & {"kill", "crash", "hang", "freeze", "full_folder", "disk", "broken"}:
            assert outcome.ok and not outcome.errors, outcome
            assert not any(actor["restarts"] for actor in status.values()), "an actor has failed for no reason"
            assert not parts.timeouts, "a request is lost"
        if failed or (stops_at_once and outcome.errors):
            return
        assert not [error for error in outcome.errors if "gap" not in error], outcome
        self.script.check(status["relay"])
        self.check_that_nothing_is_lost(outcome, status)
        self.check_that_only_accepted_commands_took_effect()

    def check_that_nothing_is_lost(self, outcome, status):
        assert self.instance("source").n == status["source"]["outputs"]["out"]["sent"]
        for name, producer in {"relay": "source", "sink": "relay", "viewer": "relay"}.items():
            sent = status[producer]["outputs"]["out"]["sent"]
            dropped = outcome.dropped.get(f"{name}/number", 0)
            if name != "viewer":
                assert dropped <= status[name]["restarts"], "a restart loses only the message in hand"
            if (name, self.layout.relay) != ("relay", "Device"):  # which is rolled back to the State that it had
                assert self.instance(name).handled + dropped == sent, f"{name} has lost what it did not count"

    def check_that_only_accepted_commands_took_effect(self):
        for actor in CHAIN:
            accepted = [
                gain
                for (_, command, gain), replies in zip(self.asked, self.replies(), strict=True)
                if gain and command.actor == actor and replies and isinstance(unpack(replies[0]), p.Done)
            ]
            if "apply" not in self.history:  # which may set it back
                assert self.instance(actor).gain in (accepted or [1]), "a command that was refused has taken effect"
            assert self.instance(actor).gain == self.table.actors[actor].spec.params.get("gain", 1)

    def check_the_recordings(self):
        def run_to_end(coroutine):
            task = self.machine.loops[p.LAUNCHER].create_task(coroutine)
            while not task.done():
                self.machine.turn(p.LAUNCHER)
                self.machine.now_ns += 10_000_000
            task.result()

        is_whole = self.task.result().ok
        recordings = logger.open_recordings(self.machine.folder, is_whole)
        sent = self.status()["relay"]["outputs"]["out"]["sent"]
        logger.check_messages(recordings, "relay/out", sent, is_whole, was_stopped="episode" in self.history)
        for files in recordings:
            for file in files:
                actors = [name for name in ("source", "relay", "asker") if f"{name}/out" in file.topics]
                logger.check_replay(file, actors, is_whole, run_to_end)
