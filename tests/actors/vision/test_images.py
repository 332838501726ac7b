"""Deep images, huge ones, and `track` on a video."""

import json
import struct
import zlib

import numpy as np
import pytest
from funnelflow.actors.vision.images import read_image
from funnelflow.actors.vision.opencv import cv2
from funnelflow.actors.vision.sources import every_frame, open_stored
from funnelflow.actors.vision.tags import draw_tag
from funnelflow.runtime.problems import BadInput

TAG = np.pad(draw_tag("DICT_4X4_50", 3, 10)[0] // 255 * 200, ((20, 20), (40, 40)), constant_values=200) + 20
BLANK = np.full_like(TAG, 220)


@pytest.mark.parametrize("suffix", ["png", "tiff", "pgm"])
@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_the_low_bits_of_a_16_bit_file_are_the_image(tmp_path, suffix, bits):
    cv2.imwrite(str(path := tmp_path / f"tag.{suffix}"), TAG.astype(np.uint16) << (bits - 8))
    assert read_image(path).astype(int) == pytest.approx(TAG, abs=1)


def test_a_float_tiff_a_stack_and_a_12_bit_video_are_read_whole(tmp_path):
    cv2.imwritemulti(str(tmp_path / "stack.tif"), [np.float32(image / 255) for image in (BLANK, TAG)])
    deep = [cv2.VIDEOWRITER_PROP_DEPTH, cv2.CV_16U, cv2.VIDEOWRITER_PROP_IS_COLOR, 0]
    video = cv2.VideoWriter(str(tmp_path / "film.mkv"), cv2.VideoWriter.fourcc(*"FFV1"), 30, TAG.shape[::-1], deep)
    for image in (BLANK, TAG):
        video.write(image.astype(np.uint16) << 4)
    video.release()
    for name in ("stack.tif", "film.mkv"):
        images = [image.astype(int) for _, image in every_frame(open_stored(tmp_path / name))]
        assert np.abs(images - np.array([BLANK, TAG])).max() <= 1


@pytest.mark.parametrize("name", ["scan.png", "scan"])
def test_too_many_pixels_are_refused_by_the_header(tmp_path, name):
    chunks = (b"IHDR" + struct.pack(">IIBBBBB", 30_000, 20_000, 8, 0, 0, 0, 0), b"IDAT")
    body = b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    (tmp_path / name).write_bytes(b"\x89PNG\r\n\x1a\n" + body)
    with pytest.raises(BadInput, match="30,000×20,000 pixels, and the limit is 100,000,000"):
        open_stored(tmp_path / name).read(0)


def test_track_goes_through_every_frame_prints_the_lens_and_notices_a_cut(lab):
    path = lab.folder / "film.avi"
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 20, TAG.shape[::-1], isColor=False)
    for k in range(40):
        video.write(np.roll(TAG, k - 20, axis=1) if k >= 10 else BLANK)
    video.release()
    lens = lab.write("lens.json", json.dumps({"intrinsics": [200, 200, 80, 60], "D": [0.01, 0, 0, 0, 0]}))
    done = lab.cli("track", path, "--calibration", lens, "--json")
    assert "lens: pinhole" in done.stderr and "distortion [0.01, 0" in done.stderr and "40/40" in done.stderr
    answer = json.loads(done.stdout)
    assert [len(frame["tags"]) for frame in answer["frames"]] == [0] * 10 + [1] * 30
    assert answer["tags"] == answer["frames"][10]["tags"] and answer["frames"][10]["time"] == pytest.approx(0.5)
    assert (np.diff([frame["tags"][0]["position"][0] for frame in answer["frames"][10:]]) > 0).all()

    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "of its 40 frames could be read" in lab.cli("track", path, "--calibration", lens).stderr
