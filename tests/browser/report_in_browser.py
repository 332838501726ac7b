import json
import re
import shutil
from pathlib import Path

from selenium.webdriver import ActionChains

BLUE = "#2563eb"
MARKUP = "<img src=x onerror='window.isHacked = 1'></script>"
FORCE = ".field:nth-of-type(2)"


def copy(lab, name):
    shutil.copy(Path(__file__).with_name(name), lab.folder)


def open_report(lab, page, source="run.mcap"):
    lab.cli("report", source, "-o", "report.html")
    page.open(lab.folder / "report.html")


def test_an_hour_keeps_its_one_spike_and_a_drag_zooms_to_it(lab, page):
    copy(lab, "rig.py")
    graph = lab.graph(sensor={"use": "rig.py:Sensor", "params": {"period": 0.1, "spike_at": 12_345}})
    lab.cli("run", graph, "--clock", "sim", "--duration", 3600, "--record", "run.mcap", "--single-process")
    open_report(lab, page)
    assert page.texts(".field b") == ["ramp", "force", "joints"]
    assert "the lowest and highest of each" in page.texts(FORCE)[0]

    def spike():
        """Where the plot's top is inked, in pixels from its middle."""
        columns = page.ink(f"{FORCE} canvas", BLUE)
        return [x - len(columns) // 2 for x, rows in enumerate(columns) if rows and rows[0] < 30]

    for _ in range(2):
        [at, *_] = page.wait(spike)
        drag = ActionChains(page.driver).move_to_element_with_offset(page.find(f"{FORCE} canvas"), at - 30, 0)
        drag.click_and_hold().move_by_offset(60, 0).release().perform()
    start, end = (float(page.find("#scrubber").get_attribute(name)) for name in ("min", "max"))
    assert start < 1234.5 < end < start + 20
    page.scrub_to(1234.501)
    assert page.texts(f"{FORCE} label") == ["50"]


def test_a_crash_comes_first_and_each_event_is_marked_with_its_cause(lab, page):
    copy(lab, "rig.py")
    smoothing = {"use": "rig.py:Filter", "inputs": {"reading": "sensor/reading"}}
    graph = lab.graph(
        sensor={"use": "rig.py:Sensor"},
        camera={"use": "rig.py:Camera"},
        filter=smoothing | {"on_failure": "restart", "max_restarts": 1},
    )
    run = lab.start(graph, "--record", "run.mcap")
    run.let_pass(25, "filter")
    run.client.set("filter", {"gain": 2.0})
    run.let_pass(25, "filter")
    run.swap("filter", gain=3.0)
    run.kill("filter")
    run.until(lambda actors: actors["filter"]["restarts"])
    run.let_pass(25, "filter")
    lab.write("crash", "")
    run.end(code=1)

    open_report(lab, page)
    assert page.texts("#ending h2") == [f"Failure: filter crashed: ValueError: no such {MARKUP}"]
    assert re.search(r'rig\.py", line \d+, in reading', page.texts("#ending pre")[0])
    assert page.texts("tr:has([data-time]) td:nth-child(3)") == ["set", "swap", "restart", "failure"]
    for colour in ("#0891b2", "#9333ea", "#dc2626"):
        page.wait(lambda colour=colour: max(map(len, page.ink(".field canvas", colour))) > 50)
    page.find("tr:nth-child(4) [data-time]").click()
    assert "restart of filter: the process of filter was killed by SIGKILL" in page.texts("#event")[0]
    assert MARKUP in page.texts(".text")[0]
    page.wait(lambda: page.script("return document.querySelector('.picture img').naturalWidth") == 64)
    shown_at = float(re.search(r"at ([\d.]+) s", page.texts(".picture figcaption")[0])[1])
    assert 0 <= float(page.texts("#time")[0].split()[0]) - shown_at < 1
    assert page.script("return window.isHacked") is None
    page.script("scrollTo(0, 0)")


def test_the_scrubber_says_which_steps_were_certified_and_a_failure_is_not_captioned_goal(lab, page):
    copy(lab, "world.py")
    graph = lab.graph(world={"use": "world.py:World", "params": {"fails_at": 4}})
    lab.cli("run", graph, "--clock", "sim", "--record", "run.mcap", "--single-process", code=1)
    open_report(lab, page)
    assert page.texts("#ending h2") == ["Failure: not done in time"]
    for seconds, label in ((0.5, "not certified"), (1.5, "certified"), (4, "not certified")):
        page.scrub_to(seconds)
        assert page.texts(".caption .badge") == [label]
    assert "goal" not in page.texts(".caption")[0]
    columns = page.ink("#axis canvas", "#16a34a")
    band = [4 * (x - 68) / (len(columns) - 84) for x, rows in enumerate(columns) if rows]
    assert (round(band[0], 1), round(band[-1], 1)) == (1, 2)


def test_a_released_flip_plays(lab, page, samples):
    open_report(lab, page, samples / "pushed-flip.mcap")
    assert page.texts("#ending h2") == ["Success"]
    page.find("#play").click()
    page.wait(lambda: float(page.texts(".caption")[0].split()[0]) > 1.5)
    page.wait(lambda: any(page.ink(".field canvas", BLUE)))


def test_a_suite_with_long_names_has_a_whole_legend(lab, page):
    graph = lab.chain(sink={"params": {"until": 3}})
    suite = {"graph": graph.name, "conditions": {"a condition with a long name, " * 3: {}}}
    lab.write("suite.yaml", json.dumps(suite))
    labels = [f"{letter * 150}<b>" for letter in "ab"]
    for label in labels:
        lab.cli("trials", "suite.yaml", "--trials", 1, "--jobs", 1, "-o", "results", "--set", f"middle.label={label}")
    open_report(lab, page, "results")
    assert all(label in text for label, text in zip(labels, page.texts(".legend li"), strict=True))
    assert page.script("return document.documentElement.scrollWidth <= innerWidth")
