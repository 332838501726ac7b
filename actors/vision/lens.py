"""A camera's intrinsics."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Lens:
    matrix: np.ndarray
    distortion: np.ndarray  # in OpenCV's order
    fisheye: bool = False
    size: tuple[int, int] | None = None  # the width and height that it was calibrated at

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
