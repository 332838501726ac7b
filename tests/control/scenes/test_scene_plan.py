import io
from dataclasses import replace

import numpy as np
import pytest
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.control import BadPlan, BadTask, Plan, make_plan
from funnelflow.control.scenes.file import read_scene
from funnelflow.control.scenes.plan import scene_cache_path


@pytest.fixture
def stored(samples):
    return Plan.load(samples / "plan-v3.npz")


def with_arrays(plan, **changed):
    file = io.BytesIO()
    np.savez(file, **dict(np.load(io.BytesIO(plan.to_bytes()))) | changed)
    return file.getvalue()


@pytest.mark.parametrize("name", ["funnel", "lqr", "feedforward"])
def test_a_plan_of_format_3_still_stands_the_box_up(stored, name):
    simulation = Simulation(stored.scene, seed=2)
    policy = stored.policy(name)
    for _ in range(800):
        step = policy.step(simulation.measure())
        simulation.step(step.u)
        if step.branch == "goal":
            break
    assert step.branch == "goal"
    assert simulation.x[2] == pytest.approx(-np.pi / 2, abs=0.01)


def test_a_plan_is_stored_without_loss(stored, samples):
    again = np.load(io.BytesIO(stored.to_bytes()))
    assert again["version"] == 3
    for name, array in np.load(samples / "plan-v3.npz").items():
        if array.dtype.kind != "U":
            assert np.allclose(again[name], array, rtol=0, atol=1e-15), name
    assert Plan.from_bytes(stored.to_bytes()).scene == stored.scene


def test_a_plan_covers_its_start_and_not_another(stored):
    x = stored.scene.first_state.copy()
    assert stored.covers(x)
    x[0] -= 0.01
    assert not stored.covers(x)


@pytest.mark.parametrize(
    "changed",
    [
        {"strokes.0.tree.K": np.zeros((3, 2, 7))},
        {"strokes.0.end": np.full(3, np.nan)},
        {"strokes": np.array("[]")},
        {"params": np.array('{"scene": {"view": "side"}}')},
    ],
    ids=lambda changed: next(iter(changed)),
)
def test_a_damaged_plan_is_refused(stored, changed):
    with pytest.raises(BadPlan, match="damaged"):
        Plan.from_bytes(with_arrays(stored, **changed))


def test_the_cache_tells_scenes_apart_by_their_contents(stored):
    scene = read_scene("wall-pivot")
    assert scene_cache_path(scene) == scene_cache_path(replace(scene))
    assert scene_cache_path(scene) != scene_cache_path(replace(scene, servo=replace(scene.servo, lag=0.036)))


def test_make_plan_reads_a_scene_file_and_names_a_mistake(tmp_path):
    (tmp_path / "mine.yaml").write_text("view: side\nobjcet: {}\n")
    with pytest.raises(BadTask, match=r"mine.yaml:2: .*Did you mean 'object'"):
        make_plan(tmp_path / "mine.yaml")
