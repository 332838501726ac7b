"""Time ranges, aligned arrays, and how little of a file each takes."""

import numpy as np
import pytest
from funnelflow.runtime import BadInput, Recording
from funnelflow.runtime.graph import Graph
from funnelflow.runtime.messages import codec
from funnelflow.runtime.recording import records
from funnelflow.runtime.recording.analysis import summarise
from funnelflow.runtime.recording.entries import ParamsSet, Sent
from funnelflow.runtime.recording.writer import RecordingWriter, make_header

MS = 10**6
TIMES = {  # in milliseconds
    "frame": range(0, 20_000, 100),
    "joint": range(130, 20_000, 40),
    "goal": [50, 19_000],
    "silent": [],
}
NOISE = np.random.default_rng(0).bytes(20_000)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "run.mcap"
    graph = Graph({}, [], {f"a/{port}": {"title": "Sample", "properties": {"ms": {}}} for port in TIMES})
    sends = sorted((ms, port, k) for port, times in TIMES.items() for k, ms in enumerate(times, 1))
    with path.open("wb") as file:
        writer = RecordingWriter(file, make_header(graph, path, []))
        for ms, port, number in sends:
            value = {"ms": ms, "pixels": NOISE} if port == "frame" else {"ms": ms}
            writer.add_journal("a", [Sent(port, number, ms * MS, codec.encode(value))])
            if (ms, port) == (7000, "frame"):
                writer.add_journal("a", [ParamsSet(ms * MS, {"gain": 2})])
            if writer.is_flush_due:
                writer.flush()
        writer.finish()
    return path


@pytest.fixture
def bytes_read(monkeypatch):
    sizes = []
    read_range = records.read_range
    monkeypatch.setattr(records, "read_range", lambda file, a, b: sizes.append(b - a) or read_range(file, a, b))
    return sizes


@pytest.mark.parametrize(("start", "end"), [(0, 0), (0.3, 0.7), (19.9, 1e99), (-1, 0.13), (25, 30)])
def test_a_range_gives_just_the_messages_within_it(path, start, end):
    recording = Recording(path)
    for topics in ([], ["a/joint"], ["a/frame", "a/goal"]):
        expected = [message for message in recording.messages(*topics) if start <= message.time <= end]
        assert list(recording.messages(*topics, start=start, end=end)) == expected
    assert list(recording.arrays("a/joint", start=start, end=end)["ms"]) == [
        ms for ms in TIMES["joint"] if start <= ms / 1000 <= end
    ]


def test_aligned_by_the_last_value_no_row_sees_the_future(path):
    arrays = Recording(path).arrays("a/frame", "a/joint", "a/goal")
    frames = [ms for ms in TIMES["frame"] if ms >= 130]
    assert list(arrays["a/frame.ms"]) == frames
    for port in ("joint", "goal"):
        assert list(arrays[f"a/{port}.ms"]) == [max(ms for ms in TIMES[port] if ms <= frame) for frame in frames]
    np.testing.assert_allclose(arrays["log_time"] * 1000, frames)
    np.testing.assert_allclose(arrays["a/joint.log_time"] * 1000, arrays["a/joint.ms"])


def test_aligned_by_the_nearest_looks_past_both_ends_of_the_range(path):
    arrays = Recording(path).arrays("a/frame", "a/joint", "a/goal", start=9.4, end=9.7, align="nearest")
    assert list(arrays["a/joint.ms"]) == [9410, 9490, 9610, 9690]
    assert list(arrays["a/goal.ms"]) == [50, 50, 19_000, 19_000]


def test_a_period_gives_a_regular_clock(path):
    arrays = Recording(path).arrays("a/frame", "a/goal", start=18, end=19.3, period=0.25)
    np.testing.assert_allclose(arrays["log_time"], [18, 18.25, 18.5, 18.75, 19, 19.25])
    assert list(arrays["a/frame.ms"]) == [18_000, 18_200, 18_500, 18_700, 19_000, 19_200]
    assert list(arrays["a/goal.ms"]) == [50] * 4 + [19_000] * 2


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        ("a/silent", {}, "a/silent has no message"),
        ("a/joints", {}, "a/joint"),
        ("a/joint", {"align": "closest"}, "nearest"),
        ("a/joint", {"period": 0}, "period"),
        ("a/joint", {"start": 2, "end": 1}, "not before its end"),
    ],
)
def test_what_cannot_be_aligned_is_refused(path, other, options, words):
    with pytest.raises(BadInput, match=words):
        Recording(path).arrays("a/frame", other, **options)


@pytest.mark.parametrize(
    "read",
    [
        lambda recording: summarise(recording, verify=False),
        lambda recording: list(recording.messages(start=19.9)),
        lambda recording: recording.arrays("a/joint"),
    ],
    ids=["info", "the end", "a small topic"],
)
def test_the_index_spares_reading_most_of_the_file(path, bytes_read, read):
    read(Recording(path))
    assert sum(bytes_read) < path.stat().st_size / 10


def test_the_stored_totals_are_those_that_counting_gives(path):
    counted = Recording(path)
    counted.totals = None
    about = summarise(Recording(path), verify=False)
    assert about == summarise(counted)
    assert [event["kind"] for event in about["events"]] == ["set"]


@pytest.mark.filterwarnings("ignore::funnelflow.runtime.recording.reader.DamageWarning")
def test_damage_is_found_behind_a_sound_index_and_the_counts_then_leave_it_out(path, tmp_path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 50_000] = bytes(50_000)
    (damaged := tmp_path / "damaged.mcap").write_bytes(data)
    recording = Recording(damaged)
    assert summarise(recording)["topics"]["a/frame"]["count"] == len(list(recording.messages("a/frame"))) < 200
    assert recording.damage
