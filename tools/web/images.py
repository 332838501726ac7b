"""A message's images, as files that a browser can show."""

import io
from math import ceil

import numpy as np
from PIL import Image

from ...runtime.recording.parts import ImageFile, Pixels

LONGEST_SIDE = 1280  # pixels, in the live view
THUMBNAIL_SIDE = 400  # pixels, in a report
JPEG_QUALITY = 70
MOST_EXACT_PIXELS = 10_000  # a smaller image is shown enlarged, where JPEG's blur would mislead


def describe_image(image: Pixels | ImageFile) -> str:
    if isinstance(image, ImageFile):
        return f"{image.media_type}, {len(image.data) / 1e3:.0f} kB"
    if image.array.dtype == "u1":
        return describe_array(image.array)
    low, high = _finite_range(image.array)
    return f"{describe_array(image.array)}, from {low:.4g} (black) to {high:.4g} (white)"


def describe_array(array: np.ndarray) -> str:
    return f"{array.dtype} {'×'.join(map(str, array.shape))}"


def to_file(image: Pixels | ImageFile) -> ImageFile:
    """A file that is quick to make. It is large, but it only crosses loopback."""
    if isinstance(image, ImageFile):
        return image
    file = io.BytesIO()
    _to_pillow(image.array).save(file, "png", compress_level=0)
    return ImageFile(file.getvalue(), "image/png")


def to_thumbnail(image: Pixels | ImageFile) -> ImageFile | None:
    """A small file, or None if the image is a file that cannot be decoded."""
    if isinstance(image, Pixels):
        picture = _to_pillow(image.array)
    else:
        try:
            picture = Image.open(io.BytesIO(image.data))
            is_deep = picture.mode.startswith(("I", "F"))  # such as a depth image, which Pillow would clip to white
            picture = _to_pillow(np.asarray(picture)) if is_deep else picture.convert("RGB")
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
            return None
    picture.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
    file = io.BytesIO()
    if picture.width * picture.height <= MOST_EXACT_PIXELS:
        picture.save(file, "png")
        return ImageFile(file.getvalue(), "image/png")
    picture.convert("RGB").save(file, "jpeg", quality=JPEG_QUALITY)
    return ImageFile(file.getvalue(), "image/jpeg")


def _to_pillow(array: np.ndarray) -> Image.Image:
    """Unless the array is of bytes, its range is stretched from black to white."""
    step = ceil(max(array.shape[:2]) / LONGEST_SIDE)
    shown = array[::step, ::step]
    if array.dtype != "u1":
        low, high = _finite_range(array)
        with np.errstate(all="ignore"):
            share = np.nan_to_num((shown.astype(float) - low) / (high - low or 1))
        shown = (share.clip(0, 1) * 255).astype("u1")
    return Image.fromarray(shown)


def _finite_range(array: np.ndarray) -> tuple[float, float]:
    finite = array[np.isfinite(array)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
