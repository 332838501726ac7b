"""The real camera."""

import logging
from pathlib import Path
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.messages import CameraInfo, Frame
from funnelflow.actors.vision.calibration import read_calibration
from funnelflow.actors.vision.camera_pose import read_camera_pose
from funnelflow.actors.vision.images import make_frame, pixels_of
from funnelflow.actors.vision.lens import Model
from funnelflow.actors.vision.sources import Source, check_source, open_source
from funnelflow.runtime import Actor, BadInput, Output, every


class Camera(Actor):
    """Grey frames from a device, a video file or a folder of images."""

    owns_device = True

    source: Final[int | Path]  # pyright: ignore[reportGeneralTypeIssues]
    calibration: Final[Path]  # pyright: ignore[reportGeneralTypeIssues]
    calibration_camera: Final[str | None] = None  # which one, if the file holds several
    lens_model: Final[Model | None] = None  # if the file does not say
    pose: Final[Path]  # pyright: ignore[reportGeneralTypeIssues]
    rate: Final[Annotated[float, Gt(0), Le(1000)] | None] = None  # by default the source's own, or 30
    loop: Final[bool] = False  # for a video or a folder
    # Send each frame as a JPEG of this quality. A webcam's own MJPG is sent untouched, in colour.
    jpeg: Final[Annotated[int, Ge(1), Le(100)] | None] = None
    latency: Annotated[float, Ge(0), Le(1)] = 0.0  # from the exposure to the time that the driver gives it

    info = Output(CameraInfo, retain=True)
    frame = Output(Frame)

    _source: Source | None = None

    def validate(self) -> None:
        self._warnings: list[str] = []
        lens = read_calibration(self.calibration, self.calibration_camera, self.lens_model, warn=self._warnings.append)
        self._info = CameraInfo(lens, *read_camera_pose(self.pose))
        check_source(self.source)

    async def start(self) -> None:
        for warning in self._warnings:
            self.log.warning("%s", warning)
        self.log.info("lens: %s", self._info.lens.describe())
        keeps_jpeg = self.jpeg is not None
        self._source = open_source(self.source, self._info.lens.size, self.rate, self.loop, keeps_jpeg)
        self._trouble = ""
        self._has_checked_size = False
        self._was_slow: bool | None = None
        await self.info.send(self._info)

    async def stop(self) -> None:
        if self._source:
            self._source.close()

    @every(0.005)
    async def poll(self) -> None:
        assert self._source
        if shot := self._source.newest(self.now()):
            taken, image = shot
            frame = make_frame(taken - self.latency, image, self.jpeg)
            if not isinstance(image, bytes):
                self._check_size(image)
            elif not self._has_checked_size:  # decoding each would cost more than all the rest
                self._check_size(pixels_of(frame))
            await self.frame.send(frame)
        if (trouble := self._source.trouble) != self._trouble:
            self._trouble = trouble
            self.log.warning("%s", trouble or "frames are coming again")
        if (pace := self._source.pace) and pace.is_slow != self._was_slow:
            self._was_slow = pace.is_slow
            self.log.log(logging.WARNING if pace.is_slow else logging.INFO, "%s", pace)

    def _check_size(self, image: np.ndarray | None) -> None:
        if image is None:
            return
        if mismatch := self._info.lens.mismatch(image):
            raise BadInput(self.calibration, mismatch)
        self._has_checked_size = True
