"""Changing a running graph, and actors with an interpreter or environment of their own."""

import sys
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from funnelflow.runtime import BadInput, Recording
from funnelflow.runtime.config.actors import declare
from funnelflow.runtime.config.check import check_graph
from funnelflow.tools import launch

CODE = """
from streams import *

class Tapped(Summer):
    copy = Output(Number, retain=True)

    @on
    async def number(self, number: Number):
        await super().number(number)
        await self.copy.send(number)

class Unplugged(Summer):
    async def start(self):
        raise OSError("no such device")

class Broken(Summer):
    async def setup(self):
        raise OSError("no such model")
"""


def edit(lab, **changes):
    """Each is merged into that actor, and None removes it."""
    actors = yaml.safe_load((lab.folder / "graph.yaml").read_text())["actors"]
    for name, change in changes.items():
        actors[name] = change and actors.get(name, {}) | change
    return lab.graph(**{name: actor for name, actor in actors.items() if actor})


def hears(topic, use="Summer"):
    return {"use": use, "inputs": {"number": topic}}


@pytest.mark.parametrize("clock", ["real", "sim"])
def test_apply_adds_rewires_replaces_sets_and_removes_and_the_other_edges_lose_nothing(lab, clock):
    lab.write("more.py", CODE)
    run = lab.start(lab.chain(), "--clock", clock, "--record", "run.mcap")
    graph = edit(lab, source={"params": {"size": 2}}, extra=hears("source/number"))
    changes = lab.json("apply", graph, "--dry-run")["changes"]
    assert changes == [
        "~ source: size: 0 -> 2",
        "+ extra: streams.py:Summer",
        "+ source/number -> extra.number (queue: 256)",
    ]
    assert "extra" not in run.actors()
    assert lab.json("apply", graph, "--probation", 0)["changes"] == changes
    run.let_pass(actor="extra")

    graph = edit(lab, source={"params": {}}, middle={"use": "more.py:Tapped"}, extra=hears("middle/copy"))
    lab.cli("apply", graph, "--probation", 0)
    assert run.let_pass(actor="extra")["extra"]["inputs"]["number"]["from"] == "middle/copy"
    assert run.first("source/number")["padding"] == b""
    assert "matches the file already" in lab.cli("apply", graph).stdout

    pid = run.actors()["extra"]["pid"]
    lab.cli("apply", edit(lab, extra=None))
    run.wait(lambda: not Path(f"/proc/{pid}").exists())
    lab.cli("apply", edit(lab, extra=hears("source/number")), "--probation", 0)
    run.let_pass(actor="extra")
    answer = run.stop()
    assert (answer["errors"], answer["dropped"]) == ([], {})

    recording = Recording(lab.folder / "run.mcap")
    assert {"extra/total", "middle/copy"} <= set(recording.topics)
    report = lab.json("replay", "run.mcap", "--check")
    assert (report["messages"], report["notes"]) == (len(list(recording.messages())), [])
    assert "apply" in [event["kind"] for event in lab.json("log", "info", "run.mcap")["events"]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"extra": hears("source/number", "more.py:Broken")}, "no such model"),
        ({"extra": hears("source/number", "more.py:Unplugged"), "middle": {"use": "more.py:Tapped"}}, "no such device"),
        ({"extra": hears("source/number"), "middle": {"use": "Faulty"}}, "own fault"),
    ],
)
def test_if_any_part_fails_the_graph_is_as_it_was(lab, changes, cause):
    lab.write("more.py", CODE)
    run = lab.start(lab.chain(), "--record", "run.mcap")
    before = run.actors()
    graph = edit(lab, source={"params": {"size": 2}}, **changes)
    assert cause in lab.json("apply", graph, "--probation", 100, code=1)["error"]
    after = run.let_pass()
    assert {name: actor["pid"] for name, actor in after.items()} == {name: a["pid"] for name, a in before.items()}
    assert run.first("source/number")["padding"] == b""
    assert run.stop()["errors"] == []
    assert lab.json("replay", "run.mcap", "--check", "--actor", "source", "--actor", "middle")["identical"]


def test_watch_applies_a_saved_graph_and_keeps_the_run_s_own_settings(lab):
    run = lab.start(lab.chain(), "--watch", "--set", "source.size=1")
    edit(lab, extra=hears("nowhere/number"))
    run.wait(lambda: "unknown actor 'nowhere'" in run.log)
    edit(lab, extra=hears("source/number"))
    run.wait(lambda: "the graph has changed" in run.log)
    run.let_pass(actor="extra")
    assert run.first("source/number")["padding"] == bytes(1)
    assert run.stop()["errors"] == []


