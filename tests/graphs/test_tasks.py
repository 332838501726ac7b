import pytest
from funnelflow.control.paper.path_check import verify_path
from funnelflow.control.plans.planning import get_plan
from funnelflow.control.tasks import TASKS


@pytest.mark.parametrize(
    ("task", "disturbance"),
    [
        ("pivot", "{kind: push, at_degrees: 30, degrees: 20, hold: 2}"),
        ("push", "{kind: shove, at_degrees: 15, metres: 0.02, heading_degrees: 110}"),
    ],
)
def test_a_box_task_verifies_and_recovers_where_open_loop_does_not(fly, task, disturbance):
    plan = get_plan(TASKS[task](), print)
    assert verify_path(plan, 10_000, seed=0).first is None
    settings = [f"world.disturbances=[{disturbance}]", "referee.timeout=12"]
    outcome, _ = fly(*settings, graph=task)
    assert outcome.ok
    assert len(outcome.result["disturbances"]) == 1
    assert not fly(*settings, "tracker.policy=open_loop", graph=task)[0].ok


@pytest.mark.parametrize(("task", "slides"), [("push", slice(3, 5)), ("carrot-sliding", slice(8, 10))])
def test_the_planner_finds_where_the_finger_sticks_and_where_it_slides(task, slides):
    plan = get_plan(TASKS[task](), print)
    is_sliding = plan.u[:, slides].max(axis=1) > 5e-4
    assert is_sliding.any()
    assert task != "push" or not is_sliding.all()
    pairs = [pair for node in zip(plan.x, plan.u, strict=False) for pair in plan.task.complements(*node)]
    assert max(pair.p * pair.q for pair in pairs) < 1.1e-4
    assert min(min(pair.p, pair.q) for pair in pairs) > -1e-5
