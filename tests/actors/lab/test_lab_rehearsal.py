"""carrot-iiwa from the command line."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from funnelflow.runtime.client import Client
from funnelflow.runtime.messages import codec
from funnelflow.tools import launch
from funnelflow.tools.cli.lab import dry_run

pytest.importorskip("lcm", reason="pip install lcm")
QUICK = ["--clock", "sim", "--single-process", "--no-record"]
SET_UP = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
PRIVATE = ["unshare", "--map-root-user", "--net", "sh", "-c", SET_UP, "sh"]
CONTROLLER = ["builder", "tags", "estimator", "modes", "tracker", "finisher"]


def test_the_controller_half_is_carrots_own_and_never_hears_the_world():
    simulated, rehearsal = (launch.resolve(launch.read(name)) for name in ("carrot", "carrot-iiwa-rehearsal"))
    assert all(rehearsal.actors[name].use == simulated.actors[name].use for name in CONTROLLER)
    assert {edge.consumer for edge in rehearsal.edges if edge.producer == "world"} == {"camera", "referee", "logger"}


def test_check_says_what_a_lab_must_give(lab):
    said = lab.cli("check", "carrot-iiwa", code=2).stderr
    assert all(f"parameter {name!r}" in said for name in ("url", "cell", "source", "calibration", "pose"))


def test_a_dry_run_passes_the_rehearsals_cell(plan, capsys):
    dry_run(launch.resolve(launch.read("carrot-iiwa-rehearsal", record=False)))
    assert "within reach and limits" in capsys.readouterr().out


def test_in_a_flawed_lab_the_carrot_is_let_go_when_pushed_and_then_flips(plan, fly):
    outcome, recording = fly(
        "world.disturbances=[{kind: push, at_degrees: 40, degrees: 30, hold: 1.0}]",
        "world.force_offset=2.5",
        "world.arm_error=[0.001, -0.002, 0]",
        "camera.position_error=[0.004, -0.003, 0]",
        "camera.angle_error_degrees=[1, -1, 0.5]",
        graph="carrot-iiwa-rehearsal",
    )
    assert outcome.ok and outcome.result["disturbances"][0]["achieved"] > 29, outcome.result
    heights = [message.value["positions"][0, 1] for message in recording.messages("world/truth")]
    assert max(heights) < 0.048  # it tips over at 0.04, and goes higher if it climbs a finger


def test_one_seed_gives_one_rehearsal_whatever_the_processes(lab, plan):
    short = ["run", "carrot-iiwa-rehearsal", "--clock", "sim", "--duration", 1.8, "--record"]
    lab.cli(*short, "a.mcap", "--single-process")
    lab.cli(*short, "b.mcap")
    assert lab.json("log", "diff", "a.mcap", "b.mcap")["identical"]


def test_the_carrot_flips_on_an_iiwa_7_once_armed_again_after_a_stop(lab, plan):
    cell = "{model: iiwa7, origin: [0.55, 0.1, 0], tool_length: 0.2, heading_degrees: 10}"
    graph = lab.write(
        "lab.yaml",
        f"""
        extends: carrot-iiwa-rehearsal
        actors:
          world: {{params: {{cell: {cell}, failures: [{{kind: arm_driver_dies, at: 3.7}}]}}}}
          robot: {{params: {{cell: {cell}}}}}
          referee: {{params: {{timeout: 1000}}}}  # the sim clock races on while a command starts up
        """,
    )
    run = lab.start(graph, *QUICK)
    run.first("world/truth", lambda truth: truth["time"] > 7)
    assert "stale" in run.first("robot/state")["reason"]
    assert "no bridge named 'tags'" in lab.cli("arm", "tags", code=2).stderr
    assert lab.json("arm")["phase"] in ("approaching", "running")
    assert run.end()["result"]["final_theta_deg"] == pytest.approx(180, abs=3)
    assert "the robot was stopped: backing off" in run.log


def test_it_is_armed_over_udp_and_a_swap_disarms_it(lab, plan):
    """LCM's multicast stays inside a network namespace that has only `lo`."""
    if not (shutil.which("ip") and shutil.which("unshare")) or subprocess.run([*PRIVATE, "true"]).returncode:
        pytest.skip("network namespaces cannot be made here, with unshare and ip")
    url = "udpm://239.255.76.67:7667?ttl=0"
    graph = lab.write(
        "udp.yaml",
        f"""
        extends: carrot-iiwa-rehearsal
        actors:
          world: {{params: {{url: "{url}", joints_degrees: [0, 43, 0, -85, 0, 51, 0]}}}}
          robot:  # a busy machine must not trip the guards
            params: {{url: "{url}", arm_at_start: false, limits: {{stale_after: 10, follow_degrees: 10}}}}
          referee: {{params: {{timeout: 1000}}}}
        """,
    )
    funnelflow = Path(sys.executable).with_name("funnelflow")
    command = [*PRIVATE, funnelflow, "run", graph, "--single-process", "--no-record", "--name", "udp"]
    with subprocess.Popen(command, cwd=lab.folder, stderr=subprocess.PIPE, text=True) as run:

        def wait_for(words):
            assert any(words in line for line in run.stderr), words

        try:
            wait_for("ready")
            lab.cli("arm")
            wait_for("running")
            lab.cli("swap", "robot", "--probation", 0)
            states = (codec.decode(payload) for *_, payload in Client("udp").listen("robot/state"))
            assert next(s["phase"] for s in states if s["phase"] != "waiting") == "ready"
        finally:
            run.terminate()
