import os
import signal

import pytest
from funnelflow.runtime import Recording

CLOCKS = pytest.mark.parametrize("clock", ["real", "sim"])


@CLOCKS
def test_a_lossless_edge_loses_nothing_from_the_first_message_on(lab, clock):
    graph = lab.chain(
        {"use": "Burst", "params": {"count": 5000}}, {"process": "p"}, {"process": "p", "params": {"until": 5000}}
    )
    assert lab.json("run", graph, "--clock", clock)["result"] == {"n": 5000}


def test_messages_on_their_way_are_handled_after_finish(lab):
    lab.chain({"params": {"limit": 200}}, sink={"params": {"delay": 0.003}})
    lab.cli("run", "graph.yaml", "--record", "run.mcap")
    assert Recording(lab.folder / "run.mcap").arrays("middle/total")["n"].tolist() == list(range(1, 201))


def test_a_latest_edge_ends_on_the_newest_and_counts_the_rest(lab):
    sink = {"inputs": {"total": {"from": "middle/total", "queue": "latest"}}}
    sink["params"] = {"strict": False, "delay": 0.01, "until": 3000}
    answer = lab.json("run", lab.chain({"use": "Burst", "params": {"count": 3000}}, sink=sink))
    assert answer["result"] == {"n": 3000}
    assert 0 < answer["dropped"]["sink/total"] < 3000


def test_a_stalled_consumer_holds_its_producer_at_the_queue_length(lab):
    run = lab.start(lab.chain(middle={"inputs": {"number": {"from": "source/number", "queue": 20}}}))
    pid = run.let_pass()["middle"]["pid"]
    os.kill(pid, signal.SIGSTOP)
    actors = run.until(lambda actors: actors["source"]["state"] == "blocked")
    assert 15 <= actors["middle"]["inputs"]["number"]["depth"] <= 20
    os.kill(pid, signal.SIGCONT)
    run.let_pass()
    assert run.stop()["ok"]


def rally(lab, balls, **params):
    return lab.graph(
        a={"use": "Rally", "params": {"balls": balls, **params}, "inputs": {"back": "b/out"}},
        b={"use": "Rally", "params": {"balls": balls}, "inputs": {"back": "a/out"}},
    )


@pytest.mark.parametrize(("balls", "hits"), [(200, 50_000), (255, 5000)])
def test_a_two_way_flood_never_stalls(lab, balls, hits):
    """The two queues have room for 512 balls, and all of that room must count."""
    assert lab.json("run", rally(lab, balls, until=hits))["result"] == {"hits": hits}


@CLOCKS
def test_full_queues_in_a_cycle_are_diagnosed(lab, clock):
    errors = lab.cli("run", rally(lab, 1000), "--clock", clock, code=1).stderr
    assert "deadlock" in errors
    assert "a waits to send a/out to b.back" in errors


def test_a_message_past_the_size_limit_is_refused_at_its_sender(lab):
    errors = lab.cli("run", lab.chain({"params": {"size": 65 * 1024**2}}), code=1).stderr
    assert "source crashed" in errors
    assert "past the limit of 64 MiB" in errors


def test_a_late_joiner_gets_a_retained_value(lab):
    run = lab.start(lab.chain({"use": "Burst", "params": {"count": 3}}))
    run.until(lambda actors: actors["sink"]["calls"] == 3)
    assert lab.json("echo", "source/number", "-n", 1)["value"]["n"] == 3


def test_a_deadline_passes_once_for_each_silence(lab):
    graph = lab.graph(
        source={"use": "Counter", "params": {"period": 1.0}},
        dog={"use": "Watchdog", "inputs": {"number": "source/number"}},
    )
    assert lab.json("run", graph, "--clock", "sim", "--duration", 2.9)["result"] == {"alarms": [0.25, 1.25, 2.25]}


FRAMES = """
from dataclasses import dataclass
import numpy as np
from funnelflow.runtime import Actor, Output, State, every, on

@dataclass
class Frame:
    image: np.ndarray

class Camera(Actor):
    n = State(0)
    frame = Output(Frame)
    _image = np.zeros((240, 320, 3), np.uint8)

    @every(0.002)
    async def tick(self):
        self.n += 1
        self._image[:] = self.n % 256
        await self.frame.send(Frame(self._image))

class Album(Actor):
    kept = []

    @on
    async def frame(self, frame: Frame):
        self.kept.append(frame.image)

    async def stop(self):
        self.finish(count=len(self.kept), ok=all((f == n % 256).all() for n, f in enumerate(self.kept, 1)))
"""


def test_arrays_that_a_receiver_keeps_never_change_even_across_a_swap(lab):
    lab.write("frames.py", FRAMES)
    run = lab.start(
        lab.graph(
            camera={"use": "frames.py:Camera"}, sink={"use": "frames.py:Album", "inputs": {"frame": "camera/frame"}}
        )
    )
    run.swap("camera")
    run.let_pass(100)
    answer = run.stop()
    assert answer["ok"]
    assert answer["result"]["count"] > 100
