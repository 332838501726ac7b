import pytest
from funnelflow.runtime import BadInput
from funnelflow.runtime.config.graphfile import graph_documents
from funnelflow.tools import launch

RIG = """\
args: {period: 0.5}
actors:
  source: {use: ../streams.py:Counter, params: {period: ${period}}, process: both}
  middle: {use: ../streams.py:Summer, inputs: {number: {from: source/number, queue: 3}}, process: both}
  logger: {use: funnelflow.runtime:Recorder}
"""
TWO = """\
actors:
  left: {graph: parts/rig.yaml, args: {period: 0.25}}
  right: {graph: parts/rig.yaml}
"""


@pytest.fixture
def check(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    (lab.folder / "parts").mkdir()

    def read(graph, *settings, rig=RIG):
        lab.write("parts/rig.yaml", rig)
        lab.write("graph.yaml", graph)
        return launch.resolve(launch.read("graph.yaml", settings))

    return read


def edges(graph):
    return {(edge.topic, edge.consumer) for edge in graph.edges}


def test_each_include_has_its_own_names_arguments_edges_and_processes(check):
    graph = check(TWO)
    assert graph.processes() == [["left_source", "left_middle"], ["right_source", "right_middle"]]
    assert edges(graph) == {("left_source/number", "left_middle"), ("right_source/number", "right_middle")}
    assert [graph.actors[name].params["period"] for name in ("left_source", "right_source")] == [0.25, 0.5]


def test_the_parent_feeds_hears_changes_and_removes_included_actors(check):
    graph = check(
        """\
actors:
  right_middle: {inputs: {number: left_source/number}}
  left: {graph: parts/rig.yaml}
  right: {graph: parts/rig.yaml}
  right_source: null
  sink: {use: streams.py:Checker, inputs: {total: right_middle/total}}
""",
        "left_source.period=2",
    )
    assert list(graph.actors) == ["left_source", "left_middle", "right_middle", "sink"]
    assert edges(graph) > {("left_source/number", "right_middle"), ("right_middle/total", "sink")}
    assert graph.actors["left_source"].params == {"period": 2}


@pytest.mark.parametrize("source", ["${from}", "'${actor}/number'", "[{from: ${from}}]"])
def test_a_topic_that_is_passed_in_is_the_parents_though_the_names_are_alike(check, lab, source):
    rig = RIG.replace("{from: source/number, queue: 3}", source).replace("{period: 0.5}", "{period: 1, from:, actor:}")
    middle = "actors:\n  source: {use: streams.py:Counter}\n"
    middle += "  inner: {graph: parts/rig.yaml, args: {from: source/number, actor: source}}"
    lab.write("middle.yaml", middle)
    graph = check("actors: {outer: {graph: middle.yaml}}", rig=rig)
    assert edges(graph) == {("outer_source/number", "outer_inner_middle")}


def test_a_file_that_extends_the_parent_changes_and_removes_its_includes(check, lab):
    lab.write("base.yaml", TWO)
    graph = check("extends: base.yaml\nargs: {p: 1}\nactors: {left: null, right: {args: {period: ${p}}}}", "p=3")
    assert list(graph.actors) == ["right_source", "right_middle"]
    assert graph.actors["right_source"].params == {"period": 3}
    read = graph_documents(lab.folder / "graph.yaml", launch.LIBRARY)
    assert [root.where.source.name for root in read] == ["graph.yaml", "base.yaml", "rig.yaml"]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("params:", "parms:", 3, "Did you mean 'params'"),
        (":Summer", ":Sumer", 4, "Did you mean 'Summer'"),
        ("source/number", "sorce/number", 4, "knows only its own actors"),
        ("source/number", "source/numbr", 4, "Did you mean 'number'"),
        ("{period: 0.5}", "{period: 1, extra:}\nextends: ${extra}", 2, "`args: {extra: VALUE}`"),
        ("  logger:", "\tlogger:", 5, "not tabs"),
        ("  logger: {use: funnelflow.runtime:Recorder}", "  back: {graph: ../graph.yaml}", 5, "including itself"),
        ("actors:", "hosts: {a: 1}\nactors:", 2, "cannot have `hosts`"),
    ],
)
def test_a_mistake_in_an_included_file_names_the_line_in_both(check, old, new, line, words):
    with pytest.raises(BadInput) as error:
        check(TWO, rig=RIG.replace(old, new))
    first = error.value.problems[0]
    assert f"parts/rig.yaml:{line}" in first
    assert "included as left at graph.yaml:2" in first
    assert words in first


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("more: {graph: parts/rig.yaml, args: {period: soon}}", "used at parts/rig.yaml:3"),
        ("more: {graph: parts/rig.yaml, args: {perod: 1}}", "Did you mean 'period'"),
        ("more: {graph: parts/rig.yaml, params: {period: 1}}", "unknown key 'params'"),
        ("more: {graph: parts/rg.yaml}", "Did you mean 'parts/rig.yaml'"),
        ("left_source: {use: streams.py:Counter}", "also that of the actor at parts/rig.yaml:3"),
        ("left_sorce: {params: {period: 1}}", "Did you mean 'left_source'"),
    ],
)
def test_a_mistake_in_the_parent_names_its_line(check, line, words):
    with pytest.raises(BadInput, match=r"^graph\.yaml:4") as error:
        check(f"{TWO}  {line}")
    assert words in str(error.value)


def test_two_includes_that_bring_one_name_are_refused(check, lab):
    lab.write("inner.yaml", "actors: {b_source: {use: streams.py:Counter}}")
    with pytest.raises(BadInput, match="the name a_b_source is also"):
        check("actors: {a: {graph: inner.yaml}, a_b: {graph: parts/rig.yaml}}")


@pytest.mark.parametrize(
    ("rig", "limit"),
    [
        (RIG, "1,000 included graphs"),
        ("actors: {" + ", ".join(f"a{k}: {{use: x}}" for k in range(200)) + "}", "actors are past the limit"),
        (f"actors: {{a: {{use: x, params: {{text: {'x' * 1_000_000}}}}}}}", "16,000,000 characters"),
    ],
    ids=["includes", "actors", "characters"],
)
def test_the_limits_count_what_is_included(check, lab, rig, limit):
    def ten(file):
        return "actors: {" + ", ".join(f"n{k}: {{graph: {file}}}" for k in range(10)) + "}"

    lab.write("ten.yaml", ten("parts/rig.yaml"))
    lab.write("hundred.yaml", ten("ten.yaml"))
    with pytest.raises(BadInput, match=limit):
        check(ten("hundred.yaml"), rig=rig)
