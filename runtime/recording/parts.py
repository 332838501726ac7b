"""What there is to see in any message: numbers, text, arrays and images. The live view and Rerun show these."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .columns import Place, fields_of

MOST_SERIES = 256  # numbers of one array, or items of one list, that are followed one by one
SMALLEST_SIDE = 8  # pixels. A narrower array, such as N points by 3, is no image.
SIGNATURES = {b"\xff\xd8\xff": "image/jpeg", b"\x89PNG\r\n\x1a\n": "image/png"}
ROS_ENCODINGS = {  # the type of a sample, and the channels
    "rgb8": ("u1", 3), "rgba8": ("u1", 4), "bgr8": ("u1", 3), "bgra8": ("u1", 4), "8UC3": ("u1", 3), "8UC4": ("u1", 4),
    "mono8": ("u1", 1), "8UC1": ("u1", 1), "mono16": ("u2", 1), "16UC1": ("u2", 1), "32FC1": ("f4", 1),
}  # fmt: skip


@dataclass(frozen=True)
class Pixels:
    array: np.ndarray  # height by width, and for colour by RGB or RGBA


@dataclass(frozen=True)
class ImageFile:
    data: bytes
    media_type: str


Part = float | str | np.ndarray | Pixels | ImageFile


def parts_of(value: Any, within: Place = ()) -> Iterator[tuple[Place, Part]]:
    """A list of numbers comes as an array. None, and what is empty, are left out."""
    for place, item in fields_of(_with_ros_image(value), within):
        if isinstance(item, list) and all(isinstance(number, int | float) for number in item):
            item = np.array(item, float)
        if isinstance(item, int | float | str):
            yield place, item if isinstance(item, str) else float(item)
        elif isinstance(item, Pixels):
            yield place, item
        elif isinstance(item, bytes):
            yield place, _image_file(item) or f"({len(item)} bytes)"
        elif isinstance(item, list):
            for k, inner in enumerate(item[:MOST_SERIES]):
                yield from parts_of(inner, (*place, ("item", k)))
        elif isinstance(item, np.ndarray) and item.size:
            yield place, _array_part(item)


def _array_part(array: np.ndarray) -> Part:
    if array.dtype.kind not in "biuf":
        return np.array2string(array, threshold=16)
    if array.ndim == 0:
        return float(array)
    if array.ndim == 1:
        return (array.dtype == "u1" and _image_file(array.data)) or array
    image = array
    if image.ndim == 3 and image.shape[2] not in (1, 3, 4) and image.shape[0] in (1, 3):  # as PyTorch has them
        image = image.transpose(1, 2, 0)[..., ::-1]
    is_large = image.size > MOST_SERIES and min(image.shape[:2]) >= SMALLEST_SIDE
    if image.shape[2:] not in ((), (1,), (3,), (4,)) or not (is_large or image.dtype == "u1"):
        return array
    return _pixels(image, is_bgr=True)  # OpenCV's order


def _pixels(image: np.ndarray, is_bgr: bool) -> Pixels:
    if image.shape[2:] in ((), (1,)):
        return Pixels(image.reshape(image.shape[:2]))
    return Pixels(image[..., [2, 1, 0, 3][: image.shape[2]]] if is_bgr else image)


def _image_file(data: bytes | memoryview) -> ImageFile | None:
    kinds = (kind for signature, kind in SIGNATURES.items() if data[: len(signature)] == signature)
    return ImageFile(bytes(data), kind) if (kind := next(kinds, None)) else None


def _with_ros_image(value: Any) -> Any:
    """A sensor_msgs/Image holds its rows as flat bytes, beside their size."""
    match value:
        case {"height": int(height), "width": int(width), "step": int(step), "encoding": str(encoding), "data": data}:
            if encoding not in ROS_ENCODINGS or not isinstance(data, np.ndarray) or data.dtype != "u1":
                return value
            kind, channels = ROS_ENCODINGS[encoding]
            sample = np.dtype((">" if value.get("is_bigendian") else "<") + kind)
            row = width * channels * sample.itemsize
            if height > 0 and 0 < row <= step and data.size == height * step:
                image = data.reshape(height, step)[:, :row].copy().view(sample).reshape(height, width, channels)
                return value | {"data": _pixels(image.astype(kind), is_bgr=not encoding.startswith("rgb"))}
    return value
