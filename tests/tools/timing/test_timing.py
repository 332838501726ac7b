import json
from array import array

import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.transport import timing
from funnelflow.tools.timing.latency import measure_latency

ACTORS = """
import time
from funnelflow.runtime import Actor, Output, Request, State, every, on
from streams import Number

class Slow(Actor):
    '''Blocks its process, so a message that comes meanwhile lies unseen in the socket.'''

    @every(0.002)
    async def tick(self):
        time.sleep(0.03)

    @on
    async def number(self, number: Number):
        pass

class Doubler(Actor):
    @on
    async def double(self, number: Number) -> Number:
        time.sleep(0.02)
        return Number(2 * number.n)

class Asker(Actor):
    double = Request(Number, Number)
    out = Output(Number)

    @on
    async def number(self, number: Number):
        await self.out.send(await self.double.ask(number, timeout=60))

class Sampler(Actor):
    '''Sends what it last heard, from a timer. It also hears its own messages, round a loop.'''

    last = State(0)
    out = Output(Number)

    @on
    async def number(self, number: Number):
        self.last = number.n

    @on
    async def back(self, number: Number):
        pass

    @every(0.25)
    async def tick(self):
        await self.out.send(Number(self.last))
"""


def test_percentiles_are_within_five_percent():
    histogram = timing.Timing(memoryview(array("q", [0] * timing.SIZE)))
    times_ns = np.random.default_rng(0).lognormal(13, 2, 5000).astype(int)
    for took_ns in times_ns.tolist():
        histogram.add_call(-5, took_ns)
    expected = np.percentile(times_ns, [50, 90, 99, 100], method="inverted_cdf") / 1e6
    assert list(histogram.describe()["time_ms"].values()) == pytest.approx(expected, rel=0.05)
    assert set(histogram.describe()["wait_ms"].values()) == {0}


def test_a_slow_timer_has_its_skipped_ticks_counted_one_warning_and_delays_the_input(lab):
    lab.write("timed.py", ACTORS)
    graph = lab.graph(
        source={"use": "Counter", "params": {"period": 0.047}},
        slow={"use": "timed.py:Slow", "inputs": {"number": "source/number"}},
    )
    run = lab.start(graph)
    run.wait(lambda: "slow.tick has skipped" in run.log)
    assert "slow/tick" in lab.cli("status").stdout
    run.wait(lambda: run.client.status()["time"] > 4.3)
    before = run.client.status()["time"]
    result = run.stop()["timing"]
    tick = result["slow/tick"]
    assert tick["skips_many"]
    assert tick["time_ms"]["p50"] > 28
    assert tick["calls"] < tick["skipped"] / 10
    assert tick["calls"] + tick["skipped"] == pytest.approx(before / 0.002, rel=0.25)
    assert result["slow/number"]["wait_ms"]["p90"] > 10
    assert run.log.count("slow.tick has skipped") == 1


def test_the_sim_clock_skips_nothing_and_latency_finds_the_timer_that_holds_a_message(lab):
    lab.write("timed.py", ACTORS)
    graph = lab.graph(
        source={"use": "Counter", "params": {"period": 0.11}},
        sampler={"use": "timed.py:Sampler", "inputs": {"number": "source/number", "back": "sampler/out"}},
    )
    outcome = lab.json("run", graph, "--clock", "sim", "--duration", 1.01, "--record", "run.mcap", "--single-process")
    tick = outcome["timing"]["sampler/tick"]
    assert (tick["calls"], tick["skipped"]) == (4, 0)

    recording = Recording(lab.folder / "run.mcap")
    found = measure_latency(recording, "source/number", "sampler/out", 0, 9)
    assert (found["sent"], found["count"]) == (9, 4)  # those of 0.22, 0.44, 0.66 and 0.99 s
    assert (found["latency_ms"]["p50"], found["latency_ms"]["max"]) == pytest.approx((45, 90))
    assert [(hop["kind"], hop["share"]) for hop in found["paths"][0]["hops"]] == [
        ("wait", 0),
        ("held", 1),
        ("handler", 0),
    ]
    assert found["slowest"]["sequence"] == 6
    with pytest.raises(BadInput, match="FROM is the topic upstream"):
        measure_latency(recording, "sampler/out", "source/number", 0, 9)


def test_latency_and_the_trace_follow_a_request_from_a_topic_that_is_not_recorded(lab):
    lab.write("timed.py", ACTORS)
    graph = lab.graph(
        source={"use": "Counter", "params": {"period": 0.05, "limit": 5}},
        asker={
            "use": "timed.py:Asker",
            "inputs": {"number": "source/number", "double": "doubler/double"},
        },
        doubler={"use": "timed.py:Doubler"},
    )
    lab.cli("run", graph, "--record", "run.mcap", "--set", "logger.exclude=[source/*]")
    found = lab.json("log", "latency", "run.mcap", "source/number", "asker/out")
    [path] = found["paths"]
    hops = {hop["where"]: hop["ms"]["p50"] for hop in path["hops"]}
    assert not found["caveats"]
    assert hops["doubler.double"] >= 20
    assert found["latency_ms"]["p50"] >= hops["doubler.double"]

    lab.cli("log", "trace", "run.mcap", "-o", "trace.json")
    events = json.loads((lab.folder / "trace.json").read_text())["traceEvents"]
    sends = {event["bind_id"]: event for event in events if event.get("flow_out")}
    calls = [event for event in events if event["name"] == "double"]
    assert len(calls) >= 4
    for call in calls:
        assert call["dur"] >= 20_000
        assert (sends[call["bind_id"]]["name"], True) == ("asker/double", sends[call["bind_id"]]["ts"] <= call["ts"])


def test_latency_in_a_released_recording_is_that_between_its_messages(samples):
    recording = Recording(samples / "recording-v1.mcap")
    numbers, totals = ({m.value["n"]: m.time for m in recording.messages(topic)} for topic in recording.topics)
    delays_ms = [1000 * (totals[n] - numbers[n]) for n in totals]
    found = measure_latency(recording, "source/number", "middle/total", 0, 9)
    assert list(found["latency_ms"].values()) == pytest.approx(np.percentile(delays_ms, [50, 90, 99, 100]), abs=1e-5)