@pytest.fixture
def own_python(lab):
    """A virtual environment with the three libraries, and one that ours lacks."""
    venv.create(lab.folder / "venv", symlinks=True)
    site = lab.folder / f"venv/lib/python3.{sys.version_info.minor}/site-packages"
    for home in (Path(find_spec(name).origin).parent for name in ("zmq", "msgpack", "numpy")):
        for folder in [home, *home.parent.glob(f"*{home.name}.libs")]:
            (site / folder.name).symlink_to(folder)
    (site / "rare.py").write_text("FACTOR = 3")
    lab.write("detector.py", """
import rare
from streams import *

class Detector(Summer):
    @on
    async def number(self, number: Number):
        await self.total.send(Total(number.n, rare.FACTOR * self.gain * int(os.environ["SCALE"]), self.now()))
""")  # fmt: skip
    return {"use": "detector.py:Detector", "python": "venv/bin/python", "env": {"SCALE": 7}}


def test_an_actor_with_its_own_python_and_env_is_checked_swapped_restarted_and_replayed_there(lab, own_python):
    graph = lab.chain(middle=own_python | {"on_failure": "restart"}, sink={"params": {"strict": False}})
    assert "Did you mean 'gain'" in lab.cli("check", graph, "--set", "middle.gian=2", code=2).stderr
    run = lab.start(graph, "--record", "run.mcap")
    assert run.first("middle/total")["total"] == 21
    run.swap("middle", gain=2)
    run.kill("middle")
    run.until(lambda actors: actors["middle"]["restarts"])
    assert run.first("middle/total")["total"] == 42
    assert lab.json("apply", edit(lab, middle={"env": {"SCALE": 7}}), "--dry-run")["changes"] == [
        "~ middle: gain: 2 -> 1.0"
    ]
    assert run.stop()["errors"] == []
    assert lab.json("replay", "run.mcap", "--check", "--actor", "middle")["messages"] > 0
    assert not lab.json("replay", "run.mcap", "--set", "middle.gain=5")["identical"]


def test_an_interpreter_that_cannot_run_an_actor_is_named_with_what_it_lacks(lab, own_python):
    next(lab.folder.glob("venv/lib/*/site-packages/msgpack")).unlink()
    assert "No module named 'msgpack'" in lab.cli("check", lab.chain(middle=own_python), code=2).stderr
    assert "is no program" in lab.cli("check", lab.chain(middle={"python": "vnev/bin/python"}), code=2).stderr


def test_apply_does_what_the_file_says_or_refuses_and_set_warns_of_what_it_cannot_do(lab):
    lab.write("model.py", """
from streams import *

class Model(Summer):
    weights: str = "a"
    limits: dict[str, int] = {}
    out = Output(str, retain=True)

    async def setup(self):
        self.loaded = self.weights

    @every(0.01)
    async def tell(self):
        await self.out.send(f"{self.loaded} {self.limits}")
""")  # fmt: skip

    def apply(**changes):
        interfaces = {}
        graph = check_graph(launch.read(str(edit(lab, **changes))), interfaces)
        return run.client.apply(graph, {name: declare(it) for name, it in interfaces.items()}, probation=0)

    model = {"use": "model.py:Model", "params": {"limits": {"x": 1, "y": 2}}, "process": "p"}
    run = lab.start(lab.chain({"params": {"period": 0.005}}, model))
    for queue in (1, 300, 2):  # the sink ends the run at the first gap
        apply(sink={"inputs": {"total": {"from": "middle/total", "queue": queue}}})
    assert "swap middle --set weights" in lab.cli("set", "middle.weights=b").stderr
    apply(middle={"params": {"weights": "b", "limits": {"x": 1}}})
    run.first("middle/out", lambda text: text == "a {'x': 1}")
    apply(middle={"params": {"weights": "c"}})
    run.first("middle/out", lambda text: text == "c {}")

    logger = {"use": "funnelflow.runtime:Recorder", "params": {"path": "late.mcap"}}
    assert apply(logger=logger) == ["+ logger: funnelflow.runtime:Recorder"]
    refused = {
        "cannot be swapped": {"logger": {"params": {"path": "other.mcap"}}},
        "cannot be removed": {"logger": None},
        "cannot join": {"logger": logger, "extra": hears("source/number") | {"process": "p"}},
        "cannot change its `process`": {"extra": None, "sink": {"process": "p"}},
    }
    for words, changes in refused.items():
        with pytest.raises(BadInput, match=words):
            apply(**changes)
    run.let_pass(10)
    answer = run.stop()
    assert (answer["errors"], answer["dropped"]) == ([], {})
    assert len(Recording(lab.folder / "late.mcap").arrays("middle/total")["n"]) >= 10
