import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.tasks import make_task
from funnelflow.control.plans.fingerprint import cache_path
from funnelflow.control.tasks import TASKS
from funnelflow.documents import Node
from funnelflow.runtime.problems import BadInput, Where

SLIDER = (Path(__file__).parents[2] / "samples/slider.py").read_text()


def test_the_cache_follows_imports_data_and_the_environment_and_nothing_else(tmp_path, monkeypatch):
    """FAR acts only far from any state that is probed, so only the source can show it."""
    (tmp_path / "bench_parts").mkdir()
    (tmp_path / "bench_constants.py").write_text("from bench_parts.rail import FAR")
    (tmp_path / "bench_parts/rail.py").write_text("FAR = 1e6")
    (tmp_path / "drag.txt").write_text("2.0")
    monkeypatch.setenv("GAIN", "1")
    head = f"import os\nfrom bench_constants import FAR\nDRAG = float(open('{tmp_path}/drag.txt').read())\n"
    body = SLIDER.replace("2.0 * x[1]", "DRAG * float(os.environ['GAIN']) * x[1] + (x[0] > FAR)")
    (tmp_path / "cached_slider.py").write_text(head + body)

    def path():
        for name in [name for name in sys.modules if name.startswith(("cached_slider", "bench_"))]:
            del sys.modules[name]
        return cache_path(make_task(f"{tmp_path}/cached_slider.py:Slider", {}, Where("test")))

    paths = [path()]
    (tmp_path / "unrelated.py").write_text("")
    assert path() == paths[0]
    for name, text in (("bench_parts/rail.py", "FAR = 2.5e6"), ("drag.txt", "2.000000001")):
        (tmp_path / name).write_text(text)
        paths.append(path())
    monkeypatch.setenv("GAIN", "2")
    assert len({*paths, path()}) == 4


def test_every_number_of_a_parameter_counts():
    @dataclass(frozen=True)
    class Mapped(TASKS["push"]):
        heights: np.ndarray = field(default=None, repr=False)

    heights = np.ones(5000)
    before = cache_path(Mapped(heights=heights))
    heights[2500] += 1e-12
    assert cache_path(Mapped(heights=heights)) != before


def test_too_many_steps_are_refused_before_any_is_made():
    with pytest.raises(BadInput, match="limit of 10,000"):
        make_task("carrot", {"steps": Node(10**9, Where("test"))}, Where("test"))
