"""The camera tracker."""

from math import cos, degrees, isfinite, isnan, pi, radians, remainder, sin
from typing import Annotated

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import CameraInfo, Frame, Pose
from funnelflow.actors.vision.images import pixels_of, to_grey
from funnelflow.actors.vision.pose import PlaneFit, fit_in_plane, rays
from funnelflow.actors.vision.tags import Tag, advise_dictionary, check_size, draw_tag, find_near, find_tags
from funnelflow.runtime import Actor, BadInput, Output, State, on

WORST_MISFIT, WORST_SIZE_ERROR = 0.1, 0.15  # shares of the tag's side
WHOLE_FRAME_EVERY = 30  # frames. Only the whole frame shows a second tag with the same id.
ADVISE_AFTER = 45  # frames without a pose
UPSIDE_DOWN = radians(150)


class Tags(Actor):
    """From a frame to the object's pose in the task's plane. A doubtful frame gives no pose."""

    dictionary: str = "DICT_4X4_50"
    tag_id: int = 0
    tag_size: Annotated[float, Gt(0)] = 0.03  # the side of the black square
    # x and y on the object, z in the task frame, and optionally the angle by which it is turned on the object
    tag_at: tuple[float, ...] = (0.0, -0.015, 0.055)

    calibration = State[CameraInfo | None](None)
    last = State[Tag | None](None)
    hits = State(0)  # frames in a row with a pose
    misses = State(0)

    pose = Output(Pose)

    def validate(self) -> None:
        draw_tag(self.dictionary, self.tag_id, 1)
        check_size(self.tag_size)
        if len(self.tag_at) not in (3, 4) or not np.isfinite(self.tag_at).all():
            raise ValueError(f"tag_at must be [x, y, z] or [x, y, z, angle], not {list(self.tag_at)}")
        if abs(angle := self._tag_angle) > 6.3:
            raise ValueError(f"the angle in tag_at is in radians. For {angle:g}° write {radians(angle):.5g}.")

    @property
    def _tag_angle(self) -> float:
        return self.tag_at[3] if len(self.tag_at) == 4 else 0.0

    @on
    async def info(self, info: CameraInfo) -> None:
        self.calibration = info

    @on
    async def frame(self, frame: Frame) -> None:
        camera = self.calibration
        if camera is None or not isfinite(frame.time):
            return
        image = pixels_of(frame)
        if image is None:
            self._miss("the camera's JPEGs do not decode. Check its cable")
            return
        if mismatch := camera.lens.mismatch(image):
            raise BadInput("the camera", mismatch)
        if image.dtype != np.uint8:
            image = to_grey(image)
        if self.last and self.hits % WHOLE_FRAME_EVERY:
            tags = find_near(image, self.dictionary, self.last)
        else:
            tags = find_tags(image, self.dictionary)
        ours = [tag for tag in tags if tag.id == self.tag_id]
        fits = [
            fit_in_plane(rays(camera.lens, tag.corners), camera.rotation, camera.translation, self.tag_at[2])
            for tag in ours
        ]
        if doubt := self._doubt(fits, tags):
            never_seen = not tags and not self.last
            self._miss(doubt, image if never_seen else None)
            return
        angle = remainder(fits[0].angle - self._tag_angle, 2 * pi)
        if self.last is None and abs(angle) > UPSIDE_DOWN:
            self._warn_of_half_turn(angle)
        self.last = ours[0]
        self.hits += 1
        self.misses = 0
        x, y = fits[0].centre - np.array([[cos(angle), -sin(angle)], [sin(angle), cos(angle)]]) @ self.tag_at[:2]
        await self.pose.send(Pose(frame.time, float(x), float(y), angle))

    def _miss(self, cause: str, image: np.ndarray | None = None) -> None:
        """Count a frame that gives no pose. An `image` is searched for tags of other dictionaries."""
        self.hits = 0
        self.misses += 1
        if self.misses == ADVISE_AFTER:
            advice = "" if image is None else advise_dictionary(image, self.dictionary)
            self.log.warning("no pose: %s. %s", cause, advice)

    def _warn_of_half_turn(self, angle: float) -> None:
        is_apriltag = "APRILTAG" in self.dictionary
        self.log.warning(
            "the object starts upside down, at θ = %.0f°. If it is upright, its tag is turned by 180°%s. "
            "Then set tag_at to %s.",
            degrees(angle),
            ", as the official AprilTag images are from OpenCV's" if is_apriltag else "",
            [*self.tag_at[:3], round((self._tag_angle + pi) % (2 * pi), 4)],
        )

    def _doubt(self, fits: list[PlaneFit], tags: list[Tag]) -> str | None:
        """The comparisons are written so that a NaN fails them."""
        if not fits:
            others = f", only {sorted(tag.id for tag in tags)}" if tags else ""
            return f"no tag {self.tag_id} of {self.dictionary} is in view{others}"
        if len(fits) > 1:
            return f"{len(fits)} tags have the id {self.tag_id}. Cover all but the object's"
        if isnan(fits[0].side):
            return "the camera does not face the task's plane. Check its pose"
        if not abs(fits[0].side / self.tag_size - 1) < WORST_SIZE_ERROR:
            return (
                f"the tag measures {fits[0].side:.3g} m, but tag_size is {self.tag_size:g}. "
                "Check its unit, tag_at and the camera's pose"
            )
        return None if fits[0].misfit < WORST_MISFIT else "the tag does not lie in the task's plane"
