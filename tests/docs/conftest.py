import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


class Reader:
    """Does what a page of the manual says: saves its files, and types its commands."""

    def __init__(self, lab):
        self.lab = lab
        self.said = {}  # by command
        self.run = None

    def page(self, name):
        return (DOCS / name).read_text()

    def type(self, line, code=0):
        done = subprocess.run(["bash", "-c", line], cwd=self.lab.folder, capture_output=True, text=True)
        assert done.returncode == code, line + done.stdout + done.stderr
        return done.stdout

    def follow(self, text):
        """A block of Python or YAML is saved under the last file name before it."""
        for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
            if language != "sh":
                self.lab.write(re.findall(r"`(\w+\.(?:py|yaml))`", before)[-1], block)
                continue
            for line in filter(None, block.splitlines()):
                self._obey(line)

    def _obey(self, line):
        if line.startswith("cd "):
            self.lab.folder /= line.removeprefix("cd ")
        elif line.startswith("funnelflow run"):
            self.run = self.lab.start(*shlex.split(line)[2:])
        else:
            self.said[line] = self.type(line, code=int(line.endswith("# fails")))


@pytest.fixture
def reader(lab, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # the others take longer than the tests
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p funnelflow")
    return Reader(lab)
