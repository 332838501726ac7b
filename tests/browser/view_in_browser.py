import re
import shutil
import socket
from pathlib import Path

import pytest
import yaml
from funnelflow.runtime.config.hosts import make_keys

BLUE = "#2563eb"
MARKUP = "<img src=x onerror='window.isHacked = 1'></script>"


def write_rig(lab, **changes):
    shutil.copy(Path(__file__).with_name("rig.py"), lab.folder)
    actors = {
        "sensor": {"use": "rig.py:Sensor"},
        "filter": {"use": "rig.py:Filter", "inputs": {"reading": "sensor/reading"}},
        "camera": {"use": "rig.py:Camera"},
        "once": {"use": "rig.py:Once"},
    }
    return lab.graph(**{name: actor | changes.get(name, {}) for name, actor in actors.items()})


def address_of(run):
    return run.wait(lambda: re.search(r"http://127\.0\.0\.1:\d+/", run.log))[0]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def seconds_shown(page):
    return float(page.wait(lambda: re.search(r"([\d.]+) s,", page.texts("#about")[0]))[1])


@pytest.fixture
def viewed(lab, page):
    run = lab.start(write_rig(lab), "--view")
    page.open(address_of(run))
    page.wait_for(".card h2", "seen at")
    return run


def test_a_crash_comes_first_with_its_traceback_and_its_actor_is_dead(lab, page, viewed):
    page.wait_for(".actor", "Hz")
    page.wait(lambda: page.script("return document.querySelector('.card img')?.naturalWidth"))
    lab.write("crash", "")
    viewed.end(code=1)
    assert page.wait_for("#ending h2", "Failure") == f"Failure: filter crashed: ValueError: no such {MARKUP}"
    assert re.search(r'rig\.py", line \d+, in reading', page.texts("#ending pre")[0])
    assert page.script("return document.querySelector('#ending').getBoundingClientRect().top") == 0
    assert [text.split()[1] for text in page.texts(".row.head")] == ["stopped", "dead", "stopped", "stopped"]
    assert "Hz" not in page.texts("#actors")[0]
    assert page.script("return document.querySelector('.card img').naturalWidth") == 64
    assert page.script("return window.isHacked") is None


def test_a_hidden_tab_learns_how_the_run_ended(lab, page, viewed):
    page.hide()
    lab.write("fail", "")
    viewed.end(code=1)
    page.show()
    assert page.script("return window.wasHidden")
    assert page.wait_for("#ending h2", "Failure") == f"Failure: it fell on {MARKUP}"


def test_a_killed_launcher_is_no_success(page, viewed):
    viewed.process.kill()
    page.wait_for("#ending.failure", "killed")
    assert "running" not in page.texts("#actors")[0]


def test_time_spent_hidden_is_a_gap_in_the_plot(lab, page):
    run = lab.start(write_rig(lab), "--view")
    page.open(f'{address_of(run)}#show=sensor/reading&sensor/reading=["ramp"]')
    page.wait_for(".card h2", "seen at")
    began = seconds_shown(page)
    page.wait(lambda: seconds_shown(page) > began + 1)
    page.hide()
    run.wait(lambda: not any(re.fullmatch("c[0-9a-f]{8}", file.name) for file in run.client.folder.iterdir()))
    run.let_pass(100, "filter")
    page.show()
    back = run.client.status()["time"]
    page.wait(lambda: seconds_shown(page) > back + 1)
    drawn = "".join("#" if rows else " " for rows in page.ink(".topic canvas", BLUE)).strip()
    assert max(map(len, re.findall(" +", drawn)), default=0) > len(drawn) / 10


def test_a_tab_that_is_hidden_across_a_restart_shows_only_the_new_run(lab, page):
    port = free_port()
    first = lab.start(write_rig(lab, sensor={"params": {"label": "first"}}), "--view-port", port)
    page.open(f"http://127.0.0.1:{port}/")
    page.wait_for(".card", "label first")
    page.script("window.isOfFirstRun = true")
    page.hide()
    lab.write("succeed", "")
    first.end()
    (lab.folder / "succeed").unlink()
    lab.start(write_rig(lab, sensor={"params": {"label": "second"}}), "--view-port", port, name="second")
    page.show()
    page.wait_for(".card", "label second")
    assert page.script("return window.isOfFirstRun") is None
    assert not page.texts("#ending")


def test_the_page_shows_timing_parameters_a_shadow_and_a_quiet_topic_and_remembers_its_ticks(page, viewed):
    page.wait_for("#timing", "filter.reading")
    assert "message 140, sent earlier" in page.wait_for(".card h2", "once/count message")
    page.wait_for(".card", f"label {MARKUP}")
    viewed.client.shadow("filter", params={"gain": 0.75})
    page.find(".actor:nth-child(2) .head").click()
    assert re.search(r"rig.py:Filter.*gain\s+0.5.*Its shadow.*gain\s+0.75", page.wait_for("#actor", "shadow"), re.S)

    def ticked():
        return page.texts(".fields label:has(:checked) .name")

    page.find("label[title='ramp'] input").click()
    page.find("label[title='joints[2]'] input").click()
    before = ticked()
    assert "joints[2]" in before
    assert "ramp" not in before
    page.driver.refresh()
    page.wait(lambda: ticked() == before)
    page.wait_for("#actor", "shadow")


def test_a_timer_that_cannot_keep_up_is_marked(lab, page):
    run = lab.start(write_rig(lab, sensor={"params": {"period": 1e-6}}), "--view")
    page.open(address_of(run))
    page.wait_for(".row.head .bad", "skipped ticks")
    page.wait_for("#timing .bad", "%")


def test_the_live_scene_has_the_goal_and_the_fixed_bodies(lab, page):
    shutil.copy(Path(__file__).with_name("world.py"), lab.folder)
    run = lab.start(lab.graph(world={"use": "world.py:World"}), "--view")
    page.open(address_of(run))
    page.wait_for("#stage", "The dashed outline is the goal")
    for colour in ("#dbeafe", "#d6d3d1", "#f97316"):  # the goal, the wall and the object
        assert sum(map(len, page.ink("canvas.scene", colour))) > 1000


def test_each_of_two_hosts_shows_its_share_and_why_the_run_ended(lab, page):
    graph = yaml.safe_load(write_rig(lab, filter={"host": "cell"}).read_text())
    graph["hosts"] = {host: {"address": f"127.0.0.1:{free_port()}", "key": f"{host}.key"} for host in ("desk", "cell")}
    for host in graph["hosts"]:
        make_keys(host, lab.folder)
    split = lab.write("split.yaml", yaml.safe_dump(graph, sort_keys=False))
    desk, cell = (lab.start(split, "--host", host, "--view", name=host, wait=False) for host in ("desk", "cell"))

    page.open(address_of(cell))
    page.wait_for(".card h2", "filter/smooth message")
    page.wait_for("#about", "link to desk up")
    page.wait_for(".card h2", "sensor/reading is sent on another host")
    assert ["another host" in text for text in page.texts(".row.head")] == [True, False, True, True]

    page.open(address_of(desk))
    page.wait_for(".card h2", "sensor/reading message")
    page.wait_for(".actor", "on another host")
    lab.write("crash", "")
    page.wait_for("#ending h2", "on host cell, filter crashed: ValueError")
