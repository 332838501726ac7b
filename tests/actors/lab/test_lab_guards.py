"""The bridge against the stand-in, over LCM's in-process provider. Time moves only when the test says."""

from contextlib import AsyncExitStack
from dataclasses import replace
from math import nan

import numpy as np
import pytest
from funnelflow.actors.lab.attendant import Attendant
from funnelflow.actors.lab.iiwa import Iiwa, RobotState
from funnelflow.actors.lab.iiwa_wsg.cell import Cell
from funnelflow.actors.lab.iiwa_wsg.fake_drivers import ArmDriver, GripperDriver
from funnelflow.actors.lab.iiwa_wsg.link import Link
from funnelflow.actors.lab.iiwa_wsg.wire import ArmCommand, ArmStatus, GripperCommand
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.lab.standin import Failure, StandIn
from funnelflow.actors.messages import Command, Ending
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.testing import Harness

pytest.importorskip("lcm", reason="pip install lcm")
PARAMS = {"url": "memq://", "cell": {"model": "iiwa14", "origin": [0.6, 0, 0], "tool_length": 0.2}}
NEAR_HOME = (0, 47, 0, -83, 0, 50, 0)
ARM = Cell(**PARAMS["cell"]).arm
HOME = np.array(Iiwa.home)
ASIDE = HOME + np.array([0.12, 0, 0, 0])


class Bench:
    """`sent` is every command on the wire."""

    async def open(self, stack, world=(), **robot):
        self.sent, self.tap = [], Link("memq://", ArmCommand, GripperCommand)
        stack.callback(self.tap.close)
        self.world = await stack.enter_async_context(Harness(StandIn, joints_degrees=NEAR_HOME, **PARAMS | dict(world)))
        self.robot = await stack.enter_async_context(Harness(Iiwa, **PARAMS | robot))
        self.physics = self.world.actor._robot
        return self

    @property
    def state(self):
        return self.robot.sent["state"][-1]

    async def run(self, seconds, grip=None, until=None):
        for _ in range(round(seconds / PERIOD)):
            if grip is not None:
                await self.robot.send("command", Command(grip, 0.0))
            await self.world.advance(PERIOD)
            await self.robot.advance(PERIOD)
            self.sent += self.tap.receive()
            if self.state.phase == until:
                return
        assert until is None, self.state

    async def arm(self):
        self.robot.actor.arm_request += 1
        await self.run(PERIOD)

    async def bring_up(self):
        await self.run(2, until="ready")
        await self.arm()
        await self.run(5, until="running")

    def fail(self, kind, seconds):
        self.world.actor.failures = [Failure(kind, self.world.now(), seconds)]

    def joints(self):
        return np.array([m.joint_position for m in self.sent if isinstance(m, ArmCommand)])

    async def assert_latched(self, cause, seconds=0.3):
        self.sent.clear()
        grips = len(self.robot.sent["grip"])
        await self.run(seconds, ASIDE)
        assert self.state.phase == "stopped" and cause in self.state.reason
        assert not self.sent and len(self.robot.sent["grip"]) == grips


@pytest.fixture
async def bench():
    async with AsyncExitStack() as stack:
        yield await Bench().open(stack)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"cell": PARAMS["cell"]}, "needs the parameter 'url'"),
        (PARAMS | {"url": ""}, "no LCM URL"),
        (PARAMS | {"url": "udpm://"}, "no LCM URL"),
        (PARAMS | {"url": "tcpq://nowhere.invalid:1", "arm_at_start": True}, "memq:// only"),
    ],
)
def test_the_url_has_no_default_and_a_network_is_never_armed_from_a_file(params, cause):
    with pytest.raises(BadInput, match=cause):
        Harness(Iiwa, **params)  # this only checks: nothing is opened


async def test_nothing_moves_until_it_is_armed_and_an_early_request_is_not_kept(bench):
    await bench.run(0.1, ASIDE)
    await bench.arm()
    assert "just started" in bench.state.refusal
    await bench.run(2, ASIDE)
    assert bench.state.phase == "ready" and not bench.robot.sent["grip"]
    assert [(type(m), m.target_position_mm) for m in bench.sent] == [(GripperCommand, 110)] * 3
    assert bench.physics.grip[3] == pytest.approx(0.11, abs=1e-4)


