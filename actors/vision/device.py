"""A live camera, through OpenCV."""

import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from funnelflow.actors.vision.images import to_grey
from funnelflow.actors.vision.opencv import cv2

BACK_END = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY  # FFmpeg would queue frames
RETRY = 0.5  # seconds between attempts to open a device
USUAL_RATE = 30.0  # which OpenCV asks for, unless told otherwise
WINDOW = 2.0  # seconds over which the rate is measured
SLOW, RECOVERED = 0.9, 0.95  # shares of the rate that was asked for
Shot = tuple[float, np.ndarray | bytes]  # the time of capture, and a grey image or a JPEG


@dataclass(frozen=True)
class Pace:
    """How many frames a second a device really gives."""

    measured: float
    asked: float
    format: str  # of its pixels
    is_slow: bool

    def __str__(self) -> str:
        text = f"the camera gives {self.measured:.1f} frames a second in {self.format}"
        if not self.is_slow:
            return text
        if self.format == "MJPG":
            advice = "Add light, shorten the exposure, or give it a USB port of its own."
        else:
            advice = "It did not accept MJPG, so USB may cap its rate. Try a lower resolution, or more light."
        return f"{text}, not the {self.asked:g} that were asked for. {advice}"


class Device:
    """A thread reads all the time, or the driver's buffers would fill with old frames."""

    def __init__(self, name: int | Path, size: tuple[int, int] | None, rate: float | None, keeps_jpeg: bool) -> None:
        self._name = name
        self._size = size
        self._rate = rate
        self._keeps_jpeg = keeps_jpeg
        self._shots: list[Shot] = []  # at most one, stamped by time.monotonic()
        self._closing = threading.Event()
        self._times: list[float] = []  # of the frames since the rate was last measured
        self.trouble = ""
        self.pace: Pace | None = None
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
        # Webcams start in YUYV, of which USB 2 carries 10 frames a second at 720p. The format must be set first.
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
        if self._size:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
        if self._rate:
            capture.set(cv2.CAP_PROP_FPS, self._rate)
        is_undecoded = self._keeps_jpeg and _format(capture) == "MJPG" and capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        self._times = []
        while not self._closing.is_set() and capture.grab():
            # Video4Linux stamps each buffer by the monotonic clock. Other back ends count from elsewhere.
            arrived, stamp = time.monotonic(), capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            is_whole, image = capture.retrieve()
            if is_whole:
                taken = stamp if 0 <= arrived - stamp < 2 else arrived
                self._measure(taken, capture)
                self._shots[:] = [(taken, image.tobytes() if is_undecoded else to_grey(image))]
                self.trouble = ""
        return f"the camera {self._name} has stopped sending. Is it plugged in?"

    def _measure(self, taken: float, capture: Any) -> None:
        """The rate that a driver reports is only its setting: dim light and a busy bus both lower the true one."""
        self._times.append(taken)
        if (seconds := taken - self._times[0]) < WINDOW:
            return
        measured, asked = (len(self._times) - 1) / seconds, self._rate or USUAL_RATE
        is_slow = measured < asked * (RECOVERED if self.pace and self.pace.is_slow else SLOW)
        self.pace, self._times = Pace(measured, asked, _format(capture), is_slow), [taken]


def _format(capture: Any) -> str:
    code = (int(capture.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little").decode("latin-1")
    return code.strip() if code.isascii() and code.isprintable() else "an unknown format"
