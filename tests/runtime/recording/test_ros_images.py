"""OpenCV, which cv_bridge calls, is the reference for each encoding."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from funnelflow.runtime.recording.ros_images import ros_image

HEIGHT = 6
WIDTH = 8
PADDING = 4


def image_message(encoding, rows, **changes):
    """Its rows are padded, as a driver pads them."""
    data = np.pad(rows.reshape(len(rows), -1).view("u1"), ((0, 0), (0, PADDING)), constant_values=99)
    fields = {"height": HEIGHT, "width": WIDTH, "encoding": encoding, "is_bigendian": 0, "step": data.shape[1]}
    return fields | {"data": data.ravel()} | changes


def noise(*shape, dtype="u1"):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape).astype(dtype)


@pytest.mark.parametrize(
    ("encoding", "sent", "conversion"),
    [
        ("rgb8", noise(HEIGHT, WIDTH, 3), cv2.COLOR_RGB2BGR),
        ("rgba16", noise(HEIGHT, WIDTH, 4, dtype="u2"), cv2.COLOR_RGBA2BGRA),
        ("bayer_rggb8", noise(HEIGHT, WIDTH), cv2.COLOR_BayerRGGB2BGR),
        ("bayer_bggr8", noise(HEIGHT, WIDTH), cv2.COLOR_BayerBGGR2BGR),
        ("bayer_gbrg8", noise(HEIGHT, WIDTH), cv2.COLOR_BayerGBRG2BGR),
        ("bayer_grbg16", noise(HEIGHT, WIDTH, dtype="u2"), cv2.COLOR_BayerGRBG2BGR),
        ("yuv422", noise(HEIGHT, WIDTH, 2), cv2.COLOR_YUV2BGR_UYVY),
        ("yuv422_yuy2", noise(HEIGHT, WIDTH, 2), cv2.COLOR_YUV2BGR_YUY2),
        ("nv12", noise(HEIGHT * 3 // 2, WIDTH), cv2.COLOR_YUV2BGR_NV12),
        ("nv21", noise(HEIGHT * 3 // 2, WIDTH), cv2.COLOR_YUV2BGR_NV21),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_colours_are_those_that_opencv_gives(encoding, sent, conversion):
    image = ros_image(image_message(encoding, sent))
    expected = cv2.cvtColor(sent, conversion)
    assert (image.shape, image.dtype) == (expected.shape, expected.dtype)
    difference = abs(image.astype(int) - expected)
    assert difference[1:-1, 1:-1].max() <= 1  # OpenCV copies a Bayer image's border from further in


@pytest.mark.parametrize(("encoding", "dtype"), [("mono16", "u2"), ("16SC1", "i2"), ("32FC1", "f4"), ("64FC1", "f8")])
def test_depth_keeps_its_values_in_either_byte_order(encoding, dtype):
    depth = np.arange(HEIGHT * WIDTH).reshape(HEIGHT, WIDTH) * 300
    for is_bigendian, order in enumerate("<>"):
        message = image_message(encoding, depth.astype(order + dtype), is_bigendian=is_bigendian)
        image = ros_image(SimpleNamespace(**message))
        assert image.dtype == dtype
        assert np.array_equal(image, depth)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"encoding": "h264"}, "'h264'"), ({"height": HEIGHT + 1}, "not 7 rows"), ({"width": 99}, "99 bytes")],
)
def test_an_image_that_does_not_add_up_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        ros_image(image_message("mono8", noise(HEIGHT, WIDTH)) | changes)
