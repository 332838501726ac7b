import json
import re
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from PIL import Image


def test_a_report_is_one_page_with_every_figure_and_loads_nothing(lab, samples):
    lab.cli("report", samples / "pushed-flip.mcap", "-o", "run.html")
    page = (lab.folder / "run.html").read_text()
    assert page.count("<svg") == 5
    assert 'id="scrubber"' in page
    assert not re.search(r"""(src|href)=["'](?!#|data:)""", page)
    lab.cli("report", samples / "pushed-flip.mcap", "-o", "run.gif")
    assert Image.open(lab.folder / "run.gif").n_frames > 20


def test_any_recording_has_a_report_in_which_text_stays_text(lab):
    graph = lab.chain(middle={"params": {"label": "</script><i>"}})
    lab.cli("run", graph, "--clock", "sim", "--duration", 0.1, "--record", "run.mcap")
    (lab.folder / "streams.py").unlink()
    lab.cli("report", "run.mcap", "-o", "run.html")
    assert "&lt;/script&gt;&lt;i&gt;" in (lab.folder / "run.html").read_text()


def test_the_view_serves_the_scene_on_loopback(lab, plan):
    hold = "world.disturbances=[{kind: push, at_degrees: 40, degrees: 30, hold: 25}]"
    run = lab.start("carrot", "--view", "--no-record", "--single-process", "--set", hold)
    url, fetch = re.search(r"http://127\.0\.0\.1:\d+/", run.log)[0], build_opener(ProxyHandler({})).open
    assert b"<canvas" in fetch(url).read()
    state = run.wait(lambda: (state := json.load(fetch(f"{url}state")))["frame"] and state["scene"] and state)
    assert len(state["frame"]["poses"]) == len(state["scene"]["outlines"]) == 3
    with pytest.raises(HTTPError, match="403"):
        fetch(Request(url, headers={"Host": "example.org"}))
    run.stop()
