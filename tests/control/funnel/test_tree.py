import io
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from funnelflow.actors.sim.cart_pole import advance
from funnelflow.control import BadPlan, BadTask, Complement, Limit, Loop, Plan, Task, equals, make_plan, vector
from funnelflow.control.funnel.actuation import Actuation
from funnelflow.control.funnel.polytope import corners
from funnelflow.control.plans.inspection import inspect_task
from funnelflow.control.plans.loading import find_task
from funnelflow.control.tasks import CartPole
from funnelflow.control.tracking.policy import Name
from funnelflow.tools.trials.cart_pole import Episodes, run
from funnelflow.tools.trials.paired import paired_test
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def stored(samples):
    return Plan.load(samples / "plan-v2.npz")


class Falling(CartPole):
    """Only a wall can save its start. From the guess of zeros, IPOPT finds nothing."""

    horizon = (80, 0.05)

    def start(self, x):
        return [equals(name, x[k], [0.275, -0.07, 0.41, -0.17][k]) for k, name in enumerate(self.states)]


def test_a_small_tree_finds_the_wall_and_keeps_its_promise_on_the_worlds_plant_and_the_gains_do_the_work():
    plan = make_plan(Falling, samples=4)
    assert (plan.x[:, 0] - np.sin(plan.x[:, 1])).max() > 0.5
    region = plan.task.starts
    starts = np.vstack([plan.x[0], np.random.default_rng(3).uniform(region.low, region.high, (150, 4))])
    covered = np.array([plan.covers(start) for start in starts])
    saved = run(starts, episodes := Episodes(plan, "funnel", len(starts)), seed=0)
    assert len(plan.tree.z) > len(plan.x)
    assert covered[0]
    assert covered.sum() > 5
    assert saved[covered].all()
    assert not episodes.has_left.any()
    assert saved[~covered].sum() > 20  # the LP steers these into the tree
    assert run(starts[covered], Episodes(plan, "feedforward", covered.sum()), seed=0).mean() < 0.3


def test_the_task_and_the_world_agree_though_written_apart():
    task, start = CartPole(), np.array([0.42, -0.07, 0.5, -0.3])  # its tip meets the wall within the step
    exact = solve_ivp(lambda _, x: task.dynamics(x, np.array([0.3])), (0, 0.05), start, rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(advance(start, 0.3, 100.0)[0], exact, atol=2e-5)
    assert abs(advance(start, 0.3, 0.0)[0][3] - exact[3]) > 0.01


class Puck(Task):
    """It is too fast to stop short of a wall, and must come back to where it began."""

    name = "puck"
    states = {"x": "m", "v": "m/s"}
    inputs = {"wall": "N", "thrust": "N"}
    horizon = (24, 0.1)
    loop = Loop(["thrust"], lag=0.08, delay=0.04, error=1e-4, disturbance=[0, 0.002])

    def dynamics(self, x, u, mode=0):
        return vector(x[1], u[1] - u[0])

    def complements(self, x, u):
        return [Complement("wall", u[0], 0.3 - x[0] + u[0] / 30)]

    def input_limits(self, x, u, mode=0):
        return [Limit("thrust", u[1], -1, 1, margin=0.3)]

    def start(self, x):
        return [equals("at the origin", x[0]), equals("moving", x[1], 0.8)]

    def goal(self, x):
        return [equals("back", x[0], 0, 0.05), equals("stopped", x[1], 0, 0.05)]

    def cost(self, x):
        return x @ x


def test_the_certificate_holds_with_a_lag_a_delay_and_a_force_that_is_not_commanded(tmp_path):
    make_plan(Puck).save(tmp_path / "puck.npz")
    plan = Plan.load(tmp_path / "puck.npz", Puck)
    assert plan.u.shape == (24, 1)
    assert plan.x[:, 0].max() > 0.3

    rng = np.random.default_rng(0)
    near = plan.x[0] + rng.uniform(-0.03, 0.03, (300, 2))
    starts = [start for start in near if plan.covers(start)]
    assert len(starts) > 5
    for x, v in [min(starts, key=sum), max(starts, key=sum), *starts[:3]]:
        policy, thrust, command, step = plan.policy(), 0.0, 0.0, None
        while step is None or plan.tree.steps_left[step.index] > 1:
            step = policy.step(np.array([x, v]) + (step is not None) * rng.choice([-1e-4, 1e-4], 2))
            assert step.certified
            for tick in range(1000):
                command = step.u[0] if tick == 400 else command
                thrust += 1e-4 * (command - thrust) / 0.08
                v += 1e-4 * (thrust - 30 * max(x - 0.3, 0) + 0.002)
                x += 1e-4 * v
        assert max(abs(x), abs(v)) < 0.05


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"loop": Loop(["push"])}, "must list some of"),
        ({"loop": Loop(["thrust"], error=[1, 2, 3])}, "the error of `loop` has the shape"),
        ({"loop": Loop(["thrust"], delay=-1)}, "must not be negative"),
        ({"complements": lambda *_: []}, r"not commanded \(wall\) need one complement each"),
        ({"complements": lambda _, x, u: [Complement("wall", u[0], 0.3 - x[0])]}, "'wall' is rigid"),
        ({"loop": None, "starts": CartPole().starts}, "needs a `loop`"),
    ],
)
def test_a_mistake_in_a_loop_is_named(change, words):
    with pytest.raises(BadTask, match=words):
        inspect_task(type("Edited", (Puck,), change)())


