"""Each stretch of a run replays as it ran, and nothing passes for identical that was not compared."""

import asyncio
import shutil
import subprocess
import sys

import pytest
from funnelflow.runtime import BadInput, Recording, Refused
from funnelflow.runtime.messages import codec
from funnelflow.runtime.messages.compare import Comparison, describe
from funnelflow.runtime.replay.run import Replay

SCALED = """
import os
from streams import *

GAIN = float(Path(__file__).with_name("gain.txt").read_text())

class Scaled(Actor):
    _calls = 0
    total = Output(Total)

    @on
    async def number(self, number: Number):
        self._calls += 1
        1 / (FACTOR != 2 or self._calls < 5)
        await self.total.send(Total(number.n, FACTOR * GAIN * float(os.environ.get("SCALE", 1)), 0))

class Other(Scaled):
    pass

FACTOR = %d
"""
SIM = ("--clock", "sim", "--single-process", "--duration", 0.2, "--record", "run.mcap")


def test_code_that_was_swapped_rolled_back_or_given_another_environment_replays_whatever_the_disk_holds(lab):
    def graph(**settings):
        inputs = {"inputs": {"number": "source/number"}}
        return lab.graph(
            source={"use": "Counter", "params": {"period": 0.01}},
            middle={"use": "scaled.py:Scaled", **inputs, **settings},
            other={"use": "scaled.py:Other", **inputs},
        )

    lab.write("gain.txt", "3")
    lab.write("scaled.py", SCALED % 1)
    run = lab.start(graph(), "--record", "run.mcap")
    run.let_pass(5, "middle")
    lab.cli("apply", graph(env={"SCALE": "5"}), "--probation", 0)
    run.let_pass(5, "middle")
    lab.write("scaled.py", SCALED % 2)
    with pytest.raises(Refused, match="ZeroDivisionError"):
        run.swap("middle", probation=100)
    run.let_pass(5, "middle")
    run.stop()
    recording = Recording(lab.folder / "run.mcap")
    assert set(recording.arrays("middle/total")["total"]) == {3, 15, 30}

    for factor in (1, 2):
        lab.write("scaled.py", SCALED % factor)
        assert lab.json("replay", "run.mcap", "--check")["messages"] == len(list(recording.messages()))
    lab.write("scaled.py", SCALED % 7)
    fields = lab.json("replay", "run.mcap", "--check", code=1)["fields"]
    assert fields["middle/total.total"]["count"] == sum(recording.arrays("middle/total")["total"] != 30)


def test_a_copied_project_uses_its_own_files_and_a_changed_one_is_noted(lab, tmp_path_factory):
    lab.write("policy.py", """
from streams import *

@dataclass
class Model:
    weights: Path

class Policy(Summer):
    models: list[Model]

    async def setup(self):
        self.gain = float(self.models[0].weights.read_text())
""")  # fmt: skip
    lab.write("weights.txt", "2")
    middle = {"use": "policy.py:Policy", "params": {"models": [{"weights": "weights.txt"}]}}
    lab.cli("run", lab.chain(middle=middle, sink={"params": {"strict": False}}), *SIM)
    clone = shutil.copytree(lab.folder, tmp_path_factory.mktemp("clone") / "project")
    lab.write("weights.txt", "4")
    assert lab.json("replay", clone / "run.mcap", "--check")["notes"] == []
    (clone / "weights.txt").write_text("3")
    report = lab.json("replay", clone / "run.mcap", "--check", code=1)
    assert report["first"]["after"] == 3
    assert report["notes"] == [f"middle: {clone}/weights.txt, which a parameter names, has changed since the run"]


async def test_requests_that_race_or_are_cancelled_end_as_they_did(lab):
    lab.write("race.py", """
from streams import *
from funnelflow.runtime import Request

class Server(Actor):
    slow_at: int

    @on
    async def solve(self, n: int) -> int:
        await asyncio.sleep(0.04 if n % 2 == self.slow_at else 0)
        return self.slow_at

class Racer(Actor):
    n = State(0)
    left = Request(int, int)
    right = Request(int, int)
    winner = Output(int)

    @every(0.07)
    async def race(self):
        self.n += 1
        asks = [asyncio.ensure_future(port.ask(self.n, timeout=20)) for port in (self.left, self.right)]
        for ask in asyncio.as_completed(asks):
            await self.winner.send(await ask)
            if self.n > 4:
                break
        for ask in asks:
            ask.cancel()
        if self.n == 8:
            self.finish()
""")  # fmt: skip
    graph = lab.graph(
        even={"use": "race.py:Server", "params": {"slow_at": 0}},
        odd={"use": "race.py:Server", "params": {"slow_at": 1}},
        racer={"use": "race.py:Racer", "inputs": {"left": "even/solve", "right": "odd/solve"}},
    )
    await asyncio.to_thread(lab.cli, "run", graph, "--single-process", "--record", "run.mcap")
    replay = Replay(Recording(lab.folder / "run.mcap"), ["racer"])
    await replay.run()
    assert replay.comparison.identical, replay.comparison.report()
    assert replay.comparison.topics["racer/winner"] == 12


IN_A_TASK = """
from streams import *

class Policy(Summer):
    @on
    async def number(self, number: Number):
        self.job = asyncio.create_task(self.total.send(Total(number.n, self.gain, 0)))
"""


def test_an_actor_of_which_nothing_was_compared_is_not_identical(lab):
    lab.write("policy.py", IN_A_TASK)
    lab.cli("run", lab.chain(middle={"use": "policy.py:Policy"}, sink={"params": {"strict": False}}), *SIM)
    text = lab.cli("replay", "run.mcap", "--check", code=1).stdout
    assert "identical" not in text
    assert "Not compared: middle" in text
    recording = Recording(lab.folder / "run.mcap")
    for choice in ({"actors": ["source", "middle"]}, {"actors": ["source", "sink"]}, {"params": {"middle": {}}}):
        with pytest.raises(BadInput, match="nothing to compare"):
            asyncio.run(Replay(recording, **choice).run())


def test_a_shadow_says_that_it_cannot_compare_what_tasks_send(lab):
    lab.write("policy.py", IN_A_TASK)
    run = lab.start(lab.chain(middle={"use": "policy.py:Policy"}, sink={"params": {"strict": False}}))
    run.client.shadow("middle", params={"gain": -1})
    run.let_pass()
    findings = run.client.discard("middle")
    assert (findings["identical"], list(findings["uncompared"])) == (False, ["middle/total"])


def test_messages_whose_every_field_is_ignored_do_not_count_as_compared():
    comparison = Comparison(ignore=["x", "pose.*"])
    comparison.add(0, "a/out", codec.encode({"x": 1, "pose": {"y": 2}}), codec.encode({"x": 3, "pose": {"y": 4}}))
    assert not comparison.identical
    assert describe(comparison.report(), "then", "now") == "Nothing was compared."


def test_the_pytest_plugin_imports_nothing_heavy():
    script = "import sys, funnelflow.runtime.pytest_plugin; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not modules & {"numpy", "zmq", "mcap", "yaml", "funnelflow.runtime.replay", "funnelflow.runtime.protocol"}
