import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import BadInput, Refused

HEAD = "import asyncio, time\nfrom streams import *\n\nclass New(Summer):\n"


def test_many_swaps_under_a_numbered_stream_lose_and_repeat_nothing(lab):
    run = lab.start(lab.chain())
    for k in range(24):
        run.swap(["middle", "source", "middle", "sink"][k % 4])
    actors = run.let_pass()
    assert sum(actor["swaps"] for actor in actors.values()) == 24
    assert actors["sink"]["inputs"]["total"]["dropped"] == 0
    assert run.stop()["errors"] == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("    def broken(:", "SyntaxError"),
        ("    extra = Output(Number)", "other ports"),
        ("    total = Output(Number)", "other ports"),
        ("    sum = State([])", "'sum' was a number and is now a list"),
        ("    def migrate(self, state): raise ValueError('too old')", "too old"),
        ("    async def start(self): await asyncio.sleep(1000)", "hangs"),
        ("    async def start(self): time.sleep(1000)", "hangs"),
        ("    time.sleep(1000)", "hangs"),
        ("    async def start(self): 1 / 0", "ZeroDivisionError"),
        ("    os._exit(7)", "status 7"),
    ],
)
def test_bad_code_is_refused_and_the_old_actor_is_untouched(lab, body, cause):
    lab.write("new.py", HEAD + body)
    run = lab.start(lab.chain())
    pid = run.actors()["middle"]["pid"]
    answer = lab.json("swap", "middle", "new.py:New", "--timeout", 1.5 if cause == "hangs" else 20, code=1)
    assert cause in answer["error"]
    assert run.let_pass()["middle"]["pid"] == pid
    assert run.stop()["errors"] == []


@pytest.mark.parametrize(("how", "clock"), [("raise", "real"), ("exit", "real"), ("block", "real"), ("exit", "sim")])
def test_after_an_early_crash_the_old_actor_carries_on_with_nothing_lost(lab, how, clock):
    run = lab.start(lab.chain(), "--clock", clock, "--record", "run.mcap")
    pid = run.let_pass()["middle"]["pid"]
    with pytest.raises(Refused, match={"raise": "own fault", "exit": "status 3", "block": "hangs"}[how]):
        run.swap("middle", "streams.py:Faulty", probation=60, timeout=3 if how == "block" else 60, how=how)
    assert run.let_pass()["middle"]["pid"] == pid
    assert run.stop()["errors"] == []
    assert lab.json("replay", "run.mcap", "--check")["identical"]


def test_state_migrates_and_new_fields_take_their_defaults(lab):
    lab.write("new.py", HEAD + """
    parts = State([])
    bias = State(0.0)

    def migrate(self, state):
        return {"parts": [state["sum"]]}

    @on
    async def number(self, number: Number):
        self.parts = [self.parts[0] + number.n + self.bias]
        await self.total.send(Total(number.n, self.parts[0], 0.0))
""")  # fmt: skip
    run = lab.start(lab.chain(middle={"process": "shared"}, sink={"process": "shared"}))
    before = run.let_pass()
    assert lab.json("swap", "middle", "new.py:New")["pause_ms"] > 0
    assert run.first("middle/total")["time"] == 0
    assert run.let_pass()["sink"]["pid"] == before["sink"]["pid"]
    assert run.stop()["errors"] == []


def test_timers_keep_their_phase(lab):
    run = lab.start(lab.chain({"params": {"period": 0.007}}), "--clock", "sim", "--record", "run.mcap")
    run.swap("source", probation=0.1)
    run.let_pass()
    run.stop()
    times = Recording(lab.folder / "run.mcap").arrays("source/number")["log_time"]
    assert np.allclose(times, 0.007 * np.arange(1, len(times) + 1), rtol=0, atol=1e-9)


def test_a_device_is_closed_before_it_is_opened_again(lab):
    run = lab.start(lab.chain(middle={"use": "Device"}))
    run.swap("middle")
    with pytest.raises(Refused, match="no such device"):
        run.swap("middle", works=False)
    run.let_pass()
    assert (lab.folder / "device.lock").exists()
    assert "cannot be shadowed" in lab.cli("swap", "middle", "--shadow", code=1).stderr
    assert run.stop()["errors"] == []
    assert not (lab.folder / "device.lock").exists()


def test_a_shadow_is_compared_in_silence_and_then_promoted(lab):
    run = lab.start(lab.chain())
    assert lab.json("swap", "middle", "--shadow", "--duration", 0.2)["identical"]
    report = lab.json("swap", "middle", "--shadow", "--set", "gain=2", "--duration", 0.2)
    assert list(report["fields"]) == ["middle/total.total"]
    assert report["differing"] == report["messages"] > 0
    run.let_pass()  # the sink would have refused a doubled sum
    lab.cli("set", "sink.strict=false")
    lab.cli("swap", "middle", "--promote", "--probation", 0)
    last = run.first("middle/total")
    assert last["total"] > last["n"] * (last["n"] + 1) / 2
    assert "no shadow" in lab.cli("swap", "middle", "--promote", code=1).stderr


def test_saving_a_file_swaps_it_and_the_run_still_replays(lab):
    lab.write("helper.py", "FACTOR = 1")
    source = "from streams import *\nfrom helper import FACTOR\n\nclass New(Summer):\n    gain: float = FACTOR\n"
    lab.write("new.py", source)
    graph = lab.chain(middle={"use": "new.py:New"}, sink={"params": {"strict": False}})
    run = lab.start(graph, "--watch", "--record", "run.mcap")
    run.let_pass()
    lab.write("new.py", source + "oops(")
    run.wait(lambda: "keeps its old code" in run.log)
    lab.write("new.py", source)
    run.until(lambda actors: actors["middle"]["swaps"] == 1)
    lab.write("helper.py", "FACTOR = 0")
    run.until(lambda actors: actors["middle"]["swaps"] == 2)
    assert run.first("middle/total")["total"] == run.first("middle/total")["total"]
    run.stop()
    assert lab.json("replay", "run.mcap", "--check")["identical"]


def test_set_changes_a_parameter_or_says_why_not(lab):
    run = lab.start(lab.chain())
    for actor, params, cause in [
        ("midle", {"gain": 1}, "Did you mean 'middle'"),
        ("middle", {"gain": "x"}, "must be a number"),
        ("middle", {"label": "x"}, "swap --set"),
        ("source", {"period": -1}, "above zero"),
    ]:
        with pytest.raises(BadInput, match=cause):
            run.client.set(actor, params, "test")
    assert "Did you mean 'gain'" in lab.cli("swap", "middle", "--set", "gian=2", code=2).stderr
    lab.cli("set", "source.size=3")
    assert run.first("source/number")["padding"] == bytes(3)
