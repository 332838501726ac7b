"""Several outputs into one input, and an actor that asks another."""

import pytest
from funnelflow.runtime import Actor, Output, Recording, Request, on
from funnelflow.runtime.problems import Refused
from funnelflow.runtime.testing import Harness

CODE = """
from funnelflow.runtime import Request
from streams import *

class Squarer(Actor):
    ignores: int = -1

    @on
    async def square(self, number: Number) -> int:
        if number.n == self.ignores:
            os._exit(1)
        return number.n**2

class Asker(Actor):
    offset: int = 0
    breaks_after: int = -1
    timeout: float = 30.0
    until: int = -1
    n = State(0)
    missed = State([])
    square = Request(Number, int)
    out = Output(int)
    _calls = 0

    @every(0.002)
    async def tick(self):
        self.n += 1
        n = self.n + self.offset
        try:
            answers = await asyncio.gather(*(self.square.ask(Number(k), self.timeout) for k in (n, -n - 1)))
        except TimeoutError:
            return self.missed.append(self.n)
        self._calls += 1
        assert answers == [n**2, (n + 1) ** 2] and self._calls != self.breaks_after, "the test's own fault"
        await self.out.send(answers[0])
        if self.n == self.until:
            self.finish(missed=self.missed)

class Both(Squarer):
    other = Request(Number, int)

class Collector(Actor):
    out = Output(str)

    @on
    async def number(self, number: Number):
        await self.out.send(f"{number.n} of {len(number.padding)}")
"""


def asking(lab, server=None, **askers):
    lab.write("ask.py", CODE)
    wired = {"use": "ask.py:Asker", "inputs": {"square": "server/square"}}
    return lab.graph(server={"use": "ask.py:Squarer", **(server or {})}, **{k: wired | v for k, v in askers.items()})


def test_several_outputs_feed_one_input_and_replay(lab):
    lab.write("ask.py", CODE)
    sources = {name: {"use": "Counter", "params": {"size": size}} for name, size in (("a", 1), ("b", 2))}
    inputs = {"number": ["a/number", {"from": "b/number", "queue": 4}]}
    run = lab.start(lab.graph(**sources, sink={"use": "ask.py:Collector", "inputs": inputs}), "--record", "run.mcap")
    run.swap("sink")
    assert [edge["from"] for edge in run.let_pass()["sink"]["inputs"].values()] == ["a/number", "b/number"]
    run.stop()
    recording = Recording(lab.folder / "run.mcap")
    heard = [message.value for message in recording.messages("sink/out")]
    for name, size in (("a", 1), ("b", 2)):
        sent = recording.arrays(f"{name}/number")["n"]
        assert [line for line in heard if line.endswith(f"of {size}")] == [f"{n} of {size}" for n in sent]
    assert lab.json("replay", "run.mcap", "--check")["identical"]


@pytest.mark.parametrize("clock", ["real", "sim"])
def test_two_askers_get_their_own_answers_through_swaps_a_shadow_and_a_rollback(lab, clock):
    run = lab.start(asking(lab, a={}, b={"params": {"offset": 1000}}), "--clock", clock, "--record", "run.mcap")
    run.swap("server")
    run.swap("a", probation=0.05)
    with pytest.raises(Refused, match="own fault"):
        run.swap("b", probation=100, breaks_after=5)
    run.client.shadow("b")
    run.let_pass(20, "b")
    findings = run.client.discard("b")
    assert findings["identical"]
    assert findings["messages"] > 0
    assert run.stop()["errors"] == []
    assert lab.json("replay", "run.mcap", "--check")["identical"]


def test_a_request_that_is_lost_times_out_on_the_run_s_clock(lab):
    server = {"params": {"ignores": 3}, "on_failure": "restart"}
    graph = asking(lab, server, a={"params": {"timeout": 1000.0, "until": 6}})
    assert lab.json("run", graph, "--clock", "sim", "--record", "run.mcap")["result"] == {"missed": [3]}
    assert lab.json("replay", "run.mcap", "--check", "--actor", "a")["identical"]


def test_check_names_a_cycle_of_requests_and_a_handler_that_does_not_answer(lab):
    lab.write("ask.py", CODE)
    ring = {a: {"use": "ask.py:Both", "inputs": {"other": f"{b}/square"}} for a, b in ("ab", "bc", "ca")}
    errors = lab.cli("check", lab.graph(**ring), code=2).stderr
    assert any(
        cycle in errors for cycle in ("a asks b asks c asks a", "b asks c asks a asks b", "c asks a asks b asks c")
    )
    lonely = lab.graph(server={"use": "ask.py:Squarer"}, a={"use": "ask.py:Asker"})
    assert "Add `square: server/square`" in lab.cli("check", lonely, code=2).stderr
    graph = lab.graph(mute={"use": "Watchdog"}, a={"use": "ask.py:Asker", "inputs": {"square": "mute/number"}})
    assert "if it has a return type" in lab.cli("check", graph, code=2).stderr


class Doubler(Actor):
    half = Request(int, int)
    out = Output(int)

    @on
    async def double(self, number: int) -> int:
        return 4 * await self.half.ask(number)


async def test_the_harness_answers_requests_and_returns_answers():
    async with Harness(Doubler) as harness:
        with pytest.raises(TimeoutError, match="no answer within 1 s"):
            await harness.send("double", 6)
        harness.answers["half"] = lambda number: number // 2
        assert await harness.send("double", 6) == 12
