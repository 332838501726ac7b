import json
import re

import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import BadInput
from funnelflow.tools.trials.results import wilson
from funnelflow.tools.trials.suite import Suite

SUITE = """\
graph: carrot
trials: 1
set: {world.friction_table: {uniform: [0.2, 0.5]}}
conditions:
  pushed: {world.disturbances: [{kind: push, at_degrees: 40, degrees: 15}]}
  "<b>$too short$": {referee.timeout: 0.5}
"""


def test_a_suite_runs_resumes_keeps_failures_and_agrees_with_a_cluster(lab, plan):
    distributed = pytest.importorskip("distributed")
    lab.write("suite.yaml", SUITE)
    assert "1/1" in lab.cli("trials", "suite.yaml").stdout
    with (lab.folder / "trials/suite/trials.jsonl").open("a") as file:
        file.write('{"condition": "cut off in mid-li')
    local = lab.json("trials", "suite.yaml", "--trials", 2)
    pushed, short = local["conditions"].values()
    assert (local["resumed"], pushed["successes"], short["successes"]) == (2, 2, 0)
    assert pushed["achieved"]["push"]["median"] == pytest.approx(15, abs=1)
    assert sum(pushed["branches"].values()) == pytest.approx(1)
    assert len({failure["drawn"]["world.friction_table"] for failure in short["failures"]}) == 2
    assert Recording(lab.folder / short["failures"][0]["recording"]).graph.seed == short["failures"][0]["seed"]

    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        remote = lab.json("trials", "suite.yaml", "--trials", 2, "--fresh", "--scheduler", cluster.scheduler_address)
    assert (remote["resumed"], remote["conditions"]) == (0, local["conditions"])

    lab.cli("report", "trials/suite", "-o", "suite.html")
    page = (lab.folder / "suite.html").read_text()
    assert "&lt;b&gt;$too short$" in page
    assert "<b>" not in page


@pytest.mark.parametrize("suite", ["paper", "hard"])
def test_a_trial_of_each_condition_succeeds(lab, plan, suite):
    conditions = lab.json("trials", suite, "--trials", 1, "--jobs", 1)["conditions"]
    assert {name: c["successes"] for name, c in conditions.items()} == dict.fromkeys(Suite.read(suite).conditions, 1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("trials:", "trails:", ":2: .*'trials'"),
        ("friction_table", "friction", ":3: .*'friction_table'"),
        ("0.2, 0.5", "0.5, 0.2", ":3: uniform"),
        ("kind: push", "kind: pull", ":5: .*push"),
        ("graph: carrot", "graph: carot", ":1: .*'carrot'"),
    ],
)
def test_a_mistake_in_a_suite_is_named_with_its_line(lab, old, new, words):
    path = lab.write("suite.yaml", SUITE.replace(old, new))
    with pytest.raises(BadInput, match=re.escape(str(path)) + words):
        list(Suite.read(str(path)).expand(None, (), ()))


def test_the_interval_is_wilsons():
    assert wilson(10, 10) == pytest.approx((0.7225, 1), abs=1e-4)
    assert wilson(48, 50) == pytest.approx((0.8654, 0.9890), abs=1e-4)


def test_the_benchmark_runs_and_gives_ratios(lab):
    results = json.loads(lab.cli("bench", "swaps", "launch", "--quick", "--json").stdout)["results"]
    assert results["swap: pause at the consumer"]["median_ms"] > 0
    assert results["launch to first answer: funnelflow"]["x_funnelflow"] == 1


def test_a_suite_extends_others_and_their_settings_add_up(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: [pivot, flaws]\nseed: 7\nset: {camera.latency: 0.2}")
    suite, base = Suite.read(str(tmp_path / "mine.yaml")), Suite.read("pivot")
    assert (suite.graph, suite.trials, list(suite.conditions), suite.seed) == (base.graph, 20, list(base.conditions), 7)
    assert {"world.mass", "camera.tag_error"} < suite.common.keys()
    assert suite.common["camera.latency"].value == 0.2


def test_a_suite_that_extends_itself_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("extends: b.yaml")
    (tmp_path / "b.yaml").write_text("extends: a.yaml")
    with pytest.raises(BadInput, match=r"b\.yaml:1: a\.yaml extends itself"):
        Suite.read(str(tmp_path / "a.yaml"))


def test_a_claim_of_a_goal_that_was_not_reached_is_counted(lab):
    """The tag is misplaced by more than the goal's tolerance, and the controller is not told to doubt it."""
    lab.write("suite.yaml", "graph: scene\nconditions: {a: {scene: overhang, camera.tag_error: [0.008, 0]}}")
    summary = lab.json("trials", "suite.yaml", "--trials", 1, "--jobs", 1)["conditions"]["a"]
    assert summary["audit"] == {"false_claims": 1}
