import io
import json
import re
import socket
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pytest
from funnelflow.runtime.client import Client
from funnelflow.runtime.recording.parts import Pixels, parts_of
from PIL import Image

CAMERA = """
from dataclasses import dataclass
import numpy as np
from funnelflow.runtime import Actor, Output, every

@dataclass
class Shot:
    image: np.ndarray
    centre: np.ndarray
    note: str

class Camera(Actor):
    shot = Output(Shot)

    @every(0.05)
    async def tick(self):
        red = np.full((12, 16, 3), (0, 0, 255), "u1")
        await self.shot.send(Shot(red, np.array([1.5, np.nan]), "<i>sharp</i>"))
"""
DOT = {"height": 1, "width": 1}
fetch = build_opener(ProxyHandler({})).open


@pytest.fixture
def viewed(lab):
    lab.write("camera.py", CAMERA)
    graph = lab.graph(
        camera={"use": "camera.py:Camera"},
        source={"use": "Counter", "params": {"period": 0.05}},
        middle={"use": "Summer", "inputs": {"number": {"from": "source/number", "queue": 7}}},
    )
    run = lab.start(graph.rename(lab.folder / "<b>.yaml"), "--view", "--single-process")
    run.url = re.search(r"http://127\.0\.0\.1:\d+/", run.log)[0]
    run.state = lambda *topics: json.load(fetch(f"{run.url}state?{urlencode(dict.fromkeys(topics, 0))}"))
    run.wait(lambda: (state := run.state("camera/shot"))["time"] and state["topics"]["camera/shot"]["rows"])
    return run


def test_any_graph_shows_its_rates_numbers_and_images_only_while_a_page_looks(viewed):
    state = viewed.wait(lambda: (state := viewed.state("camera/shot"))["actors"][1]["outputs"][0]["rate"] and state)
    assert state["actors"][2]["inputs"][0].items() >= {"from": "source/number", "queue": 7, "dropped": 0}.items()
    assert state["topics"]["camera/shot"]["rows"][-1][2] == {"centre[0]": 1.5, "centre[1]": None}
    image = Image.open(io.BytesIO(fetch(f"{viewed.url}image?topic=camera/shot&field=image").read()))
    assert (image.size, image.getpixel((0, 0))) == ((16, 12), (255, 0, 0))
    for headers in ({"Host": "example.org"}, {"Sec-Fetch-Site": "cross-site"}):
        with pytest.raises(HTTPError, match="403"):
            fetch(Request(f"{viewed.url}state", headers=headers))

    folder = viewed.client.folder
    viewed.wait(lambda: not any(re.fullmatch("c[0-9a-f]{8}", file.name) for file in folder.iterdir()))
    viewed.process.kill()
    with pytest.raises(ConnectionError):
        while True:
            with socket.create_connection(("127.0.0.1", int(viewed.url.split(":")[2][:-1]))) as connection:
                connection.recv(1)  # until the server has ended too


def test_a_flood_is_sampled_and_its_last_message_arrives(lab):
    lab.write("late.py", LATE)
    run = lab.start(lab.graph(source={"use": "late.py:Late"}), "--single-process")
    listening, seen = Client(run.name).listen("source/number", is_sampled=True), 0
    next(listening)
    run.client.set("source", {"count": 5000})
    while next(listening)[0] < 5001:
        seen += 1
    assert seen < 2500


LATE = """
from funnelflow.runtime import Actor, Output, every
from streams import Number

class Late(Actor):
    count: int = 1
    number = Output(Number, retain=True)
    _done = 0

    @every(0.02)
    async def tick(self):
        if self._done != self.count:
            self._done = self.count
            for n in range(self.count):
                await self.number.send(Number(n))
"""


@pytest.mark.parametrize(
    ("value", "colour"),
    [
        (np.full((2, 2, 4), (1, 2, 3, 4), "u1"), [3, 2, 1, 4]),
        (np.arange(3.0)[:, None, None] * np.ones((3, 10, 10)), [0, 1, 2]),
        (DOT | {"step": 4, "encoding": "rgb8", "data": np.array([1, 2, 3, 0], "u1")}, [1, 2, 3]),
        (DOT | {"step": 2, "encoding": "16UC1", "is_bigendian": 1, "data": np.array([0, 1], "u1")}, 1),
        (np.zeros((1000, 3)), None),
        (np.eye(4), None),
    ],
    ids=["BGRA", "channels first", "padded ROS", "ROS depth", "points", "matrix"],
)
def test_images_are_told_from_other_arrays(value, colour):
    found = [part.array[0, 0].tolist() for _, part in parts_of(value) if isinstance(part, Pixels)]
    assert found == ([] if colour is None else [colour])