async def test_it_waits_out_the_guard_begins_at_the_measured_pose_and_approaches_slowly(bench):
    while not len(bench.joints()):
        await bench.arm()
    assert bench.world.now() > 0.25 and not bench.world.actor._arm.abort
    await bench.run(5, ASIDE, until="running")
    joints = bench.joints()
    assert joints[0] == pytest.approx(np.radians(NEAR_HOME), abs=1e-6)
    assert 0 < np.abs(np.diff(joints, axis=0) / PERIOD / ARM.model.speeds).max() <= 0.1
    await bench.run(0.1)
    assert bench.physics.grip == pytest.approx(HOME, abs=2e-4)
    assert bench.robot.sent["grip"][-1].position == pytest.approx(HOME, abs=2e-4)


async def test_new_code_starts_disarmed_though_it_inherits_the_request(bench):
    await bench.bring_up()
    await bench.robot.actor.stop()
    await bench.robot.actor.start()  # as after a swap, a swap's roll-back or a restart
    bench.sent.clear()
    await bench.run(1, ASIDE)
    assert bench.state.phase == "ready" and not bench.sent


async def test_it_holds_on_a_nan_on_a_wrong_shape_and_when_commands_end(bench):
    await bench.bring_up()
    for last in (ASIDE * [nan, 1, 1, 1], ASIDE[:2], None):
        await bench.run(0.1, ASIDE)
        await bench.run(0.5, last)
        assert np.ptp(bench.joints()[-10:], axis=0).max() < 1e-5
    assert np.isfinite(bench.joints()).all() and bench.state.phase == "running"
    assert HOME[0] + 0.04 < bench.physics.grip[0] < HOME[0] + 0.07


async def test_stale_status_latches_a_stop_that_outlasts_the_drivers_restart(bench):
    await bench.bring_up()
    bench.fail("arm_driver_dies", 0.3)
    await bench.run(0.2, ASIDE, until="stopped")
    await bench.assert_latched("arm's status is stale", seconds=2)
    assert not bench.world.actor._arm.abort
    await bench.arm()
    await bench.run(5, until="running")


async def test_a_driver_that_restarts_at_once_gets_no_command(bench):
    await bench.bring_up()
    bench.fail("arm_driver_dies", 0.03)
    await bench.run(0.1, ASIDE, until="stopped")
    await bench.assert_latched("restarted")


async def test_an_arm_that_stops_following_is_told_to_stay_where_it_is(bench):
    await bench.bring_up()
    bench.fail("arm_link_drops", 60)
    await bench.run(1, ASIDE, until="stopped")
    assert bench.joints()[-1] == pytest.approx(bench.physics.sense_arm()[0], abs=1e-5)
    await bench.assert_latched("the arm does not follow")


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("gripper_dies", "gripper does not follow"), ("gripper_driver_dies", "gripper's status is stale")],
)
async def test_a_dead_gripper_latches_a_stop(bench, kind, cause):
    await bench.bring_up()
    bench.fail(kind, 60)
    await bench.run(1, HOME * [1, 1, 1, 0], until="stopped")
    await bench.assert_latched(cause)


async def narrowest(bench, seconds, unheard=False):
    widths = []
    for _ in range(round(seconds / PERIOD)):
        await (bench.world.advance(PERIOD) if unheard else bench.run(PERIOD))
        widths.append(bench.physics.grip[3])
    return min(widths)


@pytest.mark.parametrize(("has_bridge", "width"), [(False, 0), (True, 0.11)])
async def test_a_touch_shuts_the_fingers_of_a_new_driver_unless_the_bridge_has_heard_it(bench, has_bridge, width):
    await narrowest(bench, 1.2, unheard=not has_bridge)
    bench.world.actor.force_offset = 6
    assert await narrowest(bench, 0.5, unheard=not has_bridge) == pytest.approx(width, abs=0.001)


