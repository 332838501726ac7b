"""A ROS image as an array, in each encoding that cameras send. It needs NumPy alone."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

IMAGE_FIELDS = ("height", "width", "encoding", "step", "data")
OPENCV_SAMPLES = {"8U": "u1", "8S": "i1", "16U": "u2", "16S": "i2", "32S": "i4", "32F": "f4", "64F": "f8"}
PACKED_YUV = {"yuv422": "uyvy", "uyvy": "uyvy", "yuv422_yuy2": "yuyv", "yuyv": "yuyv", "yuy2": "yuyv"}
# The order in the plane of colours, and how many rows and columns of pixels share one entry of it.
PLANAR_YUV = {"nv12": ("uv", 2, 2), "nv21": ("vu", 2, 2), "nv16": ("uv", 1, 2), "nv24": ("uv", 1, 1)}
# ITU-R BT.601, as cv_bridge takes it. The rows are Y - 16, U - 128 and V - 128, and the columns blue, green and red.
YUV_TO_BGR = np.array([[1.164, 1.164, 1.164], [2.018, -0.391, 0.0], [0.0, -0.813, 1.596]], np.float32)


def ros_image(message: Any) -> np.ndarray:
    """The pixels of a sensor_msgs/Image, as a new array in OpenCV's order: grey, BGR or BGRA.

    `message` is a mapping of its fields, or any object that has them. Depth and other wide samples keep their type.
    Raises ValueError for an unknown encoding, and for data that do not fit the size.
    """
    if not isinstance(message, Mapping):
        message = {name: getattr(message, name, None) for name in (*IMAGE_FIELDS, "is_bigendian")}
    encoding = message["encoding"].lower()

    if named := re.fullmatch(r"(mono|rgba?|bgra?)(8|16)", encoding):
        order, bits = named.groups()
        channels = 1 if order == "mono" else len(order)
        image = _samples(message, OPENCV_SAMPLES[f"{bits}U"], channels)
        return swap_red_and_blue(image) if order.startswith("rgb") else image
    if typed := re.fullmatch(rf"({'|'.join(OPENCV_SAMPLES)})(?:C([1-9]\d*)?)?", encoding.upper()):
        return _samples(message, OPENCV_SAMPLES[typed[1]], int(typed[2] or 1))
    if bayer := re.fullmatch(r"bayer_(rggb|bggr|gbrg|grbg)(8|16)", encoding):
        return _demosaic(_samples(message, OPENCV_SAMPLES[f"{bayer[2]}U"], 1), pattern=bayer[1])
    if encoding in PACKED_YUV:
        return _from_packed_yuv(_samples(message, "u1", 2), PACKED_YUV[encoding])
    if encoding in PLANAR_YUV:
        return _from_planar_yuv(message, *PLANAR_YUV[encoding])
    raise ValueError(f"the image's encoding {message['encoding']!r} is not a known one")


def swap_red_and_blue(image: np.ndarray) -> np.ndarray:
    """From RGB or RGBA to OpenCV's order, or back. A grey image stays as it is."""
    return image.take([2, 1, 0, 3][: image.shape[2]], axis=2) if image.ndim == 3 else image


def _rows(data: np.ndarray, count: int, step: int, used: int) -> np.ndarray:
    """The first `used` bytes of each of `count` rows, which begin `step` bytes apart."""
    if count <= 0 or not 0 < used <= step or data.size != count * step:
        raise ValueError(f"the image's {data.size} bytes are not {count} rows of {used} bytes, {step} apart")
    return data.reshape(count, step)[:, :used]


def _samples(message: Mapping[str, Any], sample: str, channels: int) -> np.ndarray:
    """The image as it was sent, without the padding of its rows, and in this machine's byte order."""
    sent_as = np.dtype(sample).newbyteorder(">" if message.get("is_bigendian") else "<")
    height = message["height"]
    width = message["width"]
    rows = _rows(_bytes(message), height, message["step"], width * channels * sent_as.itemsize)
    samples = np.ascontiguousarray(rows).view(sent_as).astype(sample)
    return samples.reshape(height, width, channels) if channels > 1 else samples


def _bytes(message: Mapping[str, Any]) -> np.ndarray:
    data = message["data"]
    return np.frombuffer(data, np.uint8) if isinstance(data, bytes) else np.asarray(data, np.uint8)


def _demosaic(mosaic: np.ndarray, pattern: str) -> np.ndarray:
    """Fills in each colour between its own pixels. `pattern` names the colours of the first two by two, by rows."""
    height, width = mosaic.shape
    if min(height, width) < 2:
        raise ValueError("a Bayer image needs two rows and two columns")
    padded = np.pad(mosaic, 1, mode="reflect").astype(np.uint32)  # a reflection keeps the pattern in step
    image = np.empty((height, width, 3), mosaic.dtype)
    for row, column in np.ndindex(2, 2):
        for channel, colour in enumerate("bgr"):
            offsets = [
                (down, across)
                for down, across in np.ndindex(3, 3)
                if pattern[2 * ((row + down - 1) % 2) + (column + across - 1) % 2] == colour
            ]
            nearest = [(1, 1)] if (1, 1) in offsets else offsets
            total = sum(padded[row + y : height + y : 2, column + x : width + x : 2] for y, x in nearest)
            image[row::2, column::2, channel] = (total + len(nearest) // 2) // len(nearest)
    return image


def _from_packed_yuv(samples: np.ndarray, order: str) -> np.ndarray:
    """Each pair of pixels takes four bytes, in the given order, and shares one colour."""
    if samples.shape[1] % 2:
        raise ValueError("a YUV 4:2:2 image needs an even width")
    luma = samples[..., order.index("y")]
    chroma = samples[..., order.index("u")].reshape(len(samples), -1, 2)
    return _to_bgr(luma, chroma.repeat(2, axis=1))


def _from_planar_yuv(message: Mapping[str, Any], order: str, shared_rows: int, shared_columns: int) -> np.ndarray:
    """A plane of brightness is followed by a plane of colours."""
    data = _bytes(message)
    height = message["height"]
    width = message["width"]
    step = message["step"]
    if height % shared_rows or width % shared_columns:
        raise ValueError(f"the image's size, {width} by {height}, must be even in this encoding")
    luma = _rows(data[: height * step], height, step, width)
    rows = _rows(data[height * step :], height // shared_rows, 2 * step // shared_columns, 2 * width // shared_columns)
    chroma = rows.reshape(len(rows), -1, 2)[..., [order.index("u"), order.index("v")]]
    return _to_bgr(luma, chroma.repeat(shared_rows, axis=0).repeat(shared_columns, axis=1))


def _to_bgr(luma: np.ndarray, chroma: np.ndarray) -> np.ndarray:
    yuv = np.dstack([np.maximum(luma, 16), chroma]) - np.array([16, 128, 128], np.float32)
    return np.rint(yuv @ YUV_TO_BGR).clip(0, 255).astype(np.uint8)
