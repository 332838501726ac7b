"""Imports change the whole process, so each test has one of its own."""

import subprocess
import sys

ACTOR = "from funnelflow.runtime import Actor\nclass A(Actor):\n    found = GAIN\n"
PRELUDE = """
import sys
from pathlib import Path
from funnelflow.runtime.loading.actors import load_actor, source_files
from funnelflow.runtime.replay.sources import load_stored
stored = lambda use, sources: load_stored({"use": use, "sources": sources}, None)[0]
def load(use, folder="."):
    return load_actor(use, folder and Path(folder).resolve(), None)
def names(cls):
    return list(source_files(cls).values())
"""


def run(folder, files, script):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    done = subprocess.run([sys.executable, "-P", "-c", PRELUDE + script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_two_folders_each_keep_their_own_package_though_one_is_inside_the_other(tmp_path):
    files = {}
    for side in ("a", "a/b"):
        files[f"{side}/actor.py"] = f"from tuning import gains\nGAIN = gains.GAIN\n{ACTOR}"
        files[f"{side}/tuning/gains.py"] = f"GAIN = {side!r}"
    script = """
for side in ("a/b", "a", "a/b", "a"):
    assert load(f"{side}/actor.py:A").found == side
    assert names(load(f"{side}/actor.py:A")) == ["actor.py", "tuning/gains.py"]
"""
    run(tmp_path, files, script)


def test_a_file_named_like_a_library_hides_it_only_from_the_files_beside_it(tmp_path):
    files = {
        "fractions.py": f"import fractions, colorsys, statistics\nGAIN = fractions.Fraction(colorsys.GAIN)\n{ACTOR}",
        "colorsys.py": "GAIN = 3",
        "decimal.py": "raise SystemExit('the standard library got this one')",
    }
    run(tmp_path, files, "cls = load('fractions.py:A')\nassert (cls.found, names(cls)[1:]) == (3, ['colorsys.py'])")


def test_a_package_that_is_installed_in_place_is_stored_and_loaded_back(tmp_path):
    files = {
        "src/rig/__init__.py": "",
        "src/rig/actor.py": f"from .gains import GAIN\n{ACTOR}",
        "src/rig/gains.py": "GAIN = 2",
    }
    script = """
sys.path.append(str(Path("src").resolve()))
sources = {name: file.read_text() for file, name in source_files(load("rig.actor:A", None)).items()}
assert list(sources) == ["rig/actor.py", "rig/__init__.py", "rig/gains.py"]
assert stored("rig.actor:A", sources | {"rig/gains.py": "GAIN = 1"}).found == 1
assert load("rig.actor:A", None).found == 2
"""
    run(tmp_path, files, script)
