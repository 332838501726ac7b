"""carrot-iiwa from the command line."""

import json

import pytest
from funnelflow.tools import launch
from funnelflow.tools.cli.lab import dry_run

pytest.importorskip("lcm", reason="install funnelflow[lab]")
QUICK = ["--clock", "sim", "--single-process", "--no-record"]
CONTROLLER = ["builder", "tags", "estimator", "modes", "tracker", "finisher"]


def test_the_controller_half_is_carrots_own_and_never_hears_the_world():
    simulated, rehearsal = (launch.resolve(launch.read(name)) for name in ("carrot", "carrot-iiwa-rehearsal"))
    assert all(rehearsal.actors[name].use == simulated.actors[name].use for name in CONTROLLER)
    assert {edge.consumer for edge in rehearsal.edges if edge.producer == "world"} == {
        "camera",
        "referee",
        "logger",
    }


def test_check_says_what_a_lab_must_give(lab):
    said = lab.cli("check", "carrot-iiwa", code=2).stderr
    assert all(f"parameter {name!r}" in said for name in ("url", "cell", "source", "calibration", "pose"))


def test_a_dry_run_passes_the_rehearsals_cell(plan, capsys):
    dry_run(launch.resolve(launch.read("carrot-iiwa-rehearsal", record=False)))
    assert "within reach and limits" in capsys.readouterr().out


def test_the_carrot_flips_after_a_push_of_30_degrees(lab, plan):
    push = {"kind": "push", "at_degrees": 40, "degrees": 30, "hold": 1.0}
    result = lab.json(
        "run", "carrot-iiwa-rehearsal", *QUICK, "--set", f"world.disturbances=[{json.dumps(push)}]"
    )["result"]
    assert result["grasped"] and result["final_theta_deg"] == pytest.approx(180, abs=3)
    assert result["disturbances"][0]["achieved"] > 29


def test_the_carrot_flips_on_an_iiwa_7_once_armed_and_armed_again_after_a_stop(lab, plan):
    cell = "{model: iiwa7, origin: [0.55, 0.1, 0], tool_length: 0.2, heading_degrees: 10}"
    graph = lab.write(
        "lab.yaml",
        f"""
        extends: carrot-iiwa-rehearsal
        actors:
          world: {{params: {{cell: {cell}}}}}
          robot: {{params: {{cell: {cell}, arm_at_start: false}}}}
          referee: {{params: {{timeout: 1000}}}}  # the sim clock races on while a command starts up
        """,
    )
    run = lab.start(graph, *QUICK)
    run.first("robot/state", lambda state: state["phase"] == "ready")
    assert "no bridge named 'tags'" in lab.cli("arm", "tags", code=2).stderr
    run.request("set", "robot", {"arm_request": 1}, "test")
    now = run.first("world/truth", lambda truth: truth["theta"] > 0.2)["time"]
    run.request("set", "world", {"failures": [{"kind": "arm_driver_dies", "at": now, "seconds": 1}]}, "test")
    run.first("robot/state", lambda state: state["phase"] == "stopped")
    run.first("world/truth", lambda truth: truth["time"] > now + 2.6)
    assert lab.json("arm") == {"ok": True, "phase": "approaching"}
    assert run.end()["result"]["final_theta_deg"] == pytest.approx(180, abs=3)
