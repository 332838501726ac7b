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


MORE = """
from funnelflow.runtime import Request
from streams import *

class Doubler(Actor):
    @on
    async def double(self, n: int) -> int:
        return 2 * n

class Search(Actor):
    double = Request(int, int)
    out = Output(int)

    @on
    async def number(self, number: Number):
        asks = [asyncio.create_task(self.double.ask(n, timeout=1000)) for n in range(300)]
        await asyncio.sleep(0)
        for k in (0, 290):  # one that has left, and one that waits for room
            asks.pop(k).cancel()
        self.left_open = asyncio.create_task(self.double.ask(-1, timeout=1000))
        await self.out.send(sum(await asyncio.gather(*asks)))
        self.left_open = asyncio.create_task(self.double.ask(-1, timeout=1000))
        await asyncio.sleep(0)

class Sleeper(Actor):
    double = Request(int, int)

    async def start(self):
        while not Path("done").exists():
            time.sleep(0.01)

class Chatter(Actor):
    double = Request(int, int)

    async def start(self):
        for n in range(400):
            await self.double.ask(n, timeout=60)
        Path("done").touch()
        self.finish()

class Clock(Actor):
    waits_for_idle: bool

    @on
    async def total(self, total: int):
        self.sum = total
        if not self.waits_for_idle:
            await self.stop()

    async def stop(self):
        self.finish(sum=self.sum, time=self.now())
"""


@pytest.mark.parametrize("clock", ["real", "sim"])
def test_more_requests_than_the_queue_holds_wait_and_those_given_up_leave_no_timer_and_replay(lab, run_here, clock):
    lab.write("more.py", MORE)
    inputs = {"number": "source/number", "double": {"from": "server/double", "queue": 8}}
    graph = lab.graph(
        server={"use": "more.py:Doubler"},
        source={"use": "Burst", "params": {"count": 1}},
        search={"use": "more.py:Search", "inputs": inputs},
        clock={"use": "more.py:Clock", "params": {"waits_for_idle": clock == "sim"}, "inputs": {"total": "search/out"}},
    )
    result = run_here(graph, clock, record=True).result
    assert result["sum"] == 2 * (sum(range(300)) - 291)
    assert clock == "real" or result["time"] < 1, "simulated time has jumped to a timeout"
    assert lab.json("replay", "run.mcap", "--check", "--actor", "search")["identical"]


def test_an_asker_whose_process_is_busy_delays_no_other(lab):
    lab.write("more.py", MORE)
    askers = {
        name: {"use": f"more.py:{name}", "inputs": {"double": "server/double"}} for name in ("Sleeper", "Chatter")
    }
    assert lab.json("run", lab.graph(server={"use": "more.py:Doubler"}, **askers))["ok"]


def test_a_request_that_outlives_its_call_does_not_start_the_hang_clock(lab, run_here):
    lab.write("more.py", MORE + """
class Slow(Actor):
    @on
    async def double(self, n: int) -> int:
        await asyncio.sleep(0.05)
        return 2 * n

class Hasty(Actor):
    double = Request(int, int)

    @on
    async def number(self, number: Number):
        self.task = asyncio.create_task(self.look_later())
        await asyncio.sleep(0)

    async def look_later(self):
        await self.double.ask(1, timeout=60)
        self.finish(busy_since=self._flow_context._gauges[0])
""")  # fmt: skip
    graph = lab.graph(
        source={"use": "Burst", "params": {"count": 1}},
        server={"use": "more.py:Slow"},
        hasty={"use": "more.py:Hasty", "inputs": {"double": "server/double", "number": "source/number"}},
    )
    assert run_here(graph, "real").result == {"busy_since": 0}
