import json
import sys

import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import BadInput
from funnelflow.tools import launch
from funnelflow.tools.trials.suite import Suite

ACTOR = """\
from pathlib import Path
from typing import Any
from funnelflow.runtime import Actor

class Holder(Actor):
    gain: float = 7.0
    label: str = ""
    files: list[Path] = []
    extra: Any = None

    def validate(self):
        if self.gain == 13:
            raise ValueError("unlucky")

    async def start(self):
        self.finish(gain=self.gain)
"""


@pytest.fixture
def write(lab, monkeypatch):
    """A graph of one actor, in a folder below the current one."""
    monkeypatch.chdir(lab.folder)
    (lab.folder / "sub").mkdir()
    lab.write("sub/holder.py", ACTOR)

    def write(args, params, more=""):
        head = "" if args is None else f"args: {args}\n"
        return lab.write("sub/g.yaml", f"{head}actors:\n  a:\n    use: holder.py:Holder\n    params: {params}\n{more}")

    return write


def params(path, *settings, actor="a"):
    return launch.resolve(launch.read(str(path), settings)).actors[actor].params


def test_a_whole_value_keeps_its_type_and_text_is_interpolated(write):
    path = write("{k: 2, v: [1, {x: ${k}}]}", "{gain: ${k}, label: 'k=${k}, $${k} $5', extra: ['${v}', ${k}]}")
    assert params(path) == {"gain": 2.0, "label": "k=2, ${k} $5", "extra": [[1, {"x": 2}], 2]}
    assert params(path, "k=1e-3", "a.gain=5")["extra"] == [[1, {"x": 0.001}], 0.001]
    assert params(path, "a.gain=5", "k=1")["gain"] == 5


def test_an_optional_argument_with_no_value_leaves_the_default(write):
    path = write("{k: }", "{gain: ${k?}, extra: {k: ${k?}}}")
    assert params(path) == {"extra": {}}
    assert params(path, "k=3", "a.extra={other: 1}") == {"gain": 3, "extra": {"k": 3, "other": 1}}


def test_a_graph_with_no_args_keeps_its_dollars_even_if_its_base_has_some(write, lab):
    assert params(write(None, "{label: '${x} $${y} ${'}"))["label"] == "${x} $${y} ${"
    write("{k: 2}", "{gain: ${k}}")
    path = lab.write("child.yaml", "extends: sub/g.yaml\nactors: {a: {params: {label: '${HOME} ${k}'}}}")
    assert params(path, "a.extra=${x}") == {"gain": 2, "label": "${HOME} 2", "extra": "${x}"}


def test_a_graph_gives_its_base_another_default(write, lab):
    write("{k: }", "{gain: ${k}}")
    path = lab.write("child.yaml", "extends: ${base}\nargs: {k: 4, base: sub/g.yaml}")
    assert (params(path), params(path, "k=5")) == ({"gain": 4}, {"gain": 5})


@pytest.mark.parametrize("more", ["", f"    python: {sys.executable}\n    env: {{NAME: ${{f}}}}\n"])
def test_a_path_starts_where_its_argument_was_given(write, lab, more):
    path, here = write("{f: x}", "{files: [${f}, ${f}/y, in/${f}]}", more), lab.folder
    assert params(path)["files"] == [f"{here}/sub/x", f"{here}/sub/x/y", f"{here}/sub/in/x"]
    assert params(path, "f=z")["files"] == [f"{here}/z", f"{here}/z/y", f"{here}/sub/in/z"]


