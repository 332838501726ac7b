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