async def test_a_gripper_driver_that_restarts_during_a_stop_is_held_open_again(bench):
    await bench.bring_up()
    bench.fail("gripper_driver_dies", 0.1)
    await bench.run(1.2)
    bench.world.actor.force_offset = 6
    assert bench.state.phase == "stopped" and await narrowest(bench, 0.3) > 0.109


async def test_fingers_that_are_shutting_by_themselves_are_left_alone_and_arming_waits_for_them(bench):
    bench.robot.actor._link.receive = lambda receive=bench.robot.actor._link.receive: [
        message for message in receive() if isinstance(message, ArmStatus) or bench.physics.grip[3] < 0.08
    ]  # as if the bridge had been started too late
    await bench.run(1.7)
    bench.world.actor.force_offset = 6
    await bench.run(0.3, until="ready")
    await bench.arm()
    assert "fingers are moving" in bench.state.refusal and not bench.sent
    await bench.run(0.4)
    await bench.arm()
    await bench.run(5, until="running")


@pytest.mark.parametrize("offset", [2, -2, 8])
async def test_a_steady_force_reading_is_tared(offset):
    async with AsyncExitStack() as stack:
        bench = await Bench().open(stack, {"force_offset": offset})
        await bench.bring_up()
        narrow = HOME - [0, 0, 0, 0.04]
        await bench.run(0.7, narrow)
        assert bench.physics.grip == pytest.approx(narrow, abs=5e-4)
        bench.fail("gripper_dies", 60)  # the reading must not pass for something between the fingers
        await bench.run(1, HOME * [1, 1, 1, 0], until="stopped")


async def test_a_force_reading_too_large_to_be_nothing_stops_the_approach():
    async with AsyncExitStack() as stack:
        bench = await Bench().open(stack, {"force_offset": 30})
        await bench.run(2, until="ready")
        await bench.arm()
        await bench.run(5, until="stopped")
        assert "reads 30 N" in bench.state.reason


@pytest.mark.parametrize(("told", "error"), [(0.071, 0), (None, -0.026)])
async def test_the_touch_flange_lowers_the_fingers_unless_the_cell_has_it(caplog, told, error):
    async with AsyncExitStack() as stack:
        true, believed = (PARAMS["cell"] | {"flange_length": length} for length in (0.071, told))
        bench = await Bench().open(stack, {"cell": true}, cell=believed)
        await bench.bring_up()
        assert bench.physics.grip[1] == pytest.approx(HOME[1] + error, abs=2e-4)
    assert ("flange_length is not set" in caplog.text) == (told is None)


async def test_the_opening_is_known_between_the_grippers_slow_statuses(bench):
    await bench.bring_up()
    errors = []
    for _ in range(40):
        await bench.run(2 * PERIOD, HOME - [0, 0, 0, 0.05])
        errors.append(bench.robot.sent["grip"][-1].position[3] - bench.physics.grip[3])
    assert np.abs(errors).mean() < 0.001  # by the last status alone, 3 mm


@pytest.mark.parametrize(("seconds", "x", "y", "lets_go"), [(0.05, 1, 0, 1), (1.5, 1, 0, 0), (0.05, -0.7, 1, 0)])
async def test_a_sudden_sideways_force_opens_the_fingers_unlike_a_drift_or_a_press(bench, seconds, x, y, lets_go):
    await bench.bring_up()
    sense = bench.physics.sense_arm
    per_newton = [x, y] @ ARM.jacobian(sense()[0])[1:3]  # the task's x is the base's y
    for force in np.linspace(0, 3, round(seconds / 0.01)):
        bench.physics.sense_arm = lambda force=force: (*sense()[:3], force * per_newton)
        await bench.run(0.01, HOME)
    await bench.run(0.25, HOME)
    moved = bench.physics.grip - HOME
    assert moved[[1, 3]] == pytest.approx([0.011, 0.03] if lets_go else [0, 0], abs=0.002)
    assert bench.state.phase == "running"


