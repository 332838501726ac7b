import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from funnelflow.documents.terminal import indented, one_line
from funnelflow.tools.cli.output import brief, table
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize(("platform", "name"), [("darwin", "macOS"), ("win32", "Windows")])
def test_another_system_is_told_what_is_unsupported_and_why(platform, name):
    program = (
        f"import sys; sys.platform = {platform!r}; sys.modules['fcntl'] = None; "
        "from funnelflow.tools.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", program, "run", "carrot", "--json"], capture_output=True, text=True)
    assert done.returncode == 2
    assert f"does not support {name}. It relies on Linux for" in done.stderr
    assert json.loads(done.stdout) == {"ok": False, "error": done.stderr.strip()}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "carrot", "--clock", "slow"], "'slow' is not one of"),
        (["log", "cat", "a.mcap", "--cuont", 3], "--count"),
        (["log", "diff", "a.mcap"], "Missing argument"),
        (["log", "diff", "a.mcap", "b.mcap", "--atol", "nan"], "nan is not a number"),
        (["log", "cat", "a.mcap", "-n", 2**64], "limit is 9223372036854775807"),
        (["walk"], "No such command"),
    ],
)
def test_a_wrong_option_is_answered_in_json(lab, arguments, words):
    answer = lab.json(*arguments, code=2)
    assert answer["ok"] is False
    assert words in answer["error"]


def shell(lab, line):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", "-o", "pipefail", "-c", line]
    return subprocess.run(command, cwd=lab.folder, env=environment, capture_output=True, text=True)


def test_a_pipe_into_head_ends_quietly(lab):
    lab.cli("run", lab.chain(), "--clock", "sim", "--duration", 3, "--single-process", "--record", "run.mcap")
    for command in ("log cat run.mcap", "log cat run.mcap --json", "replay run.mcap --echo middle/total"):
        done = shell(lab, f"funnelflow {command} | head -1")
        assert (done.returncode, done.stderr, done.stdout.count("\n")) == (141, "", 1), command


def test_a_run_stops_when_its_reader_leaves(lab):
    done = shell(lab, f"funnelflow run {lab.chain()} --single-process | true")
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("funnelflow check graph.yaml >/dev/full", 3, "No space left"),
        ("funnelflow check graph.yaml --json >&- <&-", 0, ""),
        ("funnelflow check absent.yaml 2>/dev/full", 2, ""),
        ("mkdir gone; cd gone; rmdir ../gone; funnelflow run ../graph.yaml", 3, "current folder has been deleted"),
    ],
)
def test_no_state_of_the_system_ends_in_a_traceback(lab, line, status, words):
    lab.chain()
    done = shell(lab, line)
    assert (done.returncode, words in done.stderr, len(done.stderr.splitlines())) == (status, True, bool(words))


@given(st.text(st.characters(categories=["Cc", "Zl", "Zp", "Cs", "Ll"])))
def test_control_characters_are_shown_and_not_obeyed(text):
    for line in (one_line(text), brief({text: [text]}), *table(["name"], [[text]]).split("\n")):
        assert line.isprintable()
    assert table(["name"], [[text]]).count("\n") == 1
    assert all(line.startswith("    ") and line.isprintable() for line in indented(text).split("\n")[1:])
