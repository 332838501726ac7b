"""A camera behind ROS 2."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Le
from funnelflow.actors.messages import CameraInfo, Frame, Lens
from funnelflow.actors.ros import messages as ros
from funnelflow.actors.vision.calibration.cameras import find_cameras
from funnelflow.actors.vision.calibration.terms import make_lens
from funnelflow.actors.vision.camera_pose import read_camera_pose
from funnelflow.actors.vision.images import to_grey
from funnelflow.documents import Node, Where
from funnelflow.runtime import Actor, BadInput, Output, State, on, ros_image, to_plain


class Camera(Actor):
    """Grey frames from a topic of raw images, with the lens from its `camera_info`."""

    pose: Final[Path]  # pyright: ignore[reportGeneralTypeIssues]
    latency: Annotated[float, Ge(0), Le(1)] = 0.0  # from an exposure to its arrival here, at the quickest

    stamps = State(ros.StampClock())
    described = State("")  # the last `camera_info`, which comes again with every image

    info = Output(CameraInfo, retain=True)
    frame = Output(Frame)

    def validate(self) -> None:
        self._rotation, self._translation = read_camera_pose(self.pose)

    @on
    async def camera_info(self, info: ros.CameraInfo) -> None:
        fields = to_plain(asdict(info))
        if repr(fields) == self.described:
            return
        self.described = repr(fields)
        if not np.any(info.k):
            raise BadInput("camera_info", "its matrix is all zeros, so the camera is not calibrated. Calibrate it.")
        lens = self._read_lens(Node.of(fields, Where("camera_info")))
        self.log.info("lens: %s", lens.describe())
        await self.info.send(CameraInfo(lens, self._rotation, self._translation))

    @on
    async def image(self, image: ros.Image) -> None:
        try:
            grey = to_grey(ros_image(image))
        except ValueError as error:
            raise BadInput("image", str(error)) from None
        await self.frame.send(Frame(self.stamps.time_of(image.header.stamp, self.now()) - self.latency, grey))

    def _read_lens(self, fields: Node) -> Lens:
        """As from a file, so that the models, the binning and the region of interest mean the same in both."""
        return make_lens(find_cameras(fields)[0], None, lambda text: self.log.warning("camera_info: %s", text))
