"""The bridge for any arm, against its stand-in. Time moves only when the test says."""

import sys
from contextlib import AsyncExitStack
from dataclasses import replace
from math import nan
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from funnelflow.actors.lab.arm import Arm
from funnelflow.actors.lab.arm_world import ArmCamera, ArmWorld
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.lab.servo import fit_servo
from funnelflow.actors.messages import Command
from funnelflow.actors.scenes.tags import SceneTags
from funnelflow.runtime import Actor, BadInput, load_class
from funnelflow.runtime.testing import Harness
from funnelflow.tools.cli.servo import write_servo

SCENE = {"scene_file": {"file": Path(__file__).with_name("nudge.yaml")}}
MOUNT = {"model": Path(__file__).with_name("elbow.urdf"), "flange": "tool0", "tool_length": 0.15, "origin": [0.5, 0, 0]}
HOME = np.array([0, -0.09])
ASIDE = np.array([0.12, -0.09])


class Bench:
    """`spoil` changes each reading on its way to the bridge, or drops it by giving None."""

    async def open(self, stack, world=(), **robot):
        self.world = await stack.enter_async_context(Harness(ArmWorld, **SCENE | MOUNT | dict(world)))
        self.robot = await stack.enter_async_context(Harness(Arm, **SCENE | MOUNT | robot))
        self.spoil = lambda joints: joints
        self.is_deaf = False
        self.targets = []
        return self

    @property
    def state(self):
        return self.robot.sent["state"][-1]

    @property
    def tip(self):
        return self.world.sent["truth"][-1].grip

    async def run(self, seconds, grip=None, until=None):
        for _ in range(round(seconds / PERIOD)):
            if grip is not None:
                await self.robot.send("command", Command(grip, 0.0))
            await self.world.advance(PERIOD)
            await self.robot.advance(PERIOD)
            for joints in filter(None, map(self.spoil, self.world.sent.pop("joints", []))):
                await self.robot.send("joints", joints)
            for target in self.robot.sent.pop("target", []):
                self.targets.append(target.positions)
                if not self.is_deaf:
                    await self.world.send("target", target)
            if self.state.phase == until:
                return
        assert until is None, self.state

    async def arm(self):
        self.robot.actor.arm_request += 1
        await self.run(PERIOD)

    async def bring_up(self):
        await self.run(1, until="ready")
        await self.arm()
        await self.run(5, until="running")

    async def assert_latched(self, cause):
        self.spoil = lambda joints: joints
        self.targets.clear()
        await self.run(0.2, ASIDE)
        assert self.state.phase == "stopped" and cause in self.state.reason
        assert not self.targets


@pytest.fixture
async def open_bench():
    async with AsyncExitStack() as stack:
        yield lambda *world, **robot: Bench().open(stack, *world, **robot)


async def test_it_matches_joints_by_name_comes_down_slowly_and_follows(open_bench, caplog):
    bench = await open_bench()
    bench.spoil = lambda joints: replace(
        joints, names=["jaw", *joints.names[::-1]], positions=np.append(0.02, joints.positions[::-1])
    )
    await bench.run(0.3, ASIDE)
    assert bench.state.phase == "ready" and not bench.targets
    await bench.bring_up()
    assert np.abs(np.diff(bench.targets, axis=0) / PERIOD / [2, 2, 2.5, 3, 3, np.pi]).max() <= 0.1
    assert bench.tip == pytest.approx(HOME, abs=2e-4)
    await bench.run(0.4, ASIDE)
    assert bench.tip[0] == pytest.approx(0.15 * (0.4 - 0.05), abs=0.003)  # at the scene's speed, less its lag
    assert bench.robot.sent["grip"][-1].position == pytest.approx(bench.tip, abs=0.002)
    assert "lacks two guards" in caplog.text


@pytest.mark.parametrize(("is_simulated", "phase"), [(True, "approaching"), (False, "ready")])
async def test_only_a_simulated_arm_is_armed_with_nobody_asking(open_bench, is_simulated, phase):
    bench = await open_bench(arm_at_start=True)
    bench.spoil = lambda joints: replace(joints, is_simulated=is_simulated)
    await bench.run(0.2)
    assert bench.state.phase == phase


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda joints: replace(joints, names=[f"{name}_joint" for name in joints.names]), "'pan_joint'"),
        (lambda joints: replace(joints, positions=joints.positions + 0.1 * joints.time), "is moving"),
        (lambda joints: replace(joints, positions=joints.positions + np.eye(6)[3] * 2), "argument posture="),
        (lambda joints: replace(joints, positions=joints.positions + np.eye(6)[1] * 0.2), "inside the table"),
    ],
)
async def test_arming_is_refused_with_the_cause(open_bench, spoil, cause):
    bench = await open_bench()
    bench.spoil = spoil
    await bench.run(0.3)
    await bench.arm()
    assert cause in bench.state.refusal and not bench.targets


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda joints: None, "stale"),
        (lambda joints: replace(joints, time=0.0), "stale"),
        (lambda joints: replace(joints, names=joints.names[1:], positions=joints.positions[1:]), "stale"),
        (lambda joints: replace(joints, positions=joints.positions * nan), "NaN"),
        (lambda joints: replace(joints, positions=np.zeros(0)), "one number for each"),
    ],
)
async def test_an_unsound_reading_latches_a_stop(open_bench, spoil, cause):
    bench = await open_bench()
    await bench.bring_up()
    bench.spoil = spoil
    await bench.run(0.15, ASIDE, until="stopped")
    await bench.assert_latched(cause)
    assert bench.tip[0] < 0.01


