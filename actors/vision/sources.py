"""Where frames come from. Each source hands on its newest frame, and lets older ones go."""

import re
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...runtime.problems import BadInput
from .opencv import cv2
from .tags import read_image

IMAGES = {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp"}
BACK_END = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY  # FFmpeg would queue frames
RETRY = 0.5  # seconds between attempts to open a device
Shot = tuple[float, np.ndarray]  # the time of capture, and a grey image


class Source(Protocol):
    trouble: str  # why no frames are coming

    def newest(self, now: float) -> Shot | None:
        """None if there is no frame since the last call. It never waits for one."""

    def close(self) -> None: ...


def is_device(source: int | Path) -> bool:
    """An unplugged camera has no file, so the place decides."""
    return isinstance(source, int) or re.fullmatch(r"/dev/(v4l/.+|[^/]+)", str(source)) is not None


def check_source(source: int | Path) -> None:
    if isinstance(source, int) and source < 0:
        raise BadInput(None, f"cameras are numbered from 0, so there is no camera {source}")
    if isinstance(source, Path) and not is_device(source):
        if not source.exists():
            raise BadInput(source, "no such file. Give a camera's number or device, a video, or a folder.")
        if source.is_dir() and not _images_in(source):
            raise BadInput(source, "this folder holds no images. Put PNG or JPEG files in it.")


def open_source(source: int | Path, size: tuple[int, int] | None, rate: float | None, loop: bool) -> Source:
    check_source(source)
    if isinstance(source, int) or is_device(source):
        return Device(source, size, rate)
    if source.is_dir() or source.suffix.lower() in IMAGES:
        return Playback(Folder(source), rate, loop)
    return Playback(Video(source), rate, loop)


class Device:
    """A thread reads all the time, or the driver's buffers would fill with old frames."""

    def __init__(self, name: int | Path, size: tuple[int, int] | None, rate: float | None) -> None:
        self._name, self._size, self._rate = name, size, rate
        self._shots: list[Shot] = []  # at most one, stamped by time.monotonic()
        self._closing = threading.Event()
        self.trouble = ""
        self._thread = threading.Thread(target=self._keep_reading, daemon=True)
        self._thread.start()

    def newest(self, now: float) -> Shot | None:
        if not self._shots:
            return None
        taken, image = self._shots.pop()
        return now - (time.monotonic() - taken), image

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=2)  # a read from a dead camera can block for ten seconds

    def _keep_reading(self) -> None:
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # it complains at each attempt
        while not self._closing.is_set():
            capture = cv2.VideoCapture(self._name if isinstance(self._name, int) else str(self._name), BACK_END)
            try:
                self.trouble = self._read(capture)
            except cv2.error as error:
                self.trouble = f"the camera {self._name} has failed: {error}"
            finally:
                capture.release()
            self._closing.wait(RETRY)

    def _read(self, capture: Any) -> str:
        if not capture.isOpened():
            return f"the camera {self._name} does not open. Is it plugged in, and not in use?"
        if self._size:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
        if self._rate:
            capture.set(cv2.CAP_PROP_FPS, self._rate)
        while not self._closing.is_set() and capture.grab():
            # Video4Linux stamps each buffer by the monotonic clock. Other back ends count from elsewhere.
            arrived, stamp = time.monotonic(), capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            is_whole, image = capture.retrieve()
            if is_whole:
                self._shots[:] = [(stamp if 0 <= arrived - stamp < 2 else arrived, _grey(image))]
                self.trouble = ""
        return f"the camera {self._name} has stopped sending. Is it plugged in?"


class Folder:
    rate = 30.0

    def __init__(self, path: Path) -> None:
        self._files = _images_in(path) if path.is_dir() else [path]

    def read(self, index: int) -> np.ndarray | None:
        return read_image(self._files[index]) if index < len(self._files) else None

    def length(self) -> int:
        return len(self._files)

    def close(self) -> None:
        pass


class Video:
    def __init__(self, path: Path) -> None:
        self._open: Callable[[], Any] = lambda: cv2.VideoCapture(str(path))
        self._capture, self._grabbed = self._open(), 0
        if self.read(0) is None:
            raise BadInput(path, "this is not an image or a video, or it is damaged. Give a PNG, JPEG or MP4.")
        rate = self._capture.get(cv2.CAP_PROP_FPS)
        self.rate = rate if 0 < rate < 1000 else 30.0

    def read(self, index: int) -> np.ndarray | None:
        """It never seeks: many codecs land on the wrong frame."""
        if index < self._grabbed - 1:
            self._capture.release()
            self._capture, self._grabbed = self._open(), 0
        while self._grabbed <= index:
            if not self._capture.grab():
                return None
            self._grabbed += 1
        is_whole, image = self._capture.retrieve()
        return _grey(image) if is_whole else None

    def length(self) -> int:
        """Known once `read` has run off the end. The header's count can be wrong."""
        return self._grabbed

    def close(self) -> None:
        self._capture.release()


class Playback:
    """Stored frames, as if a camera took them now."""

    def __init__(self, frames: Folder | Video, rate: float | None, loop: bool) -> None:
        self._frames, self._rate, self._loop = frames, rate or frames.rate, loop
        self._began: float | None = None
        self._last, self._length = -1, 0
        self.trouble = ""

    def newest(self, now: float) -> Shot | None:
        self._began = now if self._began is None else self._began
        due = int((now - self._began) * self._rate + 1e-6)
        if due == self._last or self.trouble:
            return None
        self._last = due
        image = self._frames.read(due % self._length if self._length else due)
        if image is None and self._loop:
            self._length = self._frames.length()
            image = self._frames.read(due % self._length)
        if image is None:
            self.trouble = "the last frame has been played"
            return None
        return self._began + due / self._rate, image

    def close(self) -> None:
        self._frames.close()


def _images_in(folder: Path) -> list[Path]:
    """In natural order: 2.png comes before 10.png."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in IMAGES and path.name[0] != "."]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(24), path.name))


def _grey(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
