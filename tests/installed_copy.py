"""These build and install the package in an environment of its own. `.ci/run` runs them after `make test`."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_flips_the_carrot_from_another_folder(tmp_path, plan, way):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "*.mcap"))
    if way == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        for words in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
            call("git", *words.split(), cwd=source)
        requirement = f"git+file://{source}"

    # The new environment borrows the dependencies, but not the editable install: that needs its .pth file run.
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    next(venv.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-build-isolation", "--ignore-installed"]
    call(venv / "bin/python", "-m", "pip", "install", *options, requirement)
    shutil.rmtree(source)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    where = call(
        venv / "bin/python", "-c", "import funnelflow.actors as a; print(a.__file__)", cwd=tmp_path, env=environment
    )
    assert where.startswith(str(venv))

    answer = json.loads(
        call(venv / "bin/funnelflow", "run", "carrot", "--clock", "sim", "--json", cwd=tmp_path, env=environment)
    )
    assert answer["result"]["grasped"]
    assert Path(answer["recording"]).parent == tmp_path / "recordings"
    call(venv / "bin/funnelflow", "report", answer["recording"], "-o", tmp_path / "report.html", env=environment)
