"""The camera actor, on a folder, a video and a mock device."""

import asyncio
import json
import logging
import queue
import time
from types import SimpleNamespace

import numpy as np
import pytest
from funnelflow.actors.vision import device
from funnelflow.actors.vision.camera import Camera
from funnelflow.actors.vision.images import pixels_of
from funnelflow.actors.vision.opencv import cv2
from funnelflow.runtime.problems import BadInput
from funnelflow.runtime.testing import Harness

COUNT = 12


def picture(k):
    return np.full((48, 64, 3), 20 * k, np.uint8)


def as_jpeg(k):
    return cv2.imencode(".jpg", picture(k))[1]


def numbers(camera):
    return [round(pixels_of(frame).mean() / 20) for frame in camera.sent["frame"]]


@pytest.fixture
def files(tmp_path):
    lens, pose = tmp_path / "lens.json", tmp_path / "pose.yaml"
    lens.write_text(json.dumps({"K": [60, 0, 32, 0, 60, 24, 0, 0, 1], "width": 64, "height": 48}))
    pose.write_text("position: [0, 0.1, 0.5]\nrotation: [[1, 0, 0], [0, -1, 0], [0, 0, -1]]\n")
    return {"calibration": lens, "pose": pose}


@pytest.fixture(params=["folder", "video"])
def stored(request, tmp_path):
    if request.param == "folder":
        for k in range(COUNT):
            cv2.imwrite(str(tmp_path / f"{k}.png"), picture(k))
        return tmp_path
    video = cv2.VideoWriter(str(tmp_path / "film.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 30, (64, 48))
    for k in range(COUNT):
        video.write(picture(k))
    video.release()
    return tmp_path / "film.avi"


async def test_stored_frames_play_in_order_at_their_rate(files, stored, caplog):
    async with Harness(Camera, source=stored, **files) as camera:
        await camera.advance(1)
    assert numbers(camera) == list(range(COUNT))
    assert np.diff([frame.time for frame in camera.sent["frame"]]) == pytest.approx(1 / 30)
    assert camera.sent["info"][0].translation == pytest.approx([0, 0.1, 0.5])
    assert "the last frame has been played" in caplog.text


async def test_overdue_frames_are_skipped_also_across_a_loop(files, stored):
    async with Harness(Camera, source=stored, rate=1000, loop=True, **files) as camera:
        await camera.advance(0.05)
    assert numbers(camera) == [5 * k % COUNT for k in range(10)]


async def test_frames_of_another_resolution_are_refused(files, tmp_path):
    cv2.imwrite(str(tmp_path / "big.png"), np.zeros((96, 128), np.uint8))
    async with Harness(Camera, source=tmp_path, **files) as camera:
        with pytest.raises(BadInput, match=r"lens\.json: .* 64×48, but the image is 128×96"):
            await camera.advance(0.01)


@pytest.mark.parametrize(("name", "cause"), [("missing.mp4", "no such file"), ("", "holds no images")])
def test_a_source_with_no_frames_fails_the_check(files, tmp_path, name, cause):
    with pytest.raises(BadInput, match=cause):
        Harness(Camera, source=tmp_path / name, **files)


class Webcam:
    """In place of cv2.VideoCapture. A shot is a number and its age. None pulls the plug."""

    def __init__(self):
        self.is_plugged_in, self.shots = True, queue.Queue()
        self.settings, self.has_mjpg = {}, True

    def isOpened(self):
        return self.is_plugged_in

    def grab(self):
        self._shot = self.shots.get()
        if self._shot is None:
            self.is_plugged_in = False
            self.shots.task_done()
        return self.is_plugged_in

    def get(self, which):
        if which == cv2.CAP_PROP_FOURCC:
            return self.settings[which] if self.has_mjpg else cv2.VideoWriter.fourcc(*"YUYV")
        return 1000 * (time.monotonic() - self._shot[1])

    def retrieve(self):
        self.shots.task_done()
        is_undecoded = self.settings.get(cv2.CAP_PROP_CONVERT_RGB) == 0
        return True, as_jpeg(self._shot[0]).reshape(1, -1) if is_undecoded else picture(self._shot[0])

    def set(self, which, value):
        self.settings[which] = value
        return True

    def release(self):
        pass


@pytest.fixture
def webcam(monkeypatch):
    monkeypatch.setattr(device, "RETRY", 0.01)
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: webcam)
    return (webcam := Webcam())


async def until(camera, condition):
    while not condition():
        await asyncio.sleep(0.002)
        await camera.advance(0.005)


async def test_a_device_hands_on_only_its_newest_frame_stamped_at_capture(files, webcam):
    async with Harness(Camera, source=0, latency=0.25, **files) as camera:
        for shot in [(1, 0.7), (2, 0.6), (3, 0.5), None]:
            webcam.shots.put(shot)
        webcam.shots.join()
        await camera.advance(0.05)
    assert numbers(camera) == [3]
    assert camera.sent["frame"][0].time <= 0.005 - 0.75


@pytest.mark.parametrize("has_mjpg", [True, False])
async def test_a_webcams_own_jpeg_is_sent_untouched_and_other_formats_are_encoded(files, webcam, has_mjpg):
    webcam.has_mjpg = has_mjpg
    async with Harness(Camera, source=0, jpeg=50, **files) as camera:
        webcam.shots.put((3, 0))
        await until(camera, lambda: numbers(camera) == [3])
        webcam.shots.put(None)
    frame = camera.sent["frame"][0]
    assert frame.image.size == 0
    assert (frame.jpeg == as_jpeg(3).tobytes()) == has_mjpg


async def test_an_unplugged_camera_is_reported_and_picked_up_again(files, webcam, caplog):
    async with Harness(Camera, source=0, **files) as camera:
        webcam.shots.put((1, 0))
        webcam.shots.put(None)
        await until(camera, lambda: "does not open" in caplog.text)
        webcam.is_plugged_in = True
        webcam.shots.put((2, 0))
        await until(camera, lambda: numbers(camera) == [1, 2] and "coming again" in caplog.text)
        webcam.shots.put(None)


@pytest.mark.parametrize(
    ("rate", "has_mjpg", "level", "words"),
    [
        (20, True, "INFO", "in MJPG"),
        (60, True, "WARNING", "not the 60 that were asked for. Add light"),
        (None, False, "WARNING", "in YUYV, not the 30 that were asked for. It did not accept MJPG"),
    ],
)
async def test_a_device_is_asked_for_mjpg_and_its_true_rate_is_told(
    files, webcam, caplog, monkeypatch, rate, has_mjpg, level, words
):
    monkeypatch.setattr(device, "WINDOW", 1.0)
    monkeypatch.setattr(device, "time", SimpleNamespace(monotonic=lambda: 100.0))
    monkeypatch.setitem(globals(), "time", device.time)
    caplog.set_level(logging.INFO)
    webcam.has_mjpg = has_mjpg
    async with Harness(Camera, source=0, rate=rate, **files) as camera:
        for age in np.arange(1.5, 0, -1 / 20):
            webcam.shots.put((1, age))
        await until(camera, lambda: "frames a second" in caplog.text)
        webcam.shots.put(None)
    assert next(iter(webcam.settings.items())) == (cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
    assert caplog.records[1].levelname == level and "gives 20.0 frames" in caplog.text and words in caplog.text
