"""Where frames come from. Each source hands on its newest frame, and lets older ones go."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from funnelflow.actors.vision.device import Device, Pace, Shot
from funnelflow.actors.vision.images import check_header, check_pixels, count_pages, read_image, to_grey
from funnelflow.actors.vision.opencv import cv2
from funnelflow.runtime import BadInput

IMAGES = {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp"}
# FFmpeg's code for 16-bit grey. OpenCV would keep only the top 8 of the 16.
DEEP_GREY = int.from_bytes(b"Y1\0\x10", "little")


class Source(Protocol):
    trouble: str  # why no frames are coming
    pace: Pace | None  # of a device, once it has been measured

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


def open_source(
    source: int | Path, size: tuple[int, int] | None, rate: float | None, loop: bool, keeps_jpeg: bool = False
) -> Source:
    """With `keeps_jpeg`, a device that sends MJPG gives its frames as bytes."""
    check_source(source)
    if isinstance(source, int) or is_device(source):
        return Device(source, size, rate, keeps_jpeg)
    return Playback(open_stored(source), rate, loop)


def open_stored(path: Path) -> "Folder | Video":
    check_source(path)
    return Folder(path) if path.is_dir() or path.suffix.lower() in IMAGES else Video(path)


def every_frame(frames: "Folder | Video") -> Iterator[tuple[float, np.ndarray]]:
    """Each with its time from the start."""
    for index in count():
        if (image := frames.read(index)) is None:
            return
        yield frames.time(index), image


class Folder:
    rate = 30.0

    def __init__(self, path: Path) -> None:
        files = _images_in(path) if path.is_dir() else [path]
        self._pages = [(file, page) for file in files for page in range(count_pages(file))]
        self.stated_length = len(self._pages)

    def read(self, index: int) -> np.ndarray | None:
        return read_image(*self._pages[index]) if index < len(self._pages) else None

    def time(self, index: int) -> float:
        return index / self.rate

    def length(self) -> int:
        return len(self._pages)

    def close(self) -> None:
        pass


class Video:
    def __init__(self, path: Path) -> None:
        check_header(path)  # FFmpeg takes an image under any name for a video of one frame
        self._path = path
        self._capture, self._grabbed = self._open(), 0
        check_pixels(
            path, *(int(self._capture.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        )
        if self.read(0) is None:
            raise BadInput(path, "this is not an image or a video, or it is damaged. Give a PNG, JPEG or MP4.")
        rate = self._capture.get(cv2.CAP_PROP_FPS)
        self.rate = rate if 0 < rate < 1000 else 30.0
        self.stated_length = max(int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)  # 0 if the header has none

    def _open(self) -> Any:
        capture = cv2.VideoCapture(str(self._path))
        if capture.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT) == DEEP_GREY:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        return capture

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
        return to_grey(image) if is_whole else None

    def time(self, index: int) -> float:
        """Of the frame that was read last. A phone's frames are not evenly spaced."""
        return self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 or index / self.rate

    def length(self) -> int:
        """Known once `read` has run off the end. The header's count can be wrong."""
        return self._grabbed

    def close(self) -> None:
        self._capture.release()


class Playback:
    """Stored frames, as if a camera took them now."""

    pace: Pace | None = None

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
