import json
import subprocess
import sys
from pathlib import Path

import pytest
from funnelflow.runtime.problems import BadInput
from funnelflow.tools.trials.results import row, summarise
from funnelflow.tools.trials.suite import Suite

ACTORS = """
import os, time
from pathlib import Path
from funnelflow.runtime import Actor
from settings.limits import LIMIT

class Probe(Actor):
    fault: str = ""
    meet: Path | None = None

    async def start(self):
        if self.meet:  # only trials that run at once get past this
            (self.meet / str(os.getpid())).touch()
            while len(os.listdir(self.meet)) < 2:
                time.sleep(0.01)
        if self.fault and LIMIT == 1:
            os._exit(9) if self.fault == "exit" else os.kill(os.getpid(), 9)
        self.finish(limit=LIMIT, offset=Path(__file__).with_name("offset.txt").read_text())
"""
DEADLY = {"exits": {"probe.fault": "exit"}, "killed": {"probe.fault": "kill"}, "sound": {}}


@pytest.fixture
def suite(lab):
    (lab.folder / "settings").mkdir()
    lab.write("settings/limits.py", "LIMIT = 1")
    lab.write("offset.txt", "a")
    lab.write("probe.py", ACTORS)
    lab.graph(probe={"use": "probe.py:Probe"})
    return lambda **conditions: lab.write(
        "suite.yaml", json.dumps({"graph": "graph.yaml", "trials": 1, "conditions": conditions})
    )


def lines(lab, name="trials.jsonl"):
    return [json.loads(line) for line in (lab.folder / "trials/suite" / name).read_text().splitlines()]


def causes(answer):
    return {name: [f["failure"] for f in c["failures"]] for name, c in answer["conditions"].items()}


def assert_deaths_are_failures(answer):
    exits, killed, sound = (causes(answer)[name] for name in DEADLY)
    assert (exits, sound) == (["its process exited with status 9"], [])
    assert "SIGKILL" in killed[0]


def test_a_trial_that_kills_its_process_fails_alone_until_its_code_is_mended(lab, suite):
    path = suite(**DEADLY)
    assert_deaths_are_failures(lab.json("trials", path, "--jobs", 1))
    assert lab.json("trials", path)["resumed"] == 3
    lab.write("settings/limits.py", "LIMIT = 20")
    answer = lab.json("trials", path, "--jobs", 1)
    assert (answer["resumed"], any(causes(answer).values())) == (0, False)
    assert [line["result"]["limit"] for line in lines(lab)] == [20] * 3


def test_nothing_outlives_the_data_or_the_condition_that_it_was_made_from(lab, suite):
    def summary():
        variants = json.loads((lab.folder / "trials/suite/summary.json").read_text())["variants"]
        return {variant: list(rows) for variant, rows in variants.items()}

    lab.json("trials", suite(kept={}, removed={}), "--set", "probe.fault=''", "--jobs", 1)
    with (lab.folder / "trials/suite/trials.jsonl").open("a") as file:
        file.write('\n[]\n{"condition": "cut off in mid-li')
    lab.json("trials", path := suite(kept={}))
    assert summary() == {"probe.fault=''": ["kept"], "default": ["kept"]}
    assert [line["condition"] for line in lines(lab)] == ["kept", "kept"]
    assert [line["condition"] for line in lines(lab, "outdated.jsonl")] == ["removed"]

    lab.write("offset.txt", "b")
    assert lab.json("trials", path)["resumed"] == 0
    assert summary() == {"default": ["kept"]}
    assert [line["result"]["offset"] for line in lines(lab)] == ["b"]


def test_a_cluster_waits_for_a_worker_uses_its_threads_and_survives_a_trial(lab, suite):
    distributed = pytest.importorskip("distributed")
    (meet := lab.folder / "meet").mkdir()
    path = suite(**DEADLY, first={"probe.meet": str(meet)}, second={"probe.meet": str(meet)})
    options = {"n_workers": 0, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, processes=False, protocol="tcp") as cluster:
        command = [Path(sys.executable).with_name("funnelflow"), "trials", path, "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*command, "--scheduler", cluster.scheduler_address], cwd=lab.folder, **pipes) as run:
            assert f"dask worker {cluster.scheduler_address}" in run.stderr.readline()
            cluster.scale(1)
            answer = json.loads(run.communicate()[0])
    assert_deaths_are_failures(answer)
    assert causes(answer)["first"] == causes(answer)["second"] == []


@pytest.mark.parametrize(
    "value", ["soon", True, 2, [1], [{"kind": []}], [{"kind": "push", "achieved": "far"}], {"a": 1}]
)
def test_an_actor_may_use_the_referees_keys_for_anything(value):
    result = dict.fromkeys(("seconds", "seconds_to_grasp", "disturbances", "failure"), value)
    summary = summarise([{"success": True, "branches": {}, "result": result}] * 2)
    assert row("plain", summary)[1:2] + row("plain", summary)[4:6] == ["2/2", "2.00" if value == 2 else "-", "-"]


def test_a_suite_is_bounded_and_lists_only_the_draws_that_were_used(suite):
    chosen = Suite.read(str(suite(a={"probe.fault": "exit"}, b={})))
    with pytest.raises(BadInput, match=r"120,000 trials .* limit of 100,000"):
        next(chosen.expand(60_000, (), ()))
    assert [trial.drawn for trial in chosen.expand(None, ["a", "a"], ["probe.fault=kill"])] == [{}]
