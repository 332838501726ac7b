import shutil
from dataclasses import dataclass

import pytest
from funnelflow.runtime import Actor, Output, Recording, State, deadline, every, on
from funnelflow.runtime.testing import Harness


@pytest.fixture
def recorded(lab):
    graph = lab.chain({"params": {"period": 0.01}})
    lab.cli("run", graph, "--clock", "sim", "--duration", 3, "--record", "run.mcap")
    return lab


def test_a_real_run_with_drops_random_numbers_swaps_and_settings_replays_from_any_folder(lab):
    middle = {"use": "Dice", "inputs": {"number": {"from": "source/number", "queue": "latest"}}}
    run = lab.start(lab.chain(middle=middle, sink={"params": {"strict": False}}), "--record", "run.mcap")
    run.swap("middle", probation=0.1)
    run.client.set("source", {"size": 2}, "test")
    run.swap("middle", "streams.py:Summer")
    run.let_pass(1200)
    assert run.stop()["dropped"]["middle/number"] > 0
    whole = lab.json("replay", lab.folder / "run.mcap", "--check", cwd="/")
    tail = lab.json("replay", lab.folder / "run.mcap", "--check", "--from", 1.5, cwd="/")
    assert whole["messages"] == len(list(Recording(lab.folder / "run.mcap").messages())) > tail["messages"] > 0


def test_a_changed_gain_is_caught_at_its_first_message(recorded):
    report = recorded.json("replay", "run.mcap", "--set", "middle.gain=1.0000001", "--check", code=1)
    assert report["first"] == {
        "time": 0.01,
        "topic": "middle/total",
        "field": "total",
        "before": 1.0,
        "after": 1.0000001,
    }
    assert report["fields"]["middle/total.total"]["count"] == 300
    for lenience in (["--rtol", 1e-6], ["--atol", 1], ["--ignore", "total"]):
        assert recorded.json("replay", "run.mcap", "--set", "middle.gain=1.0000001", *lenience)["identical"]


def test_from_and_to_start_at_a_snapshot_and_the_rate_changes_nothing(recorded):
    options = ["replay", "run.mcap", "--actor", "middle", "--set", "middle.gain=0", "--from", 2.5, "--to", 2.6]
    report = recorded.json(*options)
    assert (report["messages"], report["first"]["after"]) == (11, 200 * 201 / 2)
    assert recorded.json(*options, "--rate", 2) == report


def test_other_code_that_crashes_or_stays_silent_is_a_difference(recorded):
    crash = recorded.json("replay", "run.mcap", "--use", "middle=streams.py:Faulty", "--check", code=1)
    assert "own fault" in crash["notes"][0]
    recorded.write(
        "mute.py", "from streams import *\nclass Mute(Summer):\n    @on\n    async def number(self, n: Number): pass"
    )
    assert recorded.json("replay", "run.mcap", "--use", "middle=mute.py:Mute")["first"]["after"] == "(nothing)"


def test_a_source_that_loops_in_start_replays(lab):
    lab.cli("run", lab.chain({"use": "Burst", "params": {"count": 10**9}}), "--duration", 0.1, "--record", "run.mcap")
    assert lab.json("replay", "run.mcap", "--check")["messages"] == len(
        list(Recording(lab.folder / "run.mcap").messages())
    )


def test_a_replay_that_compares_nothing_is_an_error(recorded):
    assert "nothing to compare" in recorded.cli("replay", "run.mcap", "--check", "--actor", "sink", code=2).stderr
    assert "nothing to compare" in recorded.cli("replay", "run.mcap", "--check", "--ignore", "*", code=2).stderr
    whole = (recorded.folder / "run.mcap").read_bytes()
    (recorded.folder / "cut.mcap").write_bytes(whole[: whole.index(b"zstd")])
    assert "nothing to compare" in recorded.cli("replay", "cut.mcap", "--check", code=2).stderr


def test_a_replay_never_opens_a_device(lab):
    lab.cli("run", lab.chain(middle={"use": "Device"}), "--clock", "sim", "--duration", 0.1, "--record", "run.mcap")
    assert lab.json("replay", "run.mcap")["actors"] == ["source", "sink"]
    assert "owns a device" in lab.cli("replay", "run.mcap", "--actor", "middle", code=2).stderr
    assert "owns a device" in lab.cli("replay", "run.mcap", "--use", "source=streams.py:Device", code=2).stderr


def test_the_plugin_makes_a_test_that_fails_readably_and_can_be_updated(recorded, pytester):
    for name in ("run.mcap", "streams.py"):
        shutil.copy(recorded.folder / name, pytester.path)
    pytester.makepyfile("def test_middle(replay):\n    replay('run.mcap', actors=['middle'])")
    code = pytester.path / "streams.py"

    def outcome(gain, *options):
        code.write_text(
            (recorded.folder / "streams.py").read_text().replace("gain: float = 1.0", f"gain: float = {gain}")
        )
        return pytester.runpytest_subprocess("-p", "no:hypothesispytest", *options)

    outcome(1.0).assert_outcomes(passed=1)
    outcome(2.0).stdout.fnmatch_lines(["*at 0.010000 s, on middle/total, in total:", "*recorded*1.0", "*replayed*2.0"])
    outcome(2.0, "--update-recordings").assert_outcomes(passed=1)
    outcome(1.0).assert_outcomes(failed=1)


def test_a_recording_of_format_1_opens_whole_and_replays(lab, samples):
    shutil.copy(samples / "recording-v1.mcap", lab.folder)
    info = lab.json("log", "info", "recording-v1.mcap")
    assert (info["version"], info["cut_short"]) == (1, False)
    assert [event["kind"] for event in info["events"]] == ["swap", "set", "restart"]
    replayed = lab.json("replay", "recording-v1.mcap", "--check")
    assert replayed["messages"] == sum(topic["count"] for topic in info["topics"].values()) > 100


@dataclass
class Beat:
    time: float


class Heart(Actor):
    period: float = 1.0
    beats = State(0)
    beat = Output(Beat)

    @every("period")
    async def tick(self):
        self.beats += 1
        await self.beat.send(Beat(self.now()))

    @on
    async def pulse(self, beat: Beat):
        pass

    @deadline("pulse", 2.0)
    async def flat(self):
        self.finish(ok=False, at=self.now())


async def test_the_harness_drives_timers_and_deadlines():
    async with Harness(Heart, period=0.5) as heart:
        await heart.advance(1.2)
        await heart.send("pulse", Beat(0))
        await heart.advance(5)
    assert heart.sent["beat"][:2] == [Beat(0.5), Beat(1.0)]
    assert (heart.actor.beats, heart.result) == (12, {"ok": False, "at": 3.2})
