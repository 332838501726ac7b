"""The simulated camera."""

from dataclasses import replace
from math import radians
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.messages import CameraInfo, Frame, Scene, Truth
from funnelflow.actors.sim.optics import Optics
from funnelflow.actors.sim.render import Card, Renderer
from funnelflow.actors.vision.images import make_frame
from funnelflow.actors.vision.lens import Lens
from funnelflow.actors.vision.opencv import cv2
from funnelflow.actors.vision.tags import draw_tag
from funnelflow.runtime import Actor, Output, State, on

WIDTH, HEIGHT, FOCAL_LENGTH = 640, 480, 600.0
EARLY = 1e-6  # times that differ by round-off count as equal


class Camera(Actor):
    """Grey frames of the world. Its `info` tells of none of its flaws."""

    rate: Annotated[float, Gt(0)] = 30.0
    noise: Annotated[float, Ge(0)] = 2.0  # grey levels, one standard deviation
    latency: Annotated[float, Ge(0)] = 0.03
    jpeg: Annotated[int, Ge(1), Le(100)] | None = None  # send each frame as a JPEG of this quality
    blackouts: list[tuple[float, Annotated[float, Ge(0)]]] = []  # (start, seconds) of black frames
    position: Final[tuple[float, float, float]] = (-0.03, 0.17, 0.54)
    looks_at: Final[tuple[float, float, float]] = (-0.03, 0.04, 0.055)
    dictionary: Final[str] = "DICT_4X4_50"
    tag_id: Final[int] = 0
    tag_size: Final[Annotated[float, Gt(0)]] = 0.03

    # The flaws. An error is what is true, less what `info` or the scene says.
    position_error: Final[tuple[float, float, float]] = (0.0, 0.0, 0.0)  # in the task frame
    angle_error_degrees: Final[tuple[float, float, float]] = (0.0, 0.0, 0.0)  # its own tilt, pan and roll
    focal_error: Final[Annotated[float, Ge(-0.5), Le(0.5)]] = 0.0  # a share of the focal length
    distortion: Final[Annotated[float, Ge(-1), Le(1)]] = 0.0  # OpenCV's k1
    blur: Final[Annotated[float, Ge(0), Le(20)]] = 0.0  # pixels, one standard deviation
    uneven_light: Final[Annotated[float, Ge(0), Le(1)]] = 0.0  # the share of the light that shadows take
    hand: Final[Annotated[float, Ge(0), Le(0.3)]] = 0.0  # the width of a hand above each finger, which may hide the tag
    jitter: Annotated[float, Ge(0)] = 0.0  # each frame is later than `latency` by up to this
    stamp_error: float = 0.0  # a frame's time stamp is this much later than its capture
    tag_error: Final[tuple[float, float]] = (0.0, 0.0)  # in the object's frame
    tag_error_degrees: Final[float] = 0.0

    layout = State[Scene | None](None)
    exposed = State[list[Truth]]([])  # moments that were captured, and are not yet delivered
    next_shot = State(0.0)
    lateness = State(0.0)  # of the next frame to be delivered, past `latency`

    info = Output(CameraInfo, retain=True)
    frame = Output(Frame)

    _renderer: Renderer | None = None

    def validate(self) -> None:
        draw_tag(self.dictionary, self.tag_id, 1)

    async def setup(self) -> None:
        self._info = look_at(np.array(self.position), np.array(self.looks_at))
        self._actual = self._with_errors(self._info)
        self._optics = Optics(self._actual.lens, self.distortion, self.blur, self.uneven_light)
        # Drawing fresh noise takes longer than all the rest. Each frame takes a random stretch of this.
        self._bank = np.random.default_rng(0).standard_normal(2 * WIDTH * HEIGHT, np.float32)
        self._scaled = (-1.0, [])

    async def start(self) -> None:
        await self.info.send(self._info)

    @on
    async def scene(self, scene: Scene) -> None:
        self.layout, self._renderer = scene, None

    @on
    async def truth(self, truth: Truth) -> None:
        if self.layout and truth.time + EARLY >= self.next_shot:
            self.next_shot = max(self.next_shot + 1 / self.rate, truth.time)
            self.exposed.append(truth)
        while self.exposed and truth.time + EARLY >= self.exposed[0].time + self.latency + self.lateness:
            shot = self.exposed.pop(0)
            self.lateness = self.rng.uniform(0, self.jitter) if self.jitter else 0.0
            image = self._add_noise(self._draw(shot))
            await self.frame.send(make_frame(shot.time + self.stamp_error, image, self.jpeg))

    def _with_errors(self, info: CameraInfo) -> CameraInfo:
        turn = cv2.Rodrigues(np.radians(self.angle_error_degrees))[0]
        rotation, matrix = turn.T @ info.rotation, info.lens.matrix.copy()
        matrix[:2, :2] *= 1 + self.focal_error
        position = np.add(self.position, self.position_error)
        return CameraInfo(replace(info.lens, matrix=matrix), rotation, -rotation @ position)

    def _draw(self, truth: Truth) -> np.ndarray:
        assert self.layout is not None
        if any(start <= truth.time < start + seconds for start, seconds in self.blackouts):
            return np.zeros((HEIGHT, WIDTH), np.uint8)
        if self._renderer is None:
            centre = self.layout.tag_at + np.array([*self.tag_error, 0])
            card = Card(self.dictionary, self.tag_id, self.tag_size, centre, radians(self.tag_error_degrees))
            self._renderer = Renderer(self._actual, self.layout, card, self.hand)
        return self._optics.apply(self._renderer.draw(truth))

    def _add_noise(self, image: np.ndarray) -> np.ndarray:
        if self._scaled[0] != self.noise:
            noise = self._bank * np.float32(self.noise)  # split by sign, since OpenCV adds bytes to bytes fastest
            self._scaled = (self.noise, [cv2.convertScaleAbs(np.maximum(side, 0)).ravel() for side in (noise, -noise)])
        start = self.rng.integers(len(self._bank) - image.size)
        for apply, noise in zip((cv2.add, cv2.subtract), self._scaled[1], strict=True):
            apply(image, noise[start : start + image.size].reshape(image.shape), image)
        return image


def look_at(position: np.ndarray, target: np.ndarray) -> CameraInfo:
    """A camera that has the task frame's y upwards in its image."""
    forward = (target - position) / np.linalg.norm(target - position)
    right = np.cross(forward, [0, 1, 0])
    right /= np.linalg.norm(right)
    rotation = np.array([right, np.cross(forward, right), forward])
    matrix = np.array([[FOCAL_LENGTH, 0, (WIDTH - 1) / 2], [0, FOCAL_LENGTH, (HEIGHT - 1) / 2], [0, 0, 1]])
    return CameraInfo(Lens(matrix, np.zeros(4), size=(WIDTH, HEIGHT)), rotation, -rotation @ position)
