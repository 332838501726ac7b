import json
import re
from collections import Counter
from pathlib import Path
from zlib import crc32

import numpy as np
import pytest
from funnelflow.actors.messages import Command, Estimate, Grip, PlanFile, Situation
from funnelflow.actors.robot import Robot
from funnelflow.actors.tracker import Tracker
from funnelflow.runtime import Recording
from funnelflow.runtime.testing import Harness
from funnelflow.tools import launch

pytestmark = pytest.mark.usefixtures("plan")
HELD = "world.disturbances=[{kind: push, at_degrees: 40, degrees: 30, hold: 4}]"


def assert_flipped(result, recording):
    truth = recording.arrays("world/truth")
    assert result["grasped"]
    assert abs(np.degrees(truth["theta"][-1]) - 180) < 3
    assert np.ptp(truth["theta"][truth["time"] > truth["time"][-1] - 0.2]) < 0.01
    assert not truth["touching"][-1].any()


@pytest.mark.parametrize("seed", range(5))
def test_it_flips_undisturbed_mostly_by_the_funnels_law(fly, seed):
    outcome, recording = fly(seed=seed)
    assert_flipped(outcome.result, recording)
    branches = Counter(recording.arrays("tracker/decision")["branch"])
    assert branches["funnel"] >= (branches.total() - branches["probe"]) * 2 / 3


@pytest.mark.parametrize(
    ("disturbance", "achieved"),
    [
        ("{kind: push, at_degrees: 40, degrees: 30, hold: 4}", 30),
        ("{kind: open, at_degrees: 15, metres: 0.02, hold: 0.5}", 0.02),
        ("{kind: shove, at_degrees: 30, metres: -0.02}", -0.02),
        ("{kind: open, at_degrees: 60, metres: 0.06, hold: 0.5}", 0.06),
    ],
)
def test_it_recovers_from_a_disturbance_of_full_size(fly, disturbance, achieved):
    outcome, recording = fly(f"world.disturbances=[{disturbance}]")
    assert_flipped(outcome.result, recording)
    assert outcome.result["disturbances"][0]["achieved"] == pytest.approx(achieved, rel=0.05)


@pytest.mark.parametrize(
    "setting", ["policy=nearest", "policy=tvlqr", "policy=mpc", "policy=open_loop", "aim=polytope"]
)
def test_every_policy_flips_it(fly, setting):
    assert fly(f"tracker.{setting}")[0].ok


def test_open_loop_fails_the_long_hold_and_says_why(fly):
    outcome, _ = fly(HELD, "tracker.policy=open_loop")
    assert not outcome.ok
    assert "gave up" in outcome.result["failure"]


def test_a_grasp_that_slips_in_the_second_turn_is_tried_again(fly):
    outcome, recording = fly("world.disturbances=[{kind: open, at_degrees: 92, metres: 0.05, hold: 0.5}]")
    assert len(list(recording.messages("finisher/retry"))) >= 1
    assert_flipped(outcome.result, recording)


def test_without_frames_it_holds_and_then_gives_up(fly):
    outcome, recording = fly("camera.blackouts=[[0.7, 100]]")
    assert "has not been seen" in outcome.result["failure"]
    assert np.ptp(recording.arrays("robot/target")["position"][-400:], axis=0).max() == 0


def test_only_the_camera_and_the_referee_hear_the_truth():
    edges = launch.resolve(launch.read("carrot")).edges
    assert {edge.consumer for edge in edges if edge.topic in ("world/truth", "world/scene")} == {"camera", "referee"}


def test_another_size_of_carrot_needs_only_parameters(fly):
    outcome, recording = fly("world.radius=0.025", "world.mass=0.05", "builder.params={radius: 0.025, mass: 0.05}")
    assert_flipped(outcome.result, recording)


def test_shipped_actors_share_a_process_only_under_the_sim_clock_and_unless_they_restart(lab):
    graph = launch.read(str(lab.write("graph.yaml", "extends: carrot\nactors:\n  tracker: {on_failure: restart}")))
    assert {len(names) for names in launch.resolve(graph, "real").processes()} == {1}
    *apart, shared = sorted(launch.resolve(graph, "sim").processes(), key=len)
    assert sorted(apart) == [["logger"], ["tracker"]]
    assert {"world", "camera", "estimator"} < set(shared)


def test_two_runs_with_one_seed_have_identical_messages_however_the_actors_are_spread(lab, fly):
    graph = lab.write("graph.yaml", "extends: carrot\nactors:\n  tags: {process: one}\n  tracker: {process: two}")
    lab.cli("run", graph, "--clock", "sim", "--seed", 3, "--record", "run.mcap")
    spread = Recording(lab.folder / "run.mcap")
    _, together = fly(seed=3, frames=True)
    for first, second in zip(spread.messages(), together.messages(), strict=True):
        assert (first.topic, first.sequence, first.time_ns) == (second.topic, second.sequence, second.time_ns)
        assert crc32(first.payload) == crc32(second.payload), first.topic  # pytest takes minutes to diff two frames


