import numpy as np
import pytest
from funnelflow.tools import launch


def test_a_box_is_stood_against_its_wall_from_frames_through_a_shove_and_it_replays(fly, replay, tmp_path):
    outcome, recording = fly("scene=wall-pivot", "world.shove=true", graph="scene")
    assert outcome.ok
    assert outcome.result["pose"][1:] == pytest.approx([0.05, -np.pi / 2], abs=0.002)
    assert outcome.result["disturbances"][0]["achieved"] > 0.014
    assert len(list(recording.messages("builder/plan"))) > 1
    replay(tmp_path / "flight.mcap", ["world", "builder", "estimator", "tracker"])


def test_only_the_camera_and_the_referee_hear_the_truth():
    edges = launch.resolve(launch.read("scene")).edges
    assert {edge.consumer for edge in edges if edge.topic in ("world/truth", "world/scene")} == {"camera", "referee"}


def test_a_mistake_in_the_scene_is_told_once_and_before_anything_starts(lab):
    text = (launch.LIBRARY / "scenes/topple.yaml").read_text()
    lab.write("mine.yaml", text.replace("radius", "raduis"))
    told = lab.cli("check", "scene", "--set", "scene=mine.yaml", code=2).stderr
    assert told.count("mine.yaml:9: in the finger 'tip', unknown key 'raduis'") == 1


def test_in_a_flawed_lab_the_box_is_found_by_touch_and_stood_up_and_without_that_it_is_not(fly, replay, tmp_path):
    flaws = ["camera.angle_error_degrees=[1.4, -1.4, 1]", "camera.tag_error_degrees=3", "camera.hand=0.09"]
    settings = ["scene=wall-pivot", *flaws, "camera.latency=0.08", "referee.timeout=12"]
    assert not fly(*settings, "referee.timeout=6", graph="scene")[0].ok
    outcome, _ = fly(*settings, "estimator.accuracy={}", graph="scene")
    assert outcome.ok
    replay(tmp_path / "flight.mcap", ["estimator", "tracker"], start=1.5)


def test_a_tag_that_is_never_seen_ends_the_run_within_seconds_with_that_cause_and_nothing_is_touched(fly):
    outcome, recording = fly("scene=wall-pivot", "camera.blackouts=[[0, 100]]", "tracker.stale_after=2", graph="scene")
    assert not recording.arrays("world/truth")["touching"].any()
    assert "cannot see the tag" in outcome.result["failure"]
    assert outcome.result["seconds"] < 10
