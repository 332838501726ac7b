"""What a file says is carried out or refused, and never guessed."""

import json
from enum import Enum
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pytest
from funnelflow.documents import Node, parse_yaml, read_yaml
from funnelflow.runtime.messages.params import convert, merge_setting, nest_settings, to_plain
from funnelflow.runtime.problems import BadInput
from funnelflow.tools import launch
from hypothesis import given
from hypothesis import strategies as st
from numpy.typing import NDArray


class Swapped(Enum):
    LEFT = "RIGHT"
    RIGHT = "LEFT"


def read(text, kind=Any):
    return convert(parse_yaml(text, "--set a.b"), kind, "a.b")


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("[!!str 45, !!float 2, !!int '7', !!bool 'true', !!null '', ! 3]", Any, ["45", 2.0, 7, True, None, "3"]),
        ("{base: &b {x: 1, y: 2}, use: {<<: *b, y: 3}}", Any, {"base": {"x": 1, "y": 2}, "use": {"x": 1, "y": 3}}),
        ("{'<<': {x: 1}}", Any, {"<<": {"x": 1}}),
        ("{retry:}", Any, {"retry": None}),
        ("'#ff0000'", str, "#ff0000"),
        ("٣", Any, "٣"),
        ("1e18", int, 10**18),
        ("18446744073709551615", int, 2**64 - 1),
        ("{0.5: a}", dict[float, str], {0.5: "a"}),
        ("RIGHT", Swapped, Swapped.RIGHT),
        ("[1800000000000000001]", NDArray[np.int64], np.array([1800000000000000001])),
        ("[[1, 2], [.nan, 4]]", np.ndarray, np.array([[1, 2], [np.nan, 4]])),
        ("~/maps", Path, Path.home() / "maps"),
    ],
)
def test_a_value_arrives_as_written(text, kind, value):
    assert repr(read(text, kind)) == repr(value)
    assert repr(convert(Node.of(to_plain(value), parse_yaml("", "x").where), kind, "a.b")) == repr(value)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("!mm 3", float, "tag !mm"),
        ("!include {file: a.yaml}", Any, "tag !include"),
        ("!!python/tuple [1, 2]", Any, "tag !!python/tuple"),
        ("{!env KEY: 1}", Any, "tag !env"),
        ("!!int 1.5", Any, "no !!int"),
        ("#ff0000", str | None, "comment"),
        ("run #3", str, "comment"),
        ("1e999", float, "limits of a number"),
        ("1e-999", float, "limits of a number"),
        ("9007199254740993.0", int, "lost digits"),
        ("18446744073709551616", int, "limits of an integer"),
        ("{a: [18446744073709551616]}", Any, "limits of an integer"),
        ("true", Literal[0, 1], "unknown value"),
        ("[1, null]", np.ndarray, "must be a number"),
        ("[1, '2']", np.ndarray, "Remove the quotes"),
        ("[2, true]", np.ndarray, "must be a number"),
        ("[1800000000000000001]", np.ndarray, "cannot hold"),
        ("[300]", NDArray[np.uint8], "cannot hold"),
        ("[1.5]", NDArray[np.int64], "whole number"),
        ("{1: a, 01: b}", dict[int, str], "repeats the key 1"),
        ("~no-such-user/map.yaml", Path, "user who does not exist"),
        ('"a\\0b"', Path, "no path may have"),
        ("1\n---\n2", int, "second document"),
        ("&a [*a]", Any, "refers to itself"),
    ],
)
def test_what_cannot_be_carried_out_is_refused(text, kind, words):
    with pytest.raises(BadInput, match=words):
        read(text, kind)


plain = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text("ab <#"), inner),
    max_leaves=10,
)


@given(plain)
def test_json_reads_as_json(value):
    assert repr(read(json.dumps(value))) == repr(value)


def nested(levels, width):
    lines = [f"k{k + 1}: &k{k + 1} [{', '.join([f'*k{k}'] * width)}]" for k in range(levels)]
    return "\n".join(["k0: &k0 x", *lines])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (nested(12, 9), "200,000 values"),
        (nested(70, 1), "64 levels"),
        ("[" * 100_000, "64 levels"),
        (nested(3, 9).replace("x", "x" * 100_000), "16,000,000 characters"),
        ("9" * 101, "limit of 100"),
        ("#" * (2 * 1024**2 + 1), "2 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_past_a_limit_is_refused_by_that_limit(tmp_path, text, words):
    (tmp_path / "file.yaml").write_text(text)
    with pytest.raises(BadInput, match=f"file.yaml.*{words}"):
        read_yaml(tmp_path / "file.yaml")


def test_a_graph_is_bounded_in_actors_extends_and_mistakes_listed(lab):
    def check(name):
        return launch.resolve(launch.read(str(lab.folder / name)))

    lab.graph(**{f"a{k}": {"use": "Counter"} for k in range(1001)})
    with pytest.raises(BadInput, match="limit of 1000"):
        check("graph.yaml")
    for k in range(40):
        lab.write(f"{k}.yaml", f"extends: {k + 1}.yaml")
    with pytest.raises(BadInput, match="limit of 32"):
        check("0.yaml")
    lab.chain({"params": {f"p{k}": 1 for k in range(500)}})
    with pytest.raises(BadInput, match="first 50 mistakes") as error:
        check("graph.yaml")
    assert len(error.value.problems) == 51


def test_removing_an_input_that_does_not_exist_is_a_mistake(lab):
    lab.chain()
    path = lab.write("other.yaml", "extends: graph.yaml\nactors:\n  middle:\n    inputs: {nmber: null}")
    with pytest.raises(BadInput, match=r"other.yaml:4: .*Did you mean 'number'"):
        launch.resolve(launch.read(str(path)))


def test_later_settings_reach_into_earlier_ones():
    new = nest_settings({"a.gains": {"p": 1}, "a.gains.d": 2})["a"]["gains"]
    assert merge_setting({"i": 0}, new) == {"p": 1, "d": 2}
    with pytest.raises(BadInput, match="no mapping"):
        nest_settings({"a.gains": 1, "a.gains.d": 2})
