import asyncio
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from funnelflow.runtime import BadInput, Recording, Refused, Run
from funnelflow.runtime.transport import registry

ACTORS = """
import asyncio
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from funnelflow.runtime import Actor, Output, State, on


@dataclass(frozen=True)
class Step:
    size: float
    picture: np.ndarray | None = None


class Adder(Actor):
    gain: float = 1.0
    level = State(0.0)
    total = Output(Step)
    mode = Output(str, retain=True)

    async def start(self):
        await self.mode.send("adding")

    @on(optional=True)
    async def step(self, step: Step) -> None:
        assert step.size != 13, "unlucky"
        self.level += self.gain * step.size
        await self.total.send(Step(self.level, step.picture))

    @on
    async def peek(self, seconds: float) -> Step:
        await asyncio.sleep(seconds)
        return Step(self.level)

    @on(optional=True)
    async def end(self, ok: bool) -> None:
        self.finish(ok, levels=np.array([self.level]))


class Flood(Actor):
    picture = Output(np.ndarray)

    async def start(self):
        while True:
            await self.picture.send(np.zeros(4 * 1024**2, np.uint8))
            await asyncio.sleep(0.005)
"""


@pytest.fixture
def graph(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    lab.write("adder.py", ACTORS)
    return lab.graph(adder={"use": "adder.py:Adder", "on_failure": "stop"})


def until(condition):
    while not condition():
        time.sleep(0.01)


@pytest.mark.quick
@pytest.mark.parametrize("clock", ["real", "sim"])
def test_what_is_sent_through_a_set_a_swap_and_an_apply_is_heard_in_order_and_replays(lab, graph, clock):
    picture = np.arange(300 * 300, dtype=np.uint16).reshape(300, 300)
    with Run.start(graph, set={"adder.gain": 2}, record="run.mcap", clock=clock) as run:
        heard = run.listen("adder/total")
        run.send("adder/step", {"size": 1, "picture": picture})
        first = heard.get(timeout=20).value
        assert (first["size"], first["picture"].dtype) == (2.0, np.uint16)
        assert np.array_equal(first["picture"], picture)
        run.set({"adder.gain": np.float32(1)})

        with ThreadPoolExecutor(1) as pool:
            changes = pool.submit(lambda: (run.swap("adder", probation=0.1), change_the_file(lab, run)))
            sent = 0
            while not changes.done():
                run.send("adder/step", {"size": 1})
                sent += 1
                time.sleep(0.002)
        assert "+ other: adder.py:Adder" in changes.result()[1]
        assert run.ask("adder/peek", 0, timeout=20)["size"] == 2 + sent
    assert [message.value["size"] for message in heard] == list(range(3, 3 + sent))
    assert len(Recording("run.mcap").arrays("@outside/adder.step")["size"]) == 1 + sent
    assert "identical" in lab.cli("replay", "run.mcap", "--check", "--actor", "adder").stdout


def change_the_file(lab, run):
    lab.graph(adder={"use": "adder.py:Adder", "on_failure": "restart"}, other={"use": "adder.py:Adder"})
    return run.apply(set={"adder.gain": 1}, probation=0.1)


def test_the_shell_and_a_joined_run_give_the_same_answers_and_errors(lab, graph):
    started = lab.start(graph)
    with Run.connect() as run:
        assert run.listen("adder/mode").get(timeout=20).value == "adding"
        lab.cli("send", "adder/step", "{size: 2}")
        assert lab.json("ask", "adder/peek", "0", "--timeout", 20)["value"] == run.ask("adder/peek", 0, timeout=20)
        with pytest.raises(BadInput, match="Did you mean 'size'") as error:
            run.send("adder/step", {"siz": 2})
        assert lab.cli("send", "adder/step", "{siz: 2}", code=2).stderr == f"{error.value}\n"
        for port, words in [("ader/step", "'adder'"), ("adder/stp", "'step'"), ("adder", "ACTOR/INPUT")]:
            with pytest.raises(BadInput, match=words):
                run.send(port, 1)
        with pytest.raises(BadInput, match="has a return type"):
            run.ask("adder/step", {"size": 1})
        with pytest.raises(TimeoutError, match=r"no answer within 0\.05 s"):
            run.ask("adder/peek", 0.3, timeout=0.05)
        with pytest.raises(Refused, match="old code stays"):
            run.swap("adder", "adder.py:Flood")

        latest = run.listen("adder/total", latest=True)
        with pytest.raises(TimeoutError):
            latest.get(timeout=0)
        for _ in range(5):
            run.send("adder/step", {"size": 1})
        assert run.ask("adder/peek", 0, timeout=20)["size"] == 7
        run.send("adder/end", False)
        outcome = run.wait()
        assert [message.value["size"] for message in latest] == [7]
    assert not outcome["ok"]
    assert outcome["result"]["levels"].tolist() == [7]
    started.end(code=1)


def test_a_bad_graph_and_a_crash_are_raised_in_the_commands_words_also_inside_an_event_loop(graph):
    async def notebook():
        with pytest.raises(BadInput, match="Did you mean 'gain'"):
            Run.start(graph, set={"adder.gian": float("inf")})
        with pytest.raises(Refused, match="unlucky"), Run.start(graph) as run:
            run.send("adder/step", {"size": 13})

    asyncio.run(notebook())


def test_a_listener_is_told_when_apply_removes_its_topic_and_an_input_may_then_change_its_type(lab, graph):
    with Run.start(graph, record="run.mcap") as run:
        heard = run.listen("adder/total")
        run.send("adder/step", {"size": 1})
        lab.write(
            "text.py",
            ACTORS.replace("step: Step", "step: str")
            .replace("total", "sum")
            .replace("step.size", "len(step)")
            .replace(", step.picture", ""),
        )
        lab.graph(adder={"use": "text.py:Adder"})
        run.apply(probation=0)
        assert heard.get().value["size"] == 1
        with pytest.raises(Refused, match="has removed adder/total"):
            heard.get()
        run.send("adder/step", "four")
        assert run.ask("adder/peek", 0, timeout=20)["size"] == 5
    assert [message.value for message in Recording("run.mcap").messages("@outside/adder.step.2")] == ["four"]


def test_a_listener_that_is_far_behind_slows_the_sender_and_yet_the_run_stops_with_nothing_lost(lab, graph):
    lab.graph(flood={"use": "adder.py:Flood"})
    with Run.start(graph) as run, run.listen("flood/picture") as heard:
        until(lambda: run.status()["actors"]["flood"]["state"] == "blocked")
        sent = run.status()["actors"]["flood"]["outputs"]["picture"]["sent"]
        assert run.stop()["errors"] == []
        numbers = [message.sequence for message in heard]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert numbers[-1] >= sent


SCRIPT = """
import os, sys, time
from funnelflow.runtime import Run

run = Run.start("graph.yaml") if sys.argv[1] == "start" else Run.connect()
heard = run.listen("flood/picture")
child = os.fork()
if child:
    print(child, *(actor["pid"] for actor in run.status()["actors"].values()), flush=True)
time.sleep(100)
"""


@pytest.mark.parametrize("way", ["start", "connect"])
def test_a_script_that_is_killed_leaves_no_run_of_its_own_and_stalls_no_other(lab, graph, way):
    lab.graph(flood={"use": "adder.py:Flood"})
    other = lab.start(graph) if way == "connect" else None
    with subprocess.Popen([sys.executable, "-c", SCRIPT, way], stdout=subprocess.PIPE) as script:
        child, worker = map(int, script.stdout.readline().split())
        try:
            if other:
                blocked = other.until(lambda actors: actors["flood"]["state"] == "blocked")
            script.kill()
            if other:
                sent = blocked["flood"]["outputs"]["picture"]["sent"]
                other.until(lambda actors: actors["flood"]["outputs"]["picture"]["sent"] > sent + 100)
            else:
                until(lambda: not registry.running() and not Path(f"/proc/{worker}").exists())
        finally:
            script.kill()
            os.kill(child, signal.SIGKILL)
