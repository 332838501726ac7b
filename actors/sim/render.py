"""Drawing what a camera sees, with OpenCV alone: a fresh machine may have no OpenGL driver."""

from dataclasses import dataclass
from itertools import product
from math import cos, sin

import numpy as np
from funnelflow.actors.messages import CameraInfo, Prism, Scene, Truth
from funnelflow.actors.vision.opencv import cv2
from funnelflow.actors.vision.pose import SQUARE
from funnelflow.actors.vision.tags import draw_tag

WALL, TABLE, OBJECT, FINGER = 190, 140, 110, 70  # grey levels
FIXED = 165
HAND = 55
STEM = 0.06  # metres from a fingertip to the underside of its hand
SUBPIXEL_BITS = 4
CELL = 8  # pixels of the tag's texture


@dataclass(frozen=True)
class Card:
    """The tag, as it is really stuck on the object."""

    dictionary: str
    tag_id: int
    size: float
    centre: np.ndarray
    angle: float


class Renderer:
    def __init__(self, camera: CameraInfo, scene: Scene, tag: Card, hand: float = 0.0) -> None:
        """With a `hand`, a cube of that side is drawn above each finger."""
        assert camera.lens.size is not None
        self._projection = camera.lens.matrix @ np.c_[camera.rotation, camera.translation]
        self._vertices = [_vertices(prism) for prism in scene.prisms]
        self._is_convex = [cv2.isContourConvex(np.float32(each[: len(each) // 2, :2])) for each in self._vertices]
        self._hand = hand / 2 * np.array(list(product((-1, 1), repeat=3))) if hand else None
        self._above = (STEM + hand / 2) * np.array([0, 1, 0] if scene.upright else [0, 0, 1])
        self._depths = np.array([prism.half_depth for prism in scene.prisms])

        self._backdrop = np.full(camera.lens.size[::-1], WALL if scene.upright else TABLE, np.uint8)
        for body in scene.fixed:
            lift = 0.0 if scene.upright else body.half_depth
            _fill_any(self._backdrop, self._project(_vertices(body) + np.array([0, 0, lift])), FIXED)
        if scene.upright and not scene.fixed:
            table = np.array([[-1, 0, 0.2], [1, 0, 0.2], [1, 0, -0.3], [-1, 0, -0.3]])
            _fill(self._backdrop, self._project(table), TABLE)

        card, cells = draw_tag(tag.dictionary, tag.tag_id, CELL)
        self._card = cv2.GaussianBlur(cv2.convertScaleAbs(card, alpha=0.8, beta=25), (0, 0), 0.8)
        self._card_pixels = np.float32((SQUARE * [1, -1] + 0.5) * len(card) - 0.5)
        turned = SQUARE @ np.array([[cos(tag.angle), sin(tag.angle)], [-sin(tag.angle), cos(tag.angle)]])
        self._card_corners = tag.centre + np.c_[turned * tag.size * (cells + 2) / cells, np.zeros(4)]

    def draw(self, truth: Truth) -> np.ndarray:
        """Far bodies first, so that a finger hides the tag when it comes in front."""
        image = self._backdrop.copy()
        for k in np.argsort(truth.positions[:, 2] + self._depths, kind="stable"):
            turn, position = truth.rotations[k], truth.positions[k]
            pixels, grey = self._project(self._vertices[k] @ turn.T + position), FINGER if k else OBJECT
            (_fill_convex if self._is_convex[k] else _fill_any)(image, pixels, grey)
            if k == 0:
                self._paste_card(image, self._project(self._card_corners @ turn.T + position))
        if self._hand is not None:
            for finger in truth.positions[1 : 1 + len(truth.touching)]:
                _fill(image, self._project(self._hand + finger + self._above), HAND)
        return image

    def _project(self, points: np.ndarray) -> np.ndarray:
        projected = points @ self._projection[:, :3].T + self._projection[:, 3]
        return projected[:, :2] / np.maximum(projected[:, 2:], 0.02)

    def _paste_card(self, image: np.ndarray, corners: np.ndarray) -> None:
        left, top = np.maximum(corners.min(axis=0), 0).astype(int)
        right, bottom = np.maximum(corners.max(axis=0) + 2, 0).astype(int)
        window = image[top:bottom, left:right]
        if window.size and cv2.contourArea(np.float32(corners), oriented=True) > 1:  # it faces the camera
            warp = cv2.getPerspectiveTransform(self._card_pixels, np.float32(corners - (left, top)))
            window[:] = cv2.warpPerspective(
                self._card, warp, window.shape[::-1], window.copy(), borderMode=cv2.BORDER_TRANSPARENT
            )


def _vertices(prism: Prism) -> np.ndarray:
    """The near end, then the far one, without the facets that are too fine to see."""
    outline = cv2.approxPolyDP(prism.outline.astype("f4"), 2e-4, closed=True).reshape(-1, 2)
    return np.vstack([np.c_[outline, np.full(len(outline), z * prism.half_depth)] for z in (1, -1)])


def _fill_convex(image: np.ndarray, pixels: np.ndarray, grey: int) -> None:
    _fill(image, pixels, grey - 20)
    _fill(image, pixels[: len(pixels) // 2], grey)


def _fill_any(image: np.ndarray, pixels: np.ndarray, grey: int) -> None:
    """A prism that need not be convex: each side, and then its near end."""
    near, far = np.split((pixels * 2**SUBPIXEL_BITS).astype("i4"), 2)
    for side in np.stack([near, np.roll(near, 1, axis=0), np.roll(far, 1, axis=0), far], axis=1):
        cv2.fillConvexPoly(image, side, grey - 20, cv2.LINE_8, SUBPIXEL_BITS)
    cv2.fillPoly(image, [near], grey, cv2.LINE_8, SUBPIXEL_BITS)


def _fill(image: np.ndarray, pixels: np.ndarray, grey: int) -> None:
    hull = cv2.convexHull((pixels * 2**SUBPIXEL_BITS).astype("i4"))
    cv2.fillConvexPoly(image, hull, grey, cv2.LINE_8, SUBPIXEL_BITS)
