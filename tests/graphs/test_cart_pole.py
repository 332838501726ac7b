import numpy as np
from funnelflow.actors.loop_tracker import LoopTracker
from funnelflow.actors.messages import Estimate, PlanFile
from funnelflow.runtime.testing import Harness


def test_the_graph_saves_the_pole_by_a_wall_and_the_report_draws_the_tree(fly, lab, samples):
    stored = f"builder.file={samples / 'plan-v2.npz'}", "world.start_at=[0.276, -0.071, 0.372, -0.275]"
    outcome, recording = fly(*stored, graph="cart-pole", frames=True)
    assert outcome.ok
    assert outcome.result["touched_wall"]
    certified = [message.value["certified"] for message in recording.messages("tracker/decision")]
    assert (certified[0], certified[-1]) == (False, True)
    assert certified == sorted(certified)  # once inside the tree, it stays there
    lab.cli("report", recording.path, "-o", "run.html")
    assert "polytopes on the way" in (lab.folder / "run.html").read_text()
    assert not fly(*stored, "tracker.policy=feedforward", graph="cart-pole", frames=True)[0].ok


def test_check_names_what_a_task_lacks_for_its_graph(lab, samples):
    said = lab.cli("check", "push", "--set", f"builder.task={samples / 'slider.py'}:Slider", code=2).stderr
    for words in ("estimator needs the task slider to define observe()", "gaps()", "grip() and approach()"):
        assert words in said
    assert "to have a `loop`" in lab.cli("check", "cart-pole", "--set", "builder.task=push", code=2).stderr


async def test_an_estimate_that_comes_late_is_not_certified(samples):
    async with Harness(LoopTracker) as tracker:
        await tracker.send("plan", PlanFile((samples / "plan-v2.npz").read_bytes()))
        for time in (0.0, 0.05, 0.13, 0.18):
            await tracker.send("estimate", Estimate(time, time, np.zeros(4), np.zeros(0)))
    assert [decision.certified for decision in tracker.sent["decision"]] == [True, True, False, True]
