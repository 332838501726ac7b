import pytest
from funnelflow.runtime.problems import BadInput
from funnelflow.tools import launch

GOOD = """\
actors:
  source:
    use: streams.py:Counter
    params: {period: 1e-3}
  middle:
    use: streams.py:Summer
    inputs:
      number: source/number
"""


def check(path, *settings):
    return launch.resolve(launch.read(str(path), settings))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("params:", "parms:", 4, "Did you mean 'params'"),
        ("period", "perod", 4, "Did you mean 'period'"),
        ("1e-3", "soon", 4, "must be a number"),
        ("1e-3", "0", 4, "above zero"),
        ("source/number", "sorce/number", 8, "Did you mean 'source'"),
        ("source/number", "source/numbr", 8, "Did you mean 'number'"),
        ("      number:", "      nmber:", 8, "Did you mean 'number'"),
        ("source/number", "middle/total", 8, "Total is sent but Number is expected"),
        ("source/number", "{from: source/number, queue: newest}", 8, "latest"),
        ("    inputs:\n      number: source/number\n", "", 5, "Add `number: source/number`"),
        ("middle:", "source:", 5, "duplicate key 'source'"),
        (":Summer", ":Sumer", 6, "Did you mean 'Summer'"),
        ("streams.py:Summer", "stream.py:Summer", 6, "Did you mean 'streams.py'"),
        ("streams.py:Summer", "broken.py:Summer", 6, "broken.py:2: ModuleNotFoundError"),
        ("    inputs:", "    on_failure: retry\n    inputs:", 7, "restart"),
        ("    inputs:", "\tinputs:", 7, "not tabs"),
        ("    inputs:", "\N{NO-BREAK SPACE}" * 4 + "inputs: a: b", 7, "non-breaking space"),
        ("    inputs:", "    # a\N{NO-BREAK SPACE}note\n\tinputs:", 8, "not tabs"),
        ("1e-3", "'1e-3'", 4, "Remove the quotes"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(lab, old, new, line, words):
    lab.write("broken.py", "\nimport no_such_module")
    path = lab.write("graph.yaml", GOOD.replace(old, new))
    with pytest.raises(BadInput) as error:
        check(path)
    assert any(problem.startswith(f"{path}:{line}:") and words in problem for problem in error.value.problems)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("sorce.period=1", "'source'"),
        ("source.perod=1", "'period'"),
        ("source.period=[1]", "number"),
        ("period", "ACTOR"),
    ],
)
def test_a_setting_is_checked_the_same_way(lab, setting, words):
    with pytest.raises(BadInput, match=f"--set .*{words}"):
        check(lab.write("graph.yaml", GOOD), setting)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_on_windows_reads_as_a_clean_one(lab, encoding):
    path = lab.write("graph.yaml", GOOD)
    clean = check(path)
    path.write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    assert check(path) == clean
    assert clean.actors["source"].params == {"period": 0.001}


def test_a_graph_extends_another(lab):
    lab.write("base.yaml", GOOD)
    graph = check(lab.write("graph.yaml", "extends: base.yaml\nactors:\n  source: {params: {size: 3}}\n  middle:\n"))
    assert {name: spec.params for name, spec in graph.actors.items()} == {"source": {"period": 0.001, "size": 3}}


def test_run_checks_first_and_shows_every_mistake(lab):
    lab.write("graph.yaml", GOOD.replace("period", "perod").replace("source/", "sorce/"))
    errors = lab.cli("run", "graph.yaml", code=2).stderr.splitlines()
    assert [line.split(": ")[0] for line in errors] == ["graph.yaml:4", "graph.yaml:8"]
    assert not list(lab.sockets.iterdir())


def test_graph_prints_mermaid(lab):
    text = lab.cli("graph", lab.write("graph.yaml", GOOD)).stdout
    assert text == 'flowchart LR\n  a0["source"]\n  a1["middle"]\n  a0 -->|"number"| a1\n'
