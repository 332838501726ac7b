"""What a real lens and real light do to a perfect picture."""

import numpy as np
from funnelflow.actors.vision.lens import Lens
from funnelflow.actors.vision.opencv import cv2

SHADOW_PERIOD = 150  # pixels, so that a shadow's edge crosses the tag as the object rolls


class Optics:
    """`distortion` is OpenCV's k1, `blur` is in pixels, and `shade` is the share of the light that shadows take."""

    def __init__(self, lens: Lens, distortion: float, blur: float, shade: float) -> None:
        assert lens.size is not None
        self._blur = blur
        self._sources = _undistorted_pixels(lens, distortion) if distortion else None
        self._light = _light(lens.size, shade) if shade else None

    def apply(self, image: np.ndarray) -> np.ndarray:
        if self._light is not None:
            image = cv2.multiply(image, self._light, scale=1 / 255)
        if self._sources is not None:
            image = cv2.remap(image, *self._sources, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return cv2.GaussianBlur(image, (0, 0), self._blur) if self._blur else image


def _undistorted_pixels(lens: Lens, k1: float) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel of the distorted image, where it lies in the perfect one."""
    coefficients = np.array([k1, 0, 0, 0])
    # With CV_16SC2, OpenCV leaves the second map unwritten, and no two runs are alike.
    return cv2.initInverseRectificationMap(lens.matrix, coefficients, np.eye(3), lens.matrix, lens.size, cv2.CV_32FC1)


def _light(size: tuple[int, int], shade: float) -> np.ndarray:
    """Slanting shadows with soft edges. Full light is 255."""
    columns, rows = np.meshgrid(np.arange(size[0]), np.arange(size[1]))
    shadow = (1 + np.tanh(3 * np.sin(2 * np.pi * (columns + rows / 2) / SHADOW_PERIOD))) / 2
    return np.round(255 * (1 - shade * shadow)).astype(np.uint8)