async def creep_into_the_table(stack, **limits):
    """By the bridge's `cell`, the table is 2 cm lower than it is."""
    cell = PARAMS["cell"] | {"origin": [0.6, 0, -0.02]}
    bench = await Bench().open(stack, cell=cell, limits={"speeds": [0.4, 0.1, 1, 1]} | limits)
    await bench.bring_up()
    await bench.run(0.5, np.array([-0.18, *HOME[1:]]))
    await bench.run(0.9, np.array([-0.18, 0.0205, *HOME[2:]]))
    for height in np.arange(0.0205, 0.015, -0.0001):
        await bench.run(0.02, np.array([-0.18, height, *HOME[2:]]))
    return bench


async def test_pressing_too_hard_latches_a_stop_before_the_driver_aborts():
    async with AsyncExitStack() as stack:
        bench = await creep_into_the_table(stack, give_way=1e6)
        await bench.assert_latched("external torque")
        assert not bench.world.actor._arm.abort


async def test_the_hand_gives_way_to_what_it_is_told_to_press_into():
    async with AsyncExitStack() as stack:
        bench = await creep_into_the_table(stack)
        assert bench.state.phase == "running", bench.state
        assert bench.robot.sent["grip"][-1].position[1] > 0.019


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"joint_position_measured": np.full(7, nan)}, "holds a NaN"),
        ({"joint_position_ipo": np.full(7, nan)}, "not in command mode"),
        ({"utime": 5}, "restarted"),
        (None, "fingerprint"),
    ],
)
async def test_one_unsound_status_latches_a_stop(bench, change, cause):
    await bench.bring_up()
    joints, still = bench.physics.sense_arm()[0], np.zeros(7)
    status = ArmStatus(round(bench.world.now() * 1e6), joints, still, joints, joints, still, still, still)
    bench.tap._lcm.publish(status.channel, replace(status, **change).encode() if change else b"something else")
    await bench.run(PERIOD, until="stopped")
    assert np.isfinite(bench.joints()).all()
    await bench.assert_latched(cause, seconds=0.6)


def test_the_stand_ins_arm_driver_has_the_real_ones_quirks():
    still = np.zeros(7)
    early, driver = ArmDriver(ARM.model, still), ArmDriver(ARM.model, still)
    assert [d.status(0, still, still, still, still).utime for d in (early, driver)] == [-1, -1]
    early.hear(0.24, ArmCommand(0, still))
    assert early.status(0.25, still, still, still, still) is None
    driver.hear(0.26, ArmCommand(0, np.array([9, nan, 0, 0, 0, 0, 0])))
    status = driver.status(60, still, still, still, still)
    assert np.degrees(status.joint_position_commanded[:2]) == pytest.approx([169, nan], nan_ok=True)
    assert driver.status(61, still, still, still, np.eye(7)[6] * 6.1) is None


def test_the_stand_ins_gripper_has_a_dead_band_a_top_speed_and_a_slow_status():
    driver, times = GripperDriver(0, 0.11), iter(np.arange(1, 1000) * PERIOD)

    def run(target, force, felt, steps=100):
        driver.hear(GripperCommand(0, target, force))
        return [(driver.step(next(times), driver.setpoint, felt, 0), driver.setpoint) for _ in range(steps)]

    statuses, openings = zip(*run(80, 20, 0, steps=300), strict=True)
    assert (min(openings), openings[-1]) == (0, 0.08)
    assert np.abs(np.diff(openings)).max() / PERIOD == pytest.approx(0.42)
    assert sum(map(bool, statuses[-100:])) == 10
    assert run(40, 20, 16)[-1][1] == 0.08
    assert run(40, 22, 16)[-1][1] == 0.04


async def test_the_attendant_restarts_the_tracker_after_a_stop_and_ends_the_run():
    async with Harness(Attendant) as attendant:
        for phase in ("ready", "running", "running", "stopped", "stopped", "approaching", "running"):
            await attendant.send("robot", RobotState(phase, "", 0, "", None))
        await attendant.send("tracker", Ending(True, "lost"))
    assert len(attendant.sent["retry"]) == 1
    assert (attendant.result["ok"], attendant.result["reason"]) == (False, "lost")