def test_under_the_real_clock_the_tracker_is_swapped_in_mid_flip_and_the_run_replays(lab):
    run = lab.start("carrot", "--set", HELD, "--record", "run.mcap")
    for name, actor in run.actors().items():
        assert not re.search("jaxlib|casadi", Path(f"/proc/{actor['pid']}/maps").read_text()), name
    run.swap("tracker", probation=0.2, lead=6)
    result = run.end()["result"]
    assert_flipped(result, Recording(lab.folder / "run.mcap"))
    assert lab.json("log", "info", "run.mcap")["events"][0]["time"] < result["seconds_to_grasp"]
    assert lab.json("replay", "run.mcap", "--check", cwd=lab.folder)["identical"]


def test_the_tracker_is_killed_in_mid_flip_the_robot_holds_and_the_flip_succeeds(lab):
    graph = lab.write("graph.yaml", "extends: carrot\nactors:\n  tracker: {on_failure: restart}")
    run = lab.start(graph, "--set", HELD, "--record", "run.mcap")
    run.first("world/truth", lambda truth: truth["disturbed"])
    run.kill("tracker")
    result = json.loads(run.process.communicate()[0])["result"]
    recording = Recording(lab.folder / "run.mcap")
    assert "holding position" in run.log
    targets = recording.arrays("robot/target")
    k = np.diff(targets["time"]).argmax()
    assert np.diff(targets["time"])[k] > 0.1
    assert np.abs(np.diff(targets["position"], axis=0)[k, :2]).max() < 0.001
    if re.search("flung|without being grasped|without a grasp", result["failure"] or ""):
        pytest.xfail("a known fault: after a restart under a person's hand, the carrot is sometimes flung")
    assert run.process.returncode == 0
    assert_flipped(result, recording)


def test_the_controller_says_what_it_said_in_a_disturbed_flip(replay):
    replay("../samples/pushed-flip.mcap", ["tracker", "finisher", "robot"], atol=1e-6)


def test_without_calibration_the_estimator_says_what_it_said_until_the_push(replay):
    options = {"set": {"estimator.calibrate": False}, "end": 0.9, "atol": 1e-6, "ignore": ["fit", "estimate.fit"]}
    replay("../samples/pushed-flip.mcap", ["estimator", "modes"], **options)


def test_a_changed_gain_is_caught_at_its_first_message(lab, samples):
    decisions = Recording(samples / "pushed-flip.mcap").arrays("tracker/decision")
    report = lab.json(
        "replay", samples / "pushed-flip.mcap", "--actor", "tracker", "--set", "tracker.squeeze=6e-4", "--atol", 1e-6
    )
    assert report["first"]["time"] == decisions["log_time"][decisions["branch"] != "approach"][0]
    assert (report["first"]["topic"], report["first"]["field"]) == ("tracker/command", "grip[3]")


async def test_a_failed_solve_holds_position_and_is_reported(plan, caplog):
    def situation(time, x):
        return Situation(Estimate(time, time, x, plan.task.grip(plan.x[0], None, -0.004)), 0, np.zeros(2))

    async with Harness(Tracker) as tracker:
        tracker.actor.memory.phase, tracker.actor.memory.approaches = "track", 1
        await tracker.send("plan", PlanFile(plan.to_bytes()))
        await tracker.send("situation", situation(0.01, plan.x[0]))
        await tracker.send(
            "situation",
            situation(0.02, plan.task.observe(np.array([0.04, 0.036, -1.2]), np.zeros(3), np.array([0, 0, 1.4, 0.05]))),
        )
    assert [decision.branch for decision in tracker.sent["decision"]] == ["funnel", "failed"]
    np.testing.assert_array_equal(*(command.grip for command in tracker.sent["command"]))
    assert "no solution" in caplog.text


async def test_the_bridge_keeps_its_limits_and_starts_gently_after_a_silence():
    async with Harness(Robot, speeds=[1.0], lowest=[0.0], highest=[0.6]) as robot:
        await robot.send("reading", Grip(0, np.zeros(1)))
        for k in range(150):
            await robot.advance(0.5 if k == 50 else 0.01)
            await robot.send("command", Command(np.array([np.nan if k == 149 else 9.0]), 0))
    steps = np.diff([target.position[0] for target in robot.sent["target"]])
    assert steps.max() == pytest.approx(0.01) == steps[48]
    assert steps[49] < 0.003
    assert robot.sent["target"][-1].position == pytest.approx([0.6])
