"""Against the real environment, which `make test` installs in a folder of its own."""

import importlib.metadata
import json
import os
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
import shapely
from funnelflow.actors.gym.push_t import INSTALL
from funnelflow.control.skills.push_t.model import SCENE, TOLERANCE
from funnelflow.runtime import Recording

ROOT = Path(__file__).parents[2]
BY_ITSELF = """
import json, sys, gymnasium, gym_pusht, numpy
env = gymnasium.make("gym_pusht/PushT-v0")
for seed, actions in enumerate(json.load(sys.stdin), int(sys.argv[1])):
    env.reset(seed=seed)
    steps = [env.step(numpy.float32(action)) for action in actions]
    print(json.dumps([[step[0].tolist(), bool(step[4]["is_success"])] for step in steps]))
"""


@pytest.fixture
def installed(monkeypatch):
    if (folder := Path(sys.prefix, "push-t")).is_dir():
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    elif not any(importlib.metadata.distributions(name="gym-pusht")):
        pytest.skip("run `make test`, which installs gym-pusht")


def test_a_swapped_run_succeeds_and_repeats_in_the_environment_by_itself(lab, installed):
    # From this reset, the T lies against a wall.
    run = lab.start(
        "push-t", "--seed", 141, "--record", "run.mcap", "--set", "world.period=0.05", "--set=world.episodes=null"
    )
    run.first("world/step")
    run.swap("world", timeout=60)
    run.swap("tracker", timeout=60)  # It may be planning.
    run.first("world/step", lambda step: step["terminated"])
    run.stop()
    steps = (message.value for message in Recording(lab.folder / "run.mcap").messages("world/step"))
    episodes = [list(group) for _, group in groupby(steps, lambda step: step["episode"])]
    actions = json.dumps([[step["action"].tolist() for step in episode] for episode in episodes])
    output = subprocess.check_output([sys.executable, "-c", BY_ITSELF, "141"], input=actions, text=True)
    again = [json.loads(line) for line in output.splitlines()[-len(episodes) :]]
    assert again == [[[step["observation"].tolist(), step["terminated"]] for step in episode] for episode in episodes]
    assert episodes[0][-1]["terminated"]
    lab.cli("replay", "run.mcap", "--check")
    lab.cli("report", "run.mcap", "-o", "run.html")
    assert "The chosen pushes" in (lab.folder / "run.html").read_text()


def test_the_suite_succeeds_in_few_steps(lab, installed):
    summary = lab.json("trials", "push-t", "--trials", 10, "--jobs", 1)["conditions"]["reset"]
    assert summary["successes"] == 10
    assert 10 < summary["steps"] < 60


def test_without_the_environment_it_prints_the_manuals_install_line(lab, monkeypatch):
    lab.write("gym_pusht.py", "raise ImportError('it is not here')")
    monkeypatch.setenv("PYTHONPATH", str(lab.folder), prepend=os.pathsep)
    assert INSTALL in lab.cli("run", "push-t", code=2).stderr
    assert INSTALL in (ROOT / "docs/gym.md").read_text()


def test_every_pose_at_which_the_controller_rests_covers_enough_of_the_goal():
    points, goal = np.array(SCENE.object.outline) @ [1, 1j], shapely.Polygon(SCENE.object.outline)
    for turn in np.exp(1j * np.linspace(-TOLERANCE.angle, TOLERANCE.angle, 5)):
        for shift in TOLERANCE.position * np.exp(2j * np.pi * np.arange(48) / 48):
            moved = points * turn + shift
            assert shapely.Polygon(np.c_[moved.real, moved.imag]).intersection(goal).area > 0.95 * goal.area
