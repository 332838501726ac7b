import os
import select
import signal
import stat
from pathlib import Path

import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.client import Client
from funnelflow.runtime.transport import registry

LENIENT = {"params": {"strict": False}}


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("raise", ["middle crashed", "streams.py", "RuntimeError: the test's own fault"]),
        ("exit", ["the process of middle exited with status 3"]),
        ("block", ["middle hangs", "time.sleep(1000)"]),
        ("await", ["middle hangs", "await asyncio.sleep(1000)"]),
    ],
)
def test_by_default_a_failure_stops_the_graph_and_names_the_actor(lab, how, words):
    graph = lab.chain(middle={"use": "Faulty", "params": {"how": how}, "hang_after": 0.5}, sink=dict(LENIENT))
    errors = lab.cli("run", graph, code=1).stderr
    assert all(word in errors for word in words), errors


@pytest.mark.parametrize("clock", ["real", "sim"])
def test_a_restart_loses_at_most_the_messages_in_hand_and_repeats_none(lab, clock):
    graph = lab.chain(middle={"on_failure": "restart"}, sink=dict(LENIENT))
    run = lab.start(graph, "--clock", clock, "--record", "run.mcap")
    for count in (1, 2):
        run.let_pass()
        run.kill("middle")
        run.until(lambda actors, count=count: actors["middle"]["restarts"] == count)
    run.let_pass(300)
    run.stop()
    totals = Recording(lab.folder / "run.mcap").arrays("middle/total")
    n, steps = totals["n"], np.diff(totals["n"])
    assert steps.min() == 1
    assert (steps > 1).sum() <= 2
    assert 0 <= n[-1] * (n[-1] + 1) / 2 - totals["total"][-1] <= 2 * n[-1], "the state has survived"
    assert [event["kind"] for event in lab.json("log", "info", "run.mcap")["events"]] == ["restart"] * 2
    assert lab.json("replay", "run.mcap", "--check")["identical"]


def test_restarts_back_off_and_then_give_up(lab):
    middle = {"use": "Faulty", "on_failure": "restart", "max_restarts": 2}
    errors = lab.cli("run", lab.chain(middle=middle, sink=dict(LENIENT)), code=1).stderr
    assert "restarting middle in 0.1 s" in errors
    assert "restarting middle in 0.2 s" in errors
    assert "failed 3 times in a row" in errors


def family(pid):
    return [
        int(child) for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
    ]


@pytest.mark.parametrize("when", ["starting", "running"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL], ids=lambda n: n.name)
def test_a_signal_leaves_nothing_behind(lab, number, when):
    run = lab.start(lab.chain(middle={"use": "Device"}), wait=when == "running")
    if when == "running":
        run.let_pass()
    run.wait(lambda: len(family(run.process.pid)) == 4)
    children = [os.pidfd_open(pid) for pid in family(run.process.pid)]
    run.process.send_signal(number)
    run.process.wait()
    for child in children:
        assert select.select([child], [], [], 2.0)[0]
        os.close(child)
    assert not list(lab.sockets.iterdir())
    assert not (lab.folder / "device.lock").exists(), "stop() has run"
    assert "Traceback" not in run.log


def test_the_same_graph_runs_twice_without_cross_talk(lab):
    graph = lab.chain()
    first, second = lab.start(graph, name="one"), lab.start(graph, name="two")
    assert "one, two" in lab.cli("status", code=2).stderr
    assert "is running" in lab.cli("run", graph, "--name", "one", code=2).stderr
    assert all(stat.S_IMODE(folder.stat().st_mode) == 0o700 for folder in registry.running())
    lab.cli("stop", "--name", "one")
    assert first.end()["errors"] == []
    second.let_pass()
    status = lab.json("status")
    assert status["name"] == "two"
    assert status["actors"]["source"]["outputs"]["number"]["rate"] > 0
    assert "middle  running" in lab.cli("status").stdout
    assert second.stop()["errors"] == []


def test_a_watcher_that_stops_reading_slows_nothing(lab):
    run = lab.start(lab.chain({"params": {"size": 10_000}}))
    watcher = Client().listen("source/number")
    next(watcher)
    run.let_pass(2000)
    watcher.close()
    assert run.stop()["errors"] == []


def test_lines_that_an_actor_logs_or_prints_carry_its_name(lab):
    lab.write("talk.py", """
from funnelflow.runtime import Actor

class Talker(Actor):
    async def start(self):
        print("printed")
        self.log.info("logged")
        self.finish()
""")  # fmt: skip
    done = lab.cli("run", lab.graph(parrot={"use": "talk.py:Talker"}), "--json")
    assert "[parrot] printed" in done.stderr
    assert "[parrot] logged" in done.stderr
    assert done.stdout.count("\n") == 1
