import json
import re
from math import inf, nan

import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.messages.plain import jsonable
from funnelflow.tools.report.run_page import errors_found, run_page
from funnelflow.tools.report.thinning import Sample, Series
from funnelflow.tools.report.timeline import Timeline
from funnelflow.tools.web.ending import describe_ending
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image


def data_in(page):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page)[1])


def test_a_report_of_the_controller_is_one_page_that_loads_nothing(lab, samples):
    page = run_page(Recording(samples / "pushed-flip.mcap"))
    assert "<svg" in page
    assert len(data_in(page)["controller"]) == 4
    assert not re.search(r"""(src|href)=["'](?!#|data:)""", page)
    lab.cli("report", samples / "pushed-flip.mcap", "-o", "run.gif", "--from", 1, "--to", 1.5)
    assert Image.open(lab.folder / "run.gif").n_frames == 11


def test_a_released_recording_has_its_plots_and_events_and_claims_no_ending(samples):
    recording = Recording(samples / "recording-v1.mcap")
    page = run_page(recording)
    data = data_in(page)
    assert [mark["kind"] for mark in data["marks"]] == ["swap", "set", "restart"]
    [total] = [plot for plot in data["topics"][1]["plots"] if plot["name"] == "total"]
    assert total["lines"][0]["y"] == recording.arrays("middle/total")["total"].tolist()
    assert "does not say how the run ended" in page


def test_a_suite_has_no_animation(lab):
    assert "a suite has no animation" in lab.cli("report", lab.folder, "-o", "x.gif", code=2).stderr
    assert not (lab.folder / "x.gif").exists()


@given(st.integers(0, 2**32), st.integers(1, 3000))
def test_thinning_keeps_the_extremes_of_every_interval_however_the_points_come(seed, batch):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(0.01, 3000) * rng.choice([0, 1, 100], 3000, p=[0.1, 0.89, 0.01]))
    values = rng.standard_cauchy(3000)
    values[rng.integers(3000, size=2)] = nan, inf
    series = Series()
    for start in range(0, 3000, max(batch, 50)):
        part = slice(start, start + max(batch, 50))
        series.extend(times[part], values[part], most=100)
    series.thin(100)
    assert len(series.times) <= 100
    assert not np.isfinite(series.values).all()
    intervals = np.where(np.isfinite(values), times // series.interval, nan)
    for interval in np.unique(intervals[np.isfinite(intervals)]):
        inside = values[intervals == interval]
        assert {inside.min(), inside.max()} <= set(series.values)


def test_a_sample_is_even_and_makes_few_of_the_items_that_it_leaves_out():
    sample = Sample()
    made = []
    for k in range(10_000):
        sample.add(k / 30, lambda k=k: made.append(k) or k, most=50)
    kept = [k for _, k in sample.items(50)]
    assert (kept[0], kept[-1]) == (0, 9999)
    assert 25 <= len(kept) <= 51
    assert max(np.diff(kept)) <= 2 * 10_000 / 50
    assert len(made) < 400


def test_a_timeline_is_bounded_however_wide_and_long_and_says_what_it_leaves_out():
    timeline = Timeline(["wide"])
    rng = np.random.default_rng(0)
    for k in range(600):
        timeline.add("wide", k / 100, {f"joints{j}": rng.normal(size=250) for j in range(9)})
    plain = timeline.to_plain("wide")
    assert plain["is_incomplete"]
    assert 100_000 < sum(len(line["y"]) for plot in plain["plots"] for line in plot["lines"]) <= 400_000


def test_every_kind_of_number_is_plotted_and_a_date_keeps_its_digits():
    timeline = Timeline(["odd"])
    for k in range(3):
        value = {
            "date": 1.7e9 + k / 1000,
            "on": k == 1,
            "maybe": k or None,
            "some": [0.5] * k,
            "bad": [nan, 1e308][k % 2],
        }
        timeline.add("odd", k, value | {"cloud": np.arange(3000.0).reshape(-1, 3) * k, "jpeg": b"\xff\xd8\xff."})
    plain = jsonable(timeline.to_plain("odd"))
    lines = {plot["name"] + line["name"]: line["y"] for plot in plain["plots"] for line in plot["lines"]}
    assert lines == {
        "date": [1.7e9, 1700000000.001, 1700000000.002],
        "on": [0, 1, 0],
        "maybe": [1, 2],
        "some[0]": [0.5, 0.5],
        "some[1]": [0.5],
        "bad": [None, 1e308, None],
        "cloud(lowest)": [0, 0, 0],
        "cloud(mean)": [0, 1499.5, 2999],
        "cloud(highest)": [0, 2999, 5998],
    }
    assert "cannot be decoded" in plain["images"][0]["items"][0]["caption"]


def test_only_errors_that_stand_out_are_listed():
    calibration = {
        "errors": {"scale_x": -0.0001, "table": 0.002, "radius": 0.00002},
        "doubts": {"scale_x": 0.015, "table": 0.0004, "radius": 0.000001},
    }
    assert re.findall(r"<tr><td>(\w+)", errors_found(calibration)) == ["table"]


CRASH = 'a crashed:\nTraceback (most recent call last):\n  File "a.py", line 1\n    f()\nOSError: no port\nmore'


@pytest.mark.parametrize(
    ("outcome", "tone", "headline"),
    [
        (("finished", True, {"failure": None}, []), "success", "Success"),
        (("finished", False, {"failure": "it fell"}, []), "failure", "Failure: it fell"),
        (("stopped", True, {}, []), "neutral", "The run was stopped"),
        (("finished", True, {}, [CRASH]), "failure", "Failure: a crashed: OSError: no port"),
    ],
)
def test_an_ending_names_its_cause(outcome, tone, headline):
    ending = describe_ending(*outcome)
    assert (ending.tone, ending.headline) == (tone, headline)