async def test_an_arm_that_stops_following_is_told_to_stay_where_it_is(open_bench):
    bench = await open_bench()
    await bench.bring_up()
    before = bench.targets[-1]
    bench.is_deaf = True
    await bench.run(1, ASIDE, until="stopped")
    assert bench.targets[-1] == pytest.approx(before, abs=1e-3)
    await bench.assert_latched("does not follow")


@pytest.mark.parametrize(("senses_torque", "gives_way"), [(True, True), (False, False)])
async def test_only_an_arm_that_senses_torques_gives_way(open_bench, senses_torque, gives_way):
    """The box takes at least 0.3 N to slide."""
    bench = await open_bench({"senses_torque": senses_torque}, limits={"give_way": 0.1})
    await bench.bring_up()
    await bench.run(0.7, np.zeros(2))
    assert (bench.tip[1] < -0.05) == gives_way


@pytest.mark.parametrize(("position", "is_seen"), [(None, True), ([0, 0, 0.5], False)])
async def test_the_arm_hides_the_tag_from_above_but_not_from_the_graphs_camera(open_bench, position, is_seen):
    bench = await open_bench()
    await bench.bring_up()
    await bench.run(0.3, np.array([0, -0.065]))
    camera = Harness(ArmCamera, **SCENE, origin=MOUNT["origin"], position=position, latency=0)
    async with camera, Harness(SceneTags, **SCENE) as tags:
        await camera.send("scene", bench.world.sent["scene"][0])
        await camera.send("truth", bench.world.sent["truth"][-1])
        await tags.send("info", camera.sent["info"][0])
        await tags.send("frame", camera.sent["frame"][0])
    assert bool(tags.sent["pose"]) == is_seen


def test_the_fit_tells_a_lag_from_a_delay():
    times = np.arange(0, 2, 0.01)
    commands = 0.008 * (times >= 0.5)
    positions = 0.008 * (1 - np.exp(-np.maximum(times - 0.5 - 0.03, 0) / 0.06))
    fit = fit_servo(times, commands, positions + np.random.default_rng(0).normal(0.1, 5e-5, len(times)), speed=100)
    assert (fit.lag, fit.delay) == pytest.approx((0.06, 0.03), abs=0.002)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("servo", ["servo: {lag: %s, delay: %s}  # lag: 7", "servo:\r\n  lag: %s # é\r\n  delay: %s"])
def test_writing_the_servo_changes_no_other_byte(tmp_path, encoding, servo):
    text = f"# lag: 1\r\nview: top\r\n{servo}\r\n"
    (path := tmp_path / "scene.yaml").write_bytes((text % ("3.5e-2", "0")).encode(encoding))
    write_servo(path, {"lag": 0.051, "delay": 0.012})
    assert path.read_bytes() == (text % (0.051, 0.012)).encode(encoding)


def test_a_servo_that_is_not_in_plain_numbers_is_left_to_the_user(tmp_path):
    (path := tmp_path / "scene.yaml").write_text(text := "servo: {lag: &both 0.01, delay: *both}")
    with pytest.raises(BadInput, match=r"lag: 0\.051, delay: 0\.012"):
        write_servo(path, {"lag": 0.051, "delay": 0.012})
    assert path.read_text() == text


async def test_the_manuals_driver_carries_readings_and_fresh_targets(monkeypatch):
    written = []
    arm = SimpleNamespace(read_degrees=lambda: [90, 0, 0, 0, 0, 0], write_degrees=written.append, close=written.clear)
    monkeypatch.setitem(sys.modules, "maker", SimpleNamespace(connect=lambda port: arm))
    async with Harness(load_class("own_driver.py:Driver", Actor, Path(__file__).parents[3] / "docs", None)) as driver:
        await driver.advance(0.2)
        reading = driver.sent["joints"][-1]
        await driver.send("target", replace(reading, names=reading.names[::-1]))
        await driver.send("target", replace(reading, time=0.0))
        assert written == [[0, 0, 0, 0, 0, 90]]
