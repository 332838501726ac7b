import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.gym import Action, Environment
from funnelflow.actors.gym.spaces import to_action
from funnelflow.runtime import Recording, decode_message, encode_message
from funnelflow.runtime.problems import BadInput, Refused
from funnelflow.runtime.testing import Harness

gymnasium = pytest.importorskip("gymnasium", reason="install gymnasium")
spaces, DOCS = gymnasium.spaces, Path(__file__).parents[3] / "docs"
NESTED = spaces.Dict(move=spaces.Box(-1, 1, (2,)), keys=spaces.Tuple([spaces.Discrete(3), spaces.MultiBinary(2)]))


class Echo(gymnasium.Env):
    """It observes its action, and writes to both again later."""

    action_space = observation_space = NESTED

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.move = self.np_random.uniform(-1, 1, 2).astype("f4")
        return {"move": self.move, "keys": (0, np.zeros(2, "i1"))}, {"handle": object(), "seed": seed}

    def step(self, action):
        assert NESTED.contains(action)
        assert type(action["keys"]) is tuple
        self.move[:], action["move"][:] = action["move"], 0
        return action | {"move": self.move}, 1, action["keys"][0] == 2, False, {"is_success": self.move[0] > 0}


class EchoWorld(Environment):
    def make(self):
        return Echo()


def assert_repeats_in_a_new_environment(path, id, seed):
    env, steps = gymnasium.make(id), [message.value for message in Recording(path).messages("world/step")]
    env.reset(seed=seed)
    assert [step["steps"] for step in steps] == list(range(1, len(steps) + 1))
    for step in steps:
        assert env.step(step["action"])[0].tobytes() == step["observation"].tobytes()
    return steps


async def test_nested_spaces_pass_both_ways_over_several_episodes():
    async with Harness(EchoWorld, seed=7, episodes=2) as world:
        for move, key in [(0.1, 1), (0.2, 2), (-0.3, 2)]:
            await world.send("action", Action({"move": [move, 0], "keys": [key, [1, 0]]}))
            await world.advance(0.1)
    first = world.sent["step"][0]
    assert first.action["move"].tobytes() == first.observation["move"].tobytes() == np.float32([0.1, 0]).tobytes()
    assert [(step.episode, step.steps) for step in world.sent["step"]] == [(0, 1), (0, 2), (1, 1)]
    assert [seen.info for seen in world.sent["observation"] if not seen.steps] == [{"seed": 7}, {"seed": 8}]
    failure = "1 of 2 episodes had no success"
    assert world.result == {"ok": False, "success": False, "steps": 3, "reward": 3, "failure": failure}


@pytest.mark.parametrize(
    ("space", "value", "words"),
    [
        (spaces.Discrete(2), 2, r"in Discrete\(2\), not 2"),
        (spaces.Discrete(2), 0.5, r"in Discrete\(2\)"),
        (spaces.Discrete(2), [1], "one number"),
        (spaces.Box(-1, 1, (2,)), [0, 0, 0], r"shape \(2,\)"),
        (spaces.Box(-1, 1, (2,)), [0, [0]], r"shape \(2,\)"),
        (spaces.Box(-1, 1, (2,)), ["0", "0"], "numbers"),
        (spaces.Box(-1, 1, (2,)), [0, np.nan], "finite"),
        (spaces.Box(-1, 1, (2,)), [0, 1.5], "clip: true"),
        (spaces.Box(0, 255, (1,), "u1"), [256], "in Box"),
        (NESTED, {"move": [0, 0]}, "the keys"),
        (NESTED, {"move": [0, 0], "keys": [0, [0, 2]]}, r"the action\['keys'\]\[1\] must be in MultiBinary"),
    ],
)
def test_a_wrong_action_is_refused(space, value, words):
    with pytest.raises(ValueError, match=words):
        to_action(space, value, clip=False)


PLANE = spaces.Box(-1, 1, (2,))


@pytest.mark.parametrize(
    "space",
    [
        NESTED,
        spaces.Text(5),
        spaces.Box(-np.inf, np.inf, ()),
        spaces.Discrete(3, start=-1),
        spaces.MultiDiscrete([[2, 3]]),
        spaces.Sequence(NESTED),
        spaces.Sequence(NESTED, stack=True),
        spaces.Sequence(spaces.Discrete(2), stack=True),
        spaces.OneOf([PLANE, NESTED, spaces.Sequence(PLANE)]),
        spaces.Graph(PLANE, spaces.Discrete(2)),
        spaces.Graph(spaces.Discrete(2), None),
    ],
    ids=lambda space: type(space).__name__,
)
def test_any_action_in_its_space_is_taken_as_it_was_sent(space):
    space.seed(0)
    for _ in range(10):
        sent = encode_message(space.sample())
        action = to_action(space, decode_message(sent), clip=False)
        assert space.contains(action)
        np.testing.assert_equal(decode_message(encode_message(action)), decode_message(sent))


@pytest.mark.parametrize(
    ("space", "value"),
    [
        (spaces.Box(-np.inf, np.inf, (1,)), [np.inf]),
        (spaces.Sequence(PLANE), []),
        (spaces.Sequence(PLANE, stack=True), []),
        (spaces.Sequence(spaces.Discrete(2), stack=True), []),
        (spaces.Graph(PLANE, PLANE), [[[0, 1]], [], []]),
    ],
)
def test_an_action_at_the_edge_of_its_space_is_taken(space, value):
    assert space.contains(to_action(space, value, clip=False))


