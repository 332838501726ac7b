import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

TUTORIAL = (Path(__file__).parents[1] / "docs/tutorial.md").read_text()


@pytest.fixture
def shell(lab, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # the others take longer than the tests
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p funnelflow")

    def run(line, code=0):
        done = subprocess.run(["bash", "-c", line], cwd=lab.folder, capture_output=True, text=True)
        assert done.returncode == code, line + done.stdout + done.stderr
        return done.stdout

    return run


def test_every_step_of_the_tutorial_works(lab, shell):
    said, run = {}, None
    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", TUTORIAL, re.DOTALL):
        if language == "python":
            lab.write(re.findall(r"`(\w+\.py)`", before)[-1], block)
        for line in block.splitlines() if language == "sh" else ():
            if line.startswith("cd "):
                lab.folder /= line.removeprefix("cd ")
            elif line.startswith("funnelflow run"):
                run = lab.start(*shlex.split(line)[2:])
            else:
                said[line] = shell(line, code=int(line.endswith("# fails")))
            if line == "funnelflow stop":
                assert run.end()["dropped"] == {}
    assert "swap of filter  median.py:Median" in said["funnelflow log info run.mcap"]
    assert "identical" in said["funnelflow replay run.mcap --check"]
    assert "filter/smooth" in said["pytest test_median.py  # fails"]
    assert "2 passed" in said["pytest"]


def test_new_overwrites_nothing(lab):
    mine = lab.write("filter.py", "mine")
    assert "holds filter.py already" in lab.cli("new", ".", code=2).stderr
    assert mine.read_text() == "mine"
    assert not (lab.folder / "graph.yaml").exists()


def test_the_version_is_the_packages(lab):
    assert lab.cli("--version").stdout == f"funnelflow {version('funnelflow')}\n"


def test_tab_completes_commands_graphs_and_a_running_graphs_topics(lab, shell):
    lab.start(lab.chain(source={"params": {"period": 1}}), "--single-process")
    script = 'eval "$(_FUNNELFLOW_COMPLETE=source_bash funnelflow)"'
    for words in ("log exp", "check gr", "echo mi"):
        script += f"; COMP_WORDS=(funnelflow {words}) COMP_CWORD=2"
        script += '; _funnelflow_completion funnelflow; echo "$COMPREPLY"'
    assert shell(script).split() == ["export", "graph.yaml", "middle/total"]
