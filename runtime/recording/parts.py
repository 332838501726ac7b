"""What there is to see in any message: numbers, text, arrays and images. The live view and Rerun show these."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .columns import Place, fields_of
from .ros_images import ros_image, swap_red_and_blue

MOST_SERIES = 256  # numbers of one array, or items of one list, that are followed one by one
SMALLEST_SIDE = 8  # pixels. A narrower array, such as N points by 3, is no image.
SIGNATURES = {b"\xff\xd8\xff": "image/jpeg", b"\x89PNG\r\n\x1a\n": "image/png"}
DEPTH_HEADER = 12  # bytes that come before the PNG in a ROS image of the format `compressedDepth`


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
    return _parts_of(with_ros_images(value), within)


def _parts_of(value: Any, within: Place) -> Iterator[tuple[Place, Part]]:
    for place, item in fields_of(value, within):
        if isinstance(item, list) and all(isinstance(number, int | float) for number in item):
            item = np.array(item, float)
        if isinstance(item, int | float | str):
            yield place, item if isinstance(item, str) else float(item)
        elif isinstance(item, Pixels | ImageFile):
            yield place, item
        elif isinstance(item, bytes):
            yield place, _image_file(item) or f"({len(item)} bytes)"
        elif isinstance(item, list):
            for k, inner in enumerate(item[:MOST_SERIES]):
                yield from _parts_of(inner, (*place, ("item", k)))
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
    return _pixels(image)


def _pixels(image: np.ndarray) -> Pixels:
    """From OpenCV's order of colours."""
    if image.shape[2:] in ((), (1,)):
        return Pixels(image.reshape(image.shape[:2]))
    return Pixels(swap_red_and_blue(image))


def _image_file(data: bytes | memoryview) -> ImageFile | None:
    kinds = (kind for signature, kind in SIGNATURES.items() if data[: len(signature)] == signature)
    return ImageFile(bytes(data), kind) if (kind := next(kinds, None)) else None


def with_ros_images(value: Any) -> Any:
    """The message, with Pixels or an ImageFile as the `data` of each ROS image in it, at any depth.

    An image that cannot be converted keeps its data, and gains the field `not_shown`, which says why.
    """
    match value:
        case {"height": int(), "width": int(), "step": int(), "encoding": str(), "data": np.ndarray(ndim=1) | bytes()}:
            try:
                image = ros_image(value)
            except ValueError as error:
                return value | {"not_shown": str(error)}
            return value | {"data": _pixels(image) if image.shape[2:] in ((), (3,), (4,)) else image}
        case {"format": str(form), "data": np.ndarray(ndim=1) | bytes() as data}:
            file = _image_file(bytes(data)[DEPTH_HEADER if "compressedDepth" in form else 0 :])
            return value | {"data": file} if file else value
        case dict():
            return {key: with_ros_images(item) for key, item in value.items()}
        case list([dict(), *_]):
            return [with_ros_images(item) for item in value]
    return value
