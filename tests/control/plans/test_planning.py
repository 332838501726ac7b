from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.builder import Builder
from funnelflow.actors.tasks import make_plan, make_task
from funnelflow.control.plans.plan import Plan
from funnelflow.runtime.problems import BadInput, Refused, Where
from funnelflow.runtime.testing import Harness

SLIDER = (Path(__file__).parents[2] / "samples/slider.py").read_text()  # written for the first release


def test_a_task_with_no_loop_gets_a_modest_funnel_that_promises_nothing_and_fails_once_it_is_untrue(lab):
    lab.write("slider.py", SLIDER)
    assert lab.json("plan", "slider.py:Slider", "--set", "distance=2e-1", "-o", "plan.npz")["cost"] > 0
    with np.load(lab.folder / "plan.npz", allow_pickle=False) as file:
        assert file["x"][-1, 0] == pytest.approx(0.2)
    verdict = lab.json("verify", lab.folder / "plan.npz", cwd="/")
    assert (verdict["rollouts"], verdict["escapes"], verdict["half_widths"]["x"]["unit"]) == (10_000, 0, "m")
    assert 0.01 < verdict["half_widths"]["x"]["first"] < 0.2
    assert not verdict["certified"]
    assert "promises nothing of a robot" in verdict["promise"]
    lab.write("slider.py", SLIDER.replace("0, 5, margin=1", "0, 0.5").replace("2.0 * x[1]", "3.0 * x[1]"))
    refusal = lab.cli("verify", "plan.npz", "--inflate", 2, code=1).stdout
    for words in ("breaks 'pressing force' at node 0", "dynamics of 'v'", "last polytope is not inside the goal"):
        assert words in refusal
    assert "plan for the task" in lab.cli("check", "carrot", "--set", "builder.file=plan.npz", code=2).stderr


def test_an_infeasible_problem_says_so_and_writes_no_plan(lab):
    lab.write("slider.py", SLIDER)
    errors = lab.cli("plan", "slider.py:Slider", "--set", "distance=50", "-o", "plan.npz", code=1).stderr
    assert "none found" in errors
    assert "is not met" in errors
    assert not list(lab.folder.glob("*.npz"))


@pytest.mark.parametrize(
    ("old", "new", "error", "words"),
    [
        ("vector(x[1], (u", "vector(0, x[1], (u", BadInput, r"shape \(3,\), but there are 2 states"),
        ("2.0 * x[1]", "x[1] / x[0]", BadInput, "rate of 'v' .* at node 0 .* NaN"),
        ('"pressing force", u[0]', '"pressing force", u', BadInput, "'pressing force' .* shape"),
        ("2.0 * x[1]", "x[2]", BadInput, r"dynamics\(\) raised IndexError at line 17"),
        ("2.0 * x[1]", "__import__('math').sin(x[1])", BadInput, "JAX cannot differentiate line 17"),
        ("def cost", "def price", BadInput, "lacks cost"),
        (", 0, 0.02)", ")", Refused, "no funnel of full rank: .* 'stopped' at node 40"),
    ],
)
def test_a_mistake_in_a_task_is_named(tmp_path, old, new, error, words):
    assert old in SLIDER
    (tmp_path / "slider.py").write_text(SLIDER.replace(old, new))
    name = f"{tmp_path}/slider.py:Slider"
    with pytest.raises(error, match=words):
        make_plan(name, make_task(name, {}, Where("test")), print)


async def test_the_builder_picks_the_nearest_entry_of_a_library(lab):
    task = f"{lab.write('slider.py', SLIDER)}:Slider"
    assert len(lab.json("plan", task, "--range", "distance=0.1:0.2:2", "-o", "library")["plans"]) == 2
    async with Harness(Builder, task=task, file=lab.folder / "library", params={"distance": 0.19}) as builder:
        chosen = Plan.from_bytes(builder.sent["plan"][0].data, lambda name, params: make_task(name, {}, Where("test")))
    assert chosen.x[-1, 0] == pytest.approx(0.2)
    with pytest.raises(BadInput, match="no plan is near"):
        Harness(Builder, task=task, file=lab.folder / "library", params={"distance": 0.5})
