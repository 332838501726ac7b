"""Every message that can be sent can be printed, compared and exported."""

import csv
import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.graph import Graph
from funnelflow.runtime.messages import codec
from funnelflow.runtime.messages.compare import Comparison, describe
from funnelflow.runtime.messages.plain import jsonable
from funnelflow.runtime.messages.schema import describe as schema_of
from funnelflow.runtime.recording.export import export_csv
from funnelflow.runtime.recording.foxglove import export_mcap
from funnelflow.runtime.recording.writer import RecordingWriter, make_header
from funnelflow.tools.cli.output import brief
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from mcap.reader import make_reader


@dataclass
class Part:
    blob: bytes


@dataclass
class Sample:
    free: Any
    blobs: list[bytes]
    parts: list[Part | None]
    grid: list[list[float]]
    array: np.ndarray


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "run.mcap"
    header = make_header(Graph({}, [], {"a/out": schema_of(Sample)}), path, [])

    def write(*values):
        with path.open("wb") as file:
            writer = RecordingWriter(file, header)
            for k, value in enumerate(values, 1):
                writer.add_message("a/out", k, k * 10**9, codec.encode(value))
            writer.finish()
        return Recording(path)

    return write


def csv_rows(recording):
    _, named = export_csv(recording, "a/out", file := io.StringIO())
    return list(csv.reader(io.StringIO(file.getvalue(), newline=""))), named


integers = st.integers(-(2**63), 2**64 - 1)
scalars = st.none() | st.booleans() | integers | st.floats() | st.text(max_size=3) | st.binary(max_size=3)
dtypes = arrays.scalar_dtypes() | st.sampled_from(["g", "G", "S2", "U2"])
shapes = arrays.array_shapes(min_dims=0, min_side=0, max_side=2)
keys = scalars | st.tuples(integers) | st.sampled_from(["log_time", "__ndarray__", "a.b", "a", "b"])
values = st.recursive(
    scalars
    | arrays.arrays(dtypes.filter(lambda dtype: dtype not in ("g", "G")), shapes)
    | st.builds(np.ones, shapes, dtypes),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=2),
    max_leaves=4,
)


@given(values, values)
def test_any_value_in_any_field_goes_everywhere(record, first, second):
    recording = record(*(Sample(value, value, value, value, value) for value in (first, second)))
    messages = list(recording.messages())
    for message in messages:
        assert "\n" not in brief(message.value)
        json.dumps(jsonable(message.value), allow_nan=False)
    for comparison in (Comparison(), Comparison(atol=1e-9, rtol=1e-9)):
        comparison.add(0, "a/out", messages[0].payload, messages[1].payload)
        json.dumps(jsonable(comparison.report()), allow_nan=False)
        assert describe(comparison.report(), "a", "b")
    head, *rows = csv_rows(recording)[0]
    assert (len(set(head)), [row[0] for row in rows]) == (len(head), ["1.0", "2.0"])
    assert {len(column) for column in recording.arrays("a/out").values()} == {2}
    assert export_mcap(recording, [], io.BytesIO()) == 2


def test_csv_gives_every_value_a_column(record):
    first = {"log_time": 7, "map": {"a": {"b": 1}, "a.b": 2, 3: 4, "3": 5}, "any": 6, "none": [], "scan": np.ones(1)}
    (head, *rows), named = csv_rows(record(first, first | {"any": [8], "scan": np.ones(300)}))
    assert [{name: cell for name, cell in zip(head, row, strict=True) if cell} for row in rows] == [
        {"log_time": time, "message['log_time']": "7", "message['map']['a']['b']": "1", "message['map']['a.b']": "2",
         "message['map'][3]": "4", "message['map']['3']": "5", "none": "[]", **own}
        for time, own in [("1.0", {"any": "6", "scan[0]": "1.0"}),
                          ("2.0", {"any[0]": "8", "scan": "(float64 array of shape (300,))"})]
    ]  # fmt: skip
    assert named == ["scan"]


def test_arrays_change_no_value(record):
    stamp = 2**60 + 1
    found = record({"log_time": 5, "ns": stamp, "mixed": 1}, {"log_time": 6, "ns": None, "mixed": "a"}).arrays("a/out")
    assert {name: column.tolist() for name, column in found.items()} == {
        "log_time": [1, 2], "message['log_time']": [5, 6], "ns": [stamp, None], "mixed": [1, "a"],
    }  # fmt: skip


@pytest.mark.parametrize(
    ("before", "after", "size"),
    [
        (np.array([2**62]), np.array([2**62 + 1]), 1),
        (np.array([-(2**63)]), np.array([2**63 - 1]), 2**64 - 1),
        (np.array([2**64 - 1], "u8"), np.array([2**64 - 3], "u8"), 2),
        (np.array(-128, "i1"), np.array(127, "i1"), 255),
        (2**62 + 1, float(2**62), 1),
        (np.array([np.nan, 1]), np.array([np.nan, np.inf]), np.inf),
    ],
)
@pytest.mark.parametrize("atol", [0, 0.5])
def test_a_difference_is_found_and_measured_exactly(before, after, size, atol):
    (comparison := Comparison(atol)).add(0, "a/out", codec.encode({"x": before}), codec.encode({"x": after}))
    assert comparison.fields["a/out.x"].largest == size


def test_the_schemas_keep_to_what_foxglove_parses(record):
    def check(schema, is_item=False):
        assert schema["type"] in ("boolean", "number", "integer", "string", "object", "array")
        assert not (is_item and (schema["type"] == "array" or "contentEncoding" in schema))
        for part in schema["properties"].values() if schema["type"] == "object" else ():
            check(part)
        if schema["type"] == "array":
            check(schema["items"], is_item=True)

    export_mcap(record(Sample(None, [b"a"], [None, Part(b"b")], [[1.0]], np.ones(1))), [], file := io.BytesIO())
    ((schema, _, message),) = make_reader(io.BytesIO(file.getvalue())).iter_messages()
    check(json.loads(schema.data))
    assert json.loads(message.data)["blobs"] == ["YQ=="]
    assert json.loads(json.loads(message.data)["parts"]) == [None, {"blob": "Yg=="}]


@pytest.mark.parametrize(
    "value",
    [2**64, np.ma.masked_equal([1, 2], 2), np.array(["a"], np.dtypes.StringDType()), np.longdouble(1)],
    ids=repr,
)
def test_what_would_not_arrive_whole_is_not_sent(value):
    with pytest.raises((TypeError, OverflowError), match="cannot send"):
        codec.encode({"x": value})
