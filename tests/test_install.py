import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_light_install_is_the_same_package_with_fewer_dependencies():
    full, light = (tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT, ROOT / "light"))
    for key in ("name", "version", "requires-python", "scripts", "entry-points"):
        assert light["project"][key] == full["project"][key]
    assert set(light["project"]["dependencies"]) < set(full["project"]["dependencies"])
    folders = {package: f"../{folder}" for package, folder in full["tool"]["setuptools"]["package-dir"].items()}
    assert light["tool"]["setuptools"] == full["tool"]["setuptools"] | {"package-dir": folders}


def test_no_two_extras_ask_for_different_versions_of_a_library():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    wanted = {requirement for requirements in extras.values() for requirement in requirements}
    assert len({re.split("[<>=]", requirement)[0] for requirement in wanted}) == len(wanted)


def test_nothing_tells_the_user_to_install_the_package_by_its_name():
    """It is not on PyPI, so the name would find nothing, or a stranger's package."""
    folders = ("docs", "runtime", "control", "actors", "graphs", "tools", "tests")
    files = [
        path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".md", ".yaml")
    ]
    by_name = re.compile(r"funnelflow\[|pip install '?funnelflow")
    assert not [
        path for path in [ROOT / "README.md", *files] if by_name.search(path.read_text()) and path != Path(__file__)
    ]


@pytest.mark.parametrize("command", ["tag", "check carrot"])
def test_a_command_that_needs_more_than_the_light_install_says_what_to_install(lab, command):
    without = "import sys; sys.modules['cv2'] = None; from funnelflow.tools.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", without, *command.split()], cwd=lab.folder, capture_output=True, text=True
    )
    assert done.returncode in (2, 3)
    assert "needs the full install" in done.stderr
    assert "Traceback" not in done.stderr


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
