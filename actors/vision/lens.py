"""A camera's intrinsics."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Model = Literal["pinhole", "fisheye"]


@dataclass(frozen=True)
class Lens:
    matrix: np.ndarray
    distortion: np.ndarray  # in OpenCV's order
    fisheye: bool = False
    size: tuple[int, int] | None = None  # the width and height that it was calibrated at

    def describe(self) -> str:
        (fx, skew, cx), (_, fy, cy), _ = self.matrix.tolist()
        size = f"{self.size[0]}×{self.size[1]}" if self.size else "of no stated size"
        coefficients = ", ".join(f"{value:.4g}" for value in self.distortion.tolist())
        return (
            f"{'fisheye' if self.fisheye else 'pinhole'}, {size}, fx {fx:.1f}, fy {fy:.1f}, cx {cx:.1f}, cy {cy:.1f}, "
            + (f"skew {skew:.3g}, " if skew else "")
            + (f"distortion [{coefficients}]" if self.distortion.any() else "no distortion")
        )

    def mismatch(self, image: np.ndarray) -> str | None:
        """Why this lens cannot be the one that took the image."""
        height, width = image.shape[:2]
        if self.size is None:  # the principal point lies near the middle
            guess = 2 * self.matrix[:2, 2]
            if np.abs(guess / (width, height) - 1).max() < 0.3:
                return None
            made_for = f"about {guess[0]:.0f}×{guess[1]:.0f}"
        elif tuple(self.size) == (width, height):
            return None
        else:
            made_for = f"{self.size[0]}×{self.size[1]}"
        return (
            f"the calibration is for a resolution of {made_for}, but the image is {width}×{height}. "
            "Calibrate at this resolution, or capture at that one."
        )
