import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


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
