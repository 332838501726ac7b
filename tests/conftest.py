import asyncio
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import yaml
from funnelflow.runtime import Recording
from funnelflow.runtime.client import Client
from funnelflow.runtime.coordinator.options import Options
from funnelflow.runtime.messages import codec
from funnelflow.runtime.transport import registry
from funnelflow.tools import launch
from hypothesis import settings

FUNNELFLOW = str(Path(sys.executable).with_name("funnelflow"))
pytest_plugins = ["pytester"]
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# A shell starts a background job with SIGINT ignored, and the runs that the tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# `make quick` leaves out the tests that start processes, plan or read outside data, and those that are marked slow.
SLOW_FIXTURES = {"lab", "fly", "plan", "data", "pytester"}


def pytest_itemcollected(item):
    if SLOW_FIXTURES.intersection(item.fixturenames) and not item.get_closest_marker("quick"):
        item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def plan_cache(pytestconfig):
    """Plans are keyed by the planner's code, so they may be kept from one test run to the next."""
    os.environ["XDG_CACHE_HOME"] = str(pytestconfig.cache.mkdir("plans"))


@pytest.fixture(scope="session")
def plan(plan_cache):
    pytest.importorskip("jax", reason="the light install cannot plan")
    from funnelflow.control.plans.planning import get_plan
    from funnelflow.control.tasks import TASKS

    return get_plan(TASKS["carrot"](), print)


@pytest.fixture(scope="session")
def data():
    if not (folder := os.environ.get("FUNNELFLOW_TEST_DATA")):
        pytest.skip("set FUNNELFLOW_TEST_DATA to the folder of outside data")
    return Path(folder)


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).with_name("samples")


class Lab:
    """A folder with the actors of streams.py in it, and a registry of running graphs of its own."""

    def __init__(self, folder):
        self.folder, self._runs = folder, []
        shutil.copy(Path(__file__).with_name("streams.py"), folder)

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def graph(self, **actors):
        """A `use` with no file is one of streams.py."""
        for actor in actors.values():
            actor["use"] = actor["use"] if ":" in actor["use"] else f"streams.py:{actor['use']}"
        return self.write("graph.yaml", yaml.safe_dump({"actors": actors}, sort_keys=False))

    def chain(self, source=None, middle=None, sink=None):
        """A numbered stream, through a running sum, to a sink that checks both."""
        return self.graph(
            source={"use": "Counter", **(source or {})},
            middle={"use": "Summer", "inputs": {"number": "source/number"}, **(middle or {})},
            sink={"use": "Checker", "inputs": {"total": "middle/total"}, **(sink or {})},
        )

    def cli(self, *arguments, code=0, cwd=None):
        done = subprocess.run(
            [FUNNELFLOW, *map(str, arguments)], cwd=cwd or self.folder, capture_output=True, text=True
        )
        assert done.returncode == code, done.stdout + done.stderr
        assert code != 2 or "Traceback" not in done.stderr
        return done

    def json(self, *arguments, **options):
        return json.loads(self.cli(*arguments, "--json", **options).stdout)

    def start(self, *arguments, name="test", wait=True, prefix=(), stdin=subprocess.DEVNULL):
        self._runs.append(run := Run(self.folder, arguments, name, prefix, stdin))
        if wait:
            run.until(lambda actors: all(actor["state"] != "starting" for actor in actors.values()))
        return run

    def close(self):
        for run in self._runs:
            with run.process:
                run.process.kill()


class Run:
    def __init__(self, folder, arguments, name, prefix, stdin):
        self.name, self._log = name, folder / f"{name}.log"
        command = [*prefix, FUNNELFLOW, "run", *map(str, arguments), "--json", *(["--name", name] if name else [])]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, cwd=folder, stdin=stdin, stdout=subprocess.PIPE, stderr=log, text=True
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def client(self):
        return Client(self.name)

    def swap(self, actor, use=None, probation=0.0, timeout=10.0, **params):
        return self.client.swap(actor, use, params, probation, timeout, self._log.parent)

    def actors(self):
        return self.client.status()["actors"]

    def wait(self, condition):
        """Until the condition gives something true. pytest-timeout ends a wait that never does."""
        while not (value := condition()):
            assert self.process.poll() is None, self.log
            time.sleep(0.02)
        return value

    def until(self, condition):
        self.wait(lambda: self.name in registry.running().values())
        return self.wait(lambda: condition(actors := self.actors()) and actors)

    def let_pass(self, count=50, actor="sink"):
        """Until the actor has handled this many more messages."""
        before = self.actors()[actor]["calls"]
        return self.until(lambda actors: actors[actor]["calls"] >= before + count)

    def first(self, topic, condition=lambda value: True):
        return next(v for *_, payload in Client(self.name).listen(topic) if condition(v := codec.decode(payload)))

    def kill(self, actor):
        os.kill(self.actors()[actor]["pid"], signal.SIGKILL)

    def end(self, code=0):
        output = self.process.communicate()[0]
        assert self.process.returncode == code, output + self.log
        return json.loads(output)

    def stop(self):
        self.client.stop()
        return self.end()


@pytest.fixture
def lab(tmp_path, monkeypatch):
    with tempfile.TemporaryDirectory(prefix="lab") as sockets:
        monkeypatch.setenv("TMPDIR", sockets)
        monkeypatch.setattr(tempfile, "tempdir", sockets)
        lab = Lab(tmp_path)
        lab.sockets = Path(sockets)
        yield lab
        lab.close()


@pytest.fixture
def fly(tmp_path):
    """Run a shipped graph in this process, under the sim clock. Gives the outcome and the recording."""

    def run(*settings, graph="carrot", seed=0, frames=False):
        path, exclude = tmp_path / "flight.mcap", "[]" if frames else "[camera/frame]"
        entries = launch.read(graph, [*settings, f"logger.exclude={exclude}", "logger.overwrite=true"], path)
        resolved = launch.resolve(entries, "sim", seed)
        outcome = asyncio.run(launch.launch(lambda: resolved, Options(single_process=True)))
        assert not outcome.errors
        return outcome, Recording(path)

    return run
