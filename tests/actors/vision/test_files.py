"""Calibration files, camera-pose files and printed tags."""

import json
import re

import numpy as np
import pytest
from funnelflow.actors.vision.calibration import read_calibration
from funnelflow.actors.vision.camera_pose import read_camera_pose
from funnelflow.actors.vision.opencv import cv2
from funnelflow.actors.vision.printing import tag_pdf
from funnelflow.actors.vision.tags import find_tags
from funnelflow.runtime.problems import BadInput

K = [600.5, 0, 320.25, 0, 601.5, 240.75, 0, 0, 1]
D = [0.1, -0.2, 0.001, 0.002, 0.05]
ROS = f"""image_width: 640
image_height: 480
camera_matrix: {{rows: 3, cols: 3, data: {K}}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: {D}}}
"""
POSE = "position: [0, 0.1, 0.5]\nrotation: [[1, 0, 0], [0, -1, 0], [0, 0, -1]]\n"


@pytest.mark.parametrize(
    ("name", "size", "intrinsics", "coefficients", "first"),
    [
        ("opencv_tutorial_camera_params.yml", None, (628.158, 628.156, 324.099, 260.908), 5, 0.0995),
        ("opencv_tutorial_camera_charuco.yml", (640, 480), (452.511, 456.767, 317.703, 277.752), 5, 0.1214),
        ("opencv_interactive.xml", (1280, 720), (1251.959, 1251.959, 666.849, 362.981), 5, 0.1357),
        ("ros_spartan_carmine_rgb.yaml", (640, 480), (533.642, 534.782, 319.409, 236.437), 5, 0.0503),
        ("ros_tier4_rational.yaml", (2880, 1860), (1519.734, 1527.107, 1413.200, 945.671), 14, -0.0899),
        ("kalibr_voxblox_equidistant.yaml", (752, 480), (461.342, 460.139, 366.428, 248.842), 4, -0.0116),
    ],
)
def test_published_calibrations_give_their_values(data, name, size, intrinsics, coefficients, first):
    lens = read_calibration(data / "calibrations" / name)
    assert lens.matrix[[0, 1, 0, 1], [0, 1, 2, 2]] == pytest.approx(intrinsics, abs=1e-3)
    assert (lens.size, len(lens.distortion), lens.fisheye) == (size, coefficients, "equidistant" in name)
    assert lens.distortion[0] == pytest.approx(first, abs=1e-4)


def test_extrinsics_alone_are_refused(data):
    with pytest.raises(BadInput, match="no intrinsics"):
        read_calibration(data / "calibrations/ros_spartan_extrinsics_only.yaml")


def assert_is_ours(path):
    lens = read_calibration(path)
    assert (lens.matrix.ravel().tolist(), lens.distortion.tolist(), lens.size) == (K, D, (640, 480))


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_what_opencv_writes_is_read(tmp_path, suffix):
    storage = cv2.FileStorage(str(path := tmp_path / f"lens.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("camera_matrix", np.reshape(K, (3, 3)))
    storage.write("distortion_coefficients", np.array([D]))
    storage.release()
    assert_is_ours(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        ROS,
        json.dumps({"width": 640, "height": 480, "distortion_model": "plumb_bob", "k": K, "d": D}, indent="\t"),
        f"height: 480\nwidth: 640\nD: {D}\nK: {K}\n---\n" * 2,
    ],
    ids=["file", "json", "echo"],
)
def test_ros_camera_info_is_read_in_each_form(tmp_path, text, encoding):
    (path := tmp_path / "lens").write_text(text, encoding, newline="\r\n")
    assert_is_ours(path)


def test_a_date_in_a_code_page_and_a_model_in_capitals_do_no_harm(tmp_path):
    (path := tmp_path / "lens.yaml").write_text(f'time: "3 März"\ncamera_model: PINHOLE\n{ROS}', "cp1252")
    assert_is_ours(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("600.5", "0", ":3: the camera matrix must be"),
        ("600.5", ".nan", ":3: .* finite"),
        ("600.5", "600,5", ":3: the camera matrix must be"),
        ("plumb_bob", "plum_bob", ":4: unknown distortion model"),
        ("plumb_bob", "equidistant", ":5: the distortion has 5"),
        ("distortion_coefficients", "coefficients", "no distortion coefficients"),
    ],
)
def test_a_bad_calibration_is_refused_at_its_line(tmp_path, old, new, cause):
    (path := tmp_path / "lens.yaml").write_text(ROS.replace(old, new))
    with pytest.raises(BadInput, match=cause):
        read_calibration(path)


def test_a_camera_pose_maps_the_task_frame_to_the_cameras(tmp_path):
    (path := tmp_path / "pose.yaml").write_text(POSE)
    rotation, translation = read_camera_pose(path)
    assert rotation @ [0.02, 0, 0] + translation == pytest.approx([0.02, 0.1, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (POSE.replace("0.5", "500"), "wrong unit"),
        (POSE.replace("0, -1, 0", "0, 1, 0"), "no rotation matrix"),
        (POSE.replace("0.1", ".nan"), "must be a number"),
        (ROS, "holds no camera pose"),
    ],
)
def test_a_bad_camera_pose_is_refused(tmp_path, text, cause):
    (path := tmp_path / "pose.yaml").write_text(text)
    with pytest.raises(BadInput, match=cause):
        read_camera_pose(path)


@pytest.mark.parametrize(("dictionary", "size"), [("DICT_4X4_50", 0.03), ("DICT_APRILTAG_36h11", 0.25)])
def test_a_printed_tag_has_its_true_size_and_is_the_right_way_round(dictionary, size):
    pdf, per_mm = tag_pdf(dictionary, 7, size).decode(), 4
    pixels = float(re.search(r"(\S+) 0 0 \S+ 0 0 cm", pdf)[1]) * 25.4 / 72 * per_mm  # for a unit of the drawing
    width, height = (round(float(n) * 25.4 / 72 * per_mm) for n in re.search(r"0 0 (\S+) (\S+)\]", pdf).groups())
    page = np.full((height, width), 255, np.uint8)
    for cell in re.findall(r"^(\S+) (\S+) (\S+) (\S+) re$", pdf, re.MULTILINE):
        x, y, w, h = (float(n) * pixels for n in cell)
        page[round(y) : round(y + h), round(x) : round(x + w)] = 0
    (tag,) = find_tags(page[::-1].copy(), dictionary)  # a PDF's y runs upwards
    assert tag.id == 7
    assert (tag.corners[2] - tag.corners[0]) / per_mm == pytest.approx([1000 * size] * 2, abs=0.3)