async def play_one_step(*result):
    class OneStep(Echo):
        action_space = spaces.Discrete(1)

        def step(self, action):
            return result

    class World(Environment):
        def make(self):
            return OneStep()

    async with Harness(World) as world:
        await world.send("action", Action(0))
        await world.advance(0.1)
    return world.result


@pytest.mark.parametrize(
    ("value", "is_success"),
    [
        *((value, True) for value in (True, np.True_, 1.0, np.array([1]))),
        *((value, False) for value in (0, np.nan, None, "False", {"task": False}, [False, False], np.ones(2))),
    ],
    ids=repr,
)
async def test_only_a_true_boolean_or_number_is_a_success(value, is_success):
    result = await play_one_step(0, np.array([0.5]), np.array([True]), False, {"is_success": value})
    assert (result["ok"], result["success"], result["reward"]) == (is_success, is_success, 0.5)


@pytest.mark.parametrize(
    ("result", "words"),
    [
        ((0, np.ones(2), False, False, {}), "`reward` must be one number"),
        ((0, 1, {"agent": False}, False, {}), "`terminated` must be one number or boolean"),
        ((0, 1, False, {}), "old Gym"),
    ],
)
async def test_a_step_that_is_not_gymnasiums_is_refused(result, words):
    with pytest.raises(Refused, match=words):
        await play_one_step(*result)


async def test_a_vector_environment_is_refused():
    class Many(Environment):
        def make(self):
            return gymnasium.make_vec("CartPole-v1", 2)

    with pytest.raises(Refused, match="is a vector environment"):
        await Harness(Many).__aenter__()


async def test_rendering_without_pygame_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    with pytest.raises(Refused, match="cannot render: it needs the package pygame"):
        await Harness(Environment, id="CartPole-v1", render=True).__aenter__()


async def test_it_waits_for_an_answer_to_the_latest_observation_and_asks_again():
    async with Harness(Environment, id="Pendulum-v1", clip=True) as world:
        for answers in (0, 0):
            await world.send("action", Action([9], answers))
            await world.advance(3)
    assert [step.action.tolist() for step in world.sent["step"]] == [[2]]
    assert [seen.number for seen in world.sent["observation"]] == [0, 1, 1]


async def test_without_waiting_it_holds_the_last_action_and_can_render():
    async with Harness(Environment, id="CartPole-v1", wait=False, render=True, success="truncated") as world:
        await world.send("action", Action(1))
        await world.advance(1)
    assert 5 < world.result["steps"] == len(world.sent["frame"]) - 1
    assert "terminated after" in world.result["failure"]


@pytest.mark.parametrize(
    ("id", "words"),
    [
        ("CartPol-v1", "Did you mean 'CartPole-v1'"),
        ("CartPole-v9", "Did you mean 'CartPole-v"),
        ("no_such_package/Thing-v0", "No module named 'no_such_package'. Install"),
        ("no_such_package:Thing-v0", "No module named 'no_such_package'. Install"),
        ("a b", "cannot use a b"),
        ("", "needs the parameter 'id'"),
    ],
)
def test_a_wrong_id_is_found_by_the_check(id, words):
    with pytest.raises(BadInput, match=words):
        Harness(Environment, id=id)


def test_without_gymnasium_the_check_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(BadInput, match="pip install gymnasium"):
        Harness(Environment, id="CartPole-v1")


async def test_an_environment_that_does_not_repeat_itself_cannot_be_rebuilt():
    class Noisy(Environment):
        def make(self):
            return gymnasium.wrappers.TransformReward(super().make(), lambda _: random.random())

    async with Harness(Noisy, id="CartPole-v1") as old:
        await old.send("action", Action(1))
        await old.advance(0.1)
    new = Harness(Noisy, id="CartPole-v1")
    new.actor.episode = old.actor.episode
    with pytest.raises(Refused, match=r"its step 1 gave another result.*not deterministic"):
        await new.__aenter__()


def test_an_episode_survives_swaps_and_restarts_and_replays_bit_for_bit(lab):
    shutil.copy(DOCS / "cart_pole_policy.py", lab.folder)
    graph = lab.write(
        "graph.yaml", (DOCS / "gym.yaml").read_text().replace("    use", "    on_failure: restart\n    use")
    )
    settings = ["--set=world.kwargs={max_episode_steps: 100000}", "--set=world.repeat_after=0.3"]
    run = lab.start(graph, "--seed", 3, "--record", "run.mcap", *settings)
    run.let_pass(5, "policy")
    run.swap("world")
    run.let_pass(5, "policy")
    with pytest.raises(Refused, match="cannot be brought back"):
        run.swap("world", probation=1, kwargs={"sutton_barto_reward": True})
    for actor in ("world", "policy"):
        run.let_pass(5, "policy")
        run.kill(actor)
        run.until(lambda actors, actor=actor: actors[actor]["restarts"] and actors[actor]["state"] == "running")
    run.let_pass(5, "policy")
    run.stop()
    assert len(assert_repeats_in_a_new_environment(lab.folder / "run.mcap", "CartPole-v1", 3)) > 20
    lab.cli("replay", "run.mcap", "--check")


def test_the_manuals_graph_balances_and_replays_from_the_middle(lab):
    assert (DOCS / "cart_pole_policy.py").read_text() in (DOCS / "gym.md").read_text()
    assert (DOCS / "gym.yaml").read_text() in (DOCS / "gym.md").read_text()
    answer = lab.json("run", DOCS / "gym.yaml", "--clock", "sim", "--single-process", "--record", "run.mcap")
    assert answer["result"] == {"success": True, "steps": 500, "reward": 500, "failure": None}
    lab.cli("replay", "run.mcap", "--check", "--from", "4")