@pytest.mark.parametrize(
    ("args", "used", "setting", "words"),
    [
        ("{gain: 1}", "${gian}", "gain=1", r"g.yaml:5: unknown argument 'gian'. Did you mean 'gain'"),
        ("{gain: 1}", "${gain}", "gian=1", r"^--set gian=1: unknown argument 'gian'. Did you mean 'gain'"),
        (None, "1", "gain=1", r"^--set gain=1: the graph has no `args`.*ACTOR.PARAM"),
        ("{gain: }", "${gain}", "a.label=x", r"g.yaml:5: the argument 'gain' has no default.*--set gain="),
        ("{k: 1}", "${k}", "k=soon", r"^--set k=soon: a.gain must be a number"),
        ("{k: soon}", "${k}", "a.label=x", r"g.yaml:1 \(argument k\): a.gain must be a number"),
        ("{k: 1}", "${k}, label: x", "k=13", r"\(argument k\): .*unlucky"),
        ("{k: 1}", "x${k}", "k=[1]", r"^--set k=\[1\]: .*must be text or a number"),
        ("{k: 1}", "'${k'", "k=1", r"is not closed"),
        ("{k: ${j}, j: ${k}}", "${k}", "a.label=x", r"k needs j needs k"),
        ("{k: {x: 1}}", "1", "k.x=2", r"k is an argument, which is set whole"),
        ("{a.b: 1}", "1", "a.label=x", r"cannot name an argument"),
    ],
)
def test_a_mistake_with_an_argument_is_named(write, args, used, setting, words):
    with pytest.raises(BadInput, match=words):
        params(write(args, f"{{gain: {used}}}"), setting)


def test_arguments_that_multiply_are_refused(write):
    args = ", ".join(f"k{n}: [{f'${{k{n + 1}}}, ' * 30}]" for n in range(6))
    with pytest.raises(BadInput, match="passes the limit"):
        params(write(f"{{{args}, k6: 1}}", "{extra: ${k0}}"))


def test_a_suite_draws_arguments_and_the_command_line_overrides_them(write, lab):
    write("{k: , f: }", "{gain: ${k}, files: [${f}]}")
    path = lab.write("s.yaml", "graph: sub/g.yaml\nset: {f: x}\nconditions: {c: {k: {uniform: [1, 2]}}}")
    first, second = Suite.read(str(path)).expand(2, (), ())
    assert first.graph.actors["a"].params == {"gain": first.drawn["k"], "files": [f"{lab.folder}/x"]}
    assert 1 < first.drawn["k"] != second.drawn["k"] < 2
    (trial,) = Suite.read(str(path)).expand(1, (), ["k=5"])
    assert (trial.drawn, trial.graph.args) == ({"f": "x"}, {"k": 5, "f": "x"})


def test_a_run_records_its_arguments(write, lab):
    path = write("{k: , unused: 1}", "{gain: ${k}}")
    done = lab.cli("run", path, "--set", "k=3", "--set", "unused=2", "--record", "run.mcap", "--json")
    assert json.loads(done.stdout)["result"] == {"gain": 3}
    assert "nothing in the graph refers to ${unused}" in done.stderr
    assert Recording(lab.folder / "run.mcap").graph.args == {"k": 3, "unused": 2}


def test_watch_keeps_the_arguments_when_it_applies_the_file(lab):
    text = "args: {n: , m: 1}\nactors:\n  source: {use: 'streams.py:Counter', params: {size: ${n}}}\n"
    run = lab.start(lab.write("graph.yaml", text), "--set", "n=3", "--watch")
    lab.write("graph.yaml", text + "  other: {use: 'streams.py:Counter', params: {size: ${n}}}\n")
    run.until(lambda actors: actors.get("other", {}).get("state") == "running")
    run.stop()


def test_apply_takes_an_argument(lab):
    text = "args: {n: 3}\nactors:\n  source: {use: 'streams.py:Counter', params: {size: ${n}}}\n"
    run = lab.start(lab.write("graph.yaml", text))
    assert lab.json("apply", "graph.yaml", "--set", "n=4", "--probation", "0")["changes"] == ["~ source: size: 3 -> 4"]
    run.stop()


def test_the_carrots_radius_reaches_the_world_and_the_plan():
    pytest.importorskip("mujoco", reason="the light install has no simulator")
    assert params("carrot", "radius=0.03", actor="world") == {"radius": 0.03}
    assert params("carrot", "radius=0.03", actor="builder") == {"params": {"radius": 0.03}}
    assert params("carrot", "world.radius=0.03", actor="builder") == {"params": {}}