def test_verify_passes_a_stored_tree_and_says_what_it_promises(lab, samples):
    said = lab.cli("verify", samples / "plan-v2.npz", "--rollouts", 500).stdout
    for words in ("0 escaped", "reaches the goal within", "theta by ±5e-05 rad", "nothing but force is commanded"):
        assert words in said


def test_verify_refuses_all_that_an_edit_to_the_task_has_made_untrue(stored):
    class Edited(CartPole):
        loop = Loop(["force"], error=[0, 0.05, 0, 0])

        def dynamics(self, x, u, mode=0):
            return super().dynamics(x, u + 0.1)

        def input_limits(self, x, u, mode=0):
            return [Limit("force", u[0], 0.1, 0.5)]

        def goal(self, x):
            return [equals("centred", x[0], tolerance=0.05)]

    verdict = replace(stored, task=Edited()).verify(100)
    assert verdict.escapes > 0
    faults = "\n".join(verdict.faults)
    for words in ("dynamics of", "breaks 'force'", "not inside the goal", "narrower than the error", "larger commands"):
        assert words in faults


def test_a_step_is_certified_only_inside_the_tree_and_only_for_the_funnel(stored):
    inside, outside = [0, 0.005, 0, 0], [0.3, 0.1, 0.6, 0.3]
    assert (stored.covers(inside), stored.covers(outside)) == (True, False)
    for name in get_args(Name):
        policy = stored.policy(name)
        steps = [policy.step(inside), policy.step(outside)]
        assert [step.certified for step in steps] == [name in ("funnel", "mpc"), False]
        assert all(abs(step.u[0]) <= 1 for step in steps)
    assert stored.policy().step(outside).branch == "lp"


def test_a_state_is_covered_only_if_every_state_within_the_error_is_inside(stored):
    tree = replace(stored.tree, error=np.zeros(4))
    corner = tree.z[60] + corners(tree.faces_of(60), None)[0][0] * (1 - 1e-6)
    assert tree.gauges(corner)[60] <= 1 < stored.tree.gauges(corner)[60]


def test_corners_are_sampled_in_many_dimensions():
    cube = np.vstack([np.eye(7), -np.eye(7), 0.1 * np.ones(7)])
    points, faces = corners(cube, np.random.default_rng(0))
    assert len(faces) == 14
    np.testing.assert_allclose(np.abs(points[15:]), 1, atol=1e-6)


def test_pending_commands_and_the_lag_are_remembered():
    task = type("Slow", (Puck,), {"loop": Loop(["thrust"], lag=0.1, delay=0.2)})()
    remembered = Actuation(task).remember(np.array([0, 0, 0, 1.0, 2.0]), np.array([3.0]))
    np.testing.assert_allclose(remembered, [1 - np.exp(-1), 2, 3])


def test_the_python_api_refuses_bad_input_in_words(stored, tmp_path):
    for call, words in [
        (lambda: make_plan("cartpole"), "no task is called 'cartpole'.*cart-pole"),
        (lambda: make_plan("cart-pole", stifness=1), "no parameter 'stifness'.*stiffness"),
        (lambda: make_plan("cart-pole", stiffness=-1), "at least 0"),
        (lambda: make_plan("cart-pole", samples=1.5), "whole number"),
        (lambda: make_plan(f"{tmp_path}/none.py:Task"), "does not import"),
        (lambda: stored.policy("pid"), "no policy is called 'pid'"),
        (lambda: stored.policy().step([0, np.nan, 0, 0]), "finite numbers"),
        (lambda: stored.covers([0, 0]), "x, theta, x_dot, theta_dot"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_a_tree_that_leads_in_a_circle_is_refused(stored):
    arrays = dict(np.load(io.BytesIO(stored.to_bytes())))
    arrays["tree_next"][5] = 9
    np.savez(file := io.BytesIO(), **arrays)
    with pytest.raises(BadPlan, match="damaged"):
        Plan.from_bytes(file.getvalue())


def test_the_guides_example_is_the_shipped_task_and_works_as_a_users_file(tmp_path):
    source = (ROOT / "docs/tasks.md").read_text().split("```python\n")[1].partition("```")[0]
    shipped = (ROOT / "control/tasks/cart_pole.py").read_text()
    assert source.partition("\nGRAVITY")[2] == shipped.partition("\nGRAVITY")[2] != ""
    (tmp_path / "pole.py").write_text(source)
    inspect_task(task := find_task(f"{tmp_path}/pole.py:CartPole", {"stiffness": 50}))
    assert repr(task.stiffness) == "50.0"


def test_the_paired_test_counts_only_trials_that_differ():
    assert paired_test([(True, True)] * 50 + [(True, False)] * 9 + [(False, True)]) == (9, 1, pytest.approx(22 / 1024))
    assert paired_test([(False, False)]) == (0, 0, 1)
