"""Images of any depth, as the 8-bit grey ones in which tags are found."""

import warnings
from pathlib import Path

import numpy as np
from funnelflow.actors.messages import Frame
from funnelflow.actors.vision.opencv import cv2
from funnelflow.runtime import BadInput

MOST_PIXELS = 100_000_000
GREY = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH


def to_grey(image: np.ndarray) -> np.ndarray:
    """A 10- or 12-bit camera fills only the low bits of a 16-bit image, so the scale goes by the bits in use."""
    if image.dtype != np.uint8:
        is_float = image.dtype.kind == "f"
        image = np.nan_to_num(image.astype(np.float32), copy=False, posinf=0).clip(min=0)
        peak = float(image.max())
        white = max(peak, 1.0) if is_float else 2 ** max(int(peak).bit_length(), 8) - 1
        image = np.rint(image * (255 / white)).astype(np.uint8)
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 and image.shape[2] > 2 else image


def make_frame(time: float, image: np.ndarray | bytes, quality: int | None) -> Frame:
    """Bytes are a JPEG already, and are left as they are. Pixels become one if a `quality` is given."""
    if isinstance(image, np.ndarray):
        if quality is None:
            return Frame(time, image)
        image = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()
    return Frame(time, np.empty((0, 0), np.uint8), bytes(image))


def pixels_of(frame: Frame) -> np.ndarray | None:
    """Give the frame's image, decoded to grey if it is a JPEG. None if that is damaged, as a webcam's may be."""
    if frame.jpeg is None:
        return frame.image
    try:
        return cv2.imdecode(np.frombuffer(frame.jpeg, np.uint8), cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION)
    except cv2.error:
        return None


def check_pixels(path: Path, width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise BadInput(
            path,
            f"the image has {width:,}×{height:,} pixels, and the limit is {MOST_PIXELS:,}. "
            "Capture and calibrate at a lower resolution.",
        )


def check_header(path: Path, page: int = 0) -> None:
    """A small file can unpack to more than the machine's memory, and OpenCV cannot tell the size without that."""
    from PIL import Image

    own_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as header:
            if page:
                header.seek(page)
            size = header.size
    except Exception:  # Pillow raises many kinds. What it cannot read is left for OpenCV to judge.
        return
    finally:
        Image.MAX_IMAGE_PIXELS = own_limit
    check_pixels(path, *size)


def count_pages(path: Path) -> int:
    """Scientific cameras save a film as one TIFF."""
    return max(cv2.imcount(str(path)), 1) if path.suffix.lower() in (".tif", ".tiff") else 1


def read_image(path: Path, page: int = 0) -> np.ndarray:
    check_header(path, page)
    try:
        if page:
            image = next(iter(cv2.imreadmulti(str(path), page, 1, flags=GREY)[1]), None)
        else:
            image = cv2.imdecode(np.fromfile(path, np.uint8), GREY)
    except OSError as error:
        raise BadInput(path, f"cannot read it: {error.strerror}. Check the path.") from None
    except cv2.error:
        image = None
    if image is None:
        raise BadInput(path, "this is not an image, or it is damaged. Give a PNG or a JPEG.")
    check_pixels(path, image.shape[1], image.shape[0])
    return to_grey(image)
