"""From pixels to poses: `track`, `calibrate`, and the tags and estimator actors."""

import json
from dataclasses import replace
from math import atan2, degrees, nan

import numpy as np
import pytest
from funnelflow.actors.estimator import Estimator
from funnelflow.actors.messages import Frame, Grip, PlanFile, Pose
from funnelflow.actors.sim.camera import look_at
from funnelflow.actors.tags import ADVISE_AFTER, Tags
from funnelflow.actors.vision.camera_pose import FLAT, UPRIGHT, locate_camera, read_camera_pose
from funnelflow.actors.vision.opencv import cv2
from funnelflow.actors.vision.tags import draw_tag, find_tags
from funnelflow.runtime.problems import BadInput, Refused
from funnelflow.runtime.testing import Harness

EYE = np.array([0.1, 0.25, 0.45])
CAMERA = look_at(EYE, np.array([0, 0.03, 0.05]))
ON_OBJECT = np.array([0.0, 0.021, 0.055])  # the tag of an object at (0, 0.036)
BESIDE = np.array([0.1, 0, 0])


def photo(*tags, camera=CAMERA, dictionary="DICT_4X4_50"):
    """Each tag is (centre, size, axes). OpenCV's forward projection carries its texture into the image."""
    image = np.full((480, 640), 200, np.uint8)
    card, cells = draw_tag(dictionary, 0, 50)
    lens = camera.lens
    steps = (np.arange(len(card)) + 0.5) / len(card) - 0.5
    flat = np.stack([*np.meshgrid(steps, -steps), np.zeros(card.shape)], axis=-1).reshape(-1, 3)
    for centre, size, axes in tags:
        points = (centre + size * (cells + 2) / cells * flat @ axes.T) @ camera.rotation.T + camera.translation
        if lens.fisheye:
            pixels = cv2.fisheye.distortPoints((points[:, :2] / points[:, 2:])[None], lens.matrix, lens.distortion)
        else:
            pixels = (points / points[:, 2:] @ lens.matrix.T)[:, :2]
        index = np.rint(pixels.reshape(-1, 2)).astype(int) @ [1, 640]
        counts, sums = np.bincount(index), np.bincount(index, card.ravel())
        image.ravel()[np.flatnonzero(counts)] = sums[counts > 0] / counts[counts > 0]
    return image


def turned(angle):
    return cv2.Rodrigues(np.array([0, 0, angle], float))[0]


def write_scene(lab, image):
    cv2.imwrite(str(lab.folder / "photo.png"), image)
    lab.write("lens.json", json.dumps({"K": CAMERA.lens.matrix.tolist(), "width": 640, "height": 480}))
    return "photo.png", "--calibration", "lens.json"


@pytest.mark.parametrize("name", ["singlemarkersoriginal.jpg", "choriginal.jpg"])
def test_track_finds_the_published_corners_in_real_photos(lab, data, name):
    expected = json.loads((data / "photos/expected.json").read_text())[name]
    options = ["--calibration", data / expected["calibration"], "--dictionary", expected["dictionary"]]
    found = {tag["id"]: tag for tag in lab.json("track", data / "photos" / name, *options)["tags"]}
    assert set(found) == {marker["id"] for marker in expected["markers"]}
    for marker in expected["markers"]:
        assert np.abs(np.subtract(found[marker["id"]]["corners"], marker["corners"])).max() <= 1, marker["id"]


@pytest.mark.parametrize("turn", [0, 30])
def test_track_finds_how_far_a_real_apriltag_is_turned(lab, data, turn):
    name = f"test_image_rotation_{turn}.png"
    lens = lab.write("lens.json", json.dumps(json.loads((data / "photos/expected.json").read_text())[name]))
    options = ["--calibration", lens, "--dictionary", "DICT_APRILTAG_36h11", "--tag-size", 0.065]
    (tag,) = lab.json("track", data / "photos" / name, *options)["tags"]
    normal = np.array(tag["rotation"])[:, 2]
    assert tag["id"] == 76
    assert abs(degrees(atan2(normal[0], -normal[2]))) == pytest.approx(turn, abs=5)


def test_track_names_the_usual_mistakes(lab):
    scene = write_scene(lab, photo((ON_OBJECT, 0.05, UPRIGHT), (ON_OBJECT + BESIDE, 0.05, UPRIGHT)))
    assert "2 tags have the id 0" in lab.cli("track", *scene).stderr
    assert "DICT_4X4_50 would match 2" in lab.cli("track", *scene, "--dictionary", "DICT_6X6_250", code=1).stderr
    assert "wrong unit" in lab.cli("track", *scene, "--tag-size", 30, code=2).stderr
    cv2.imwrite(str(lab.folder / "photo.png"), np.zeros((720, 1280), np.uint8))
    assert "640×480, but the image is 1280×720" in lab.cli("track", *scene, code=2).stderr


@pytest.mark.parametrize("flat", [False, True])
def test_calibrate_finds_the_camera(lab, flat):
    centre = np.array([0.01, 0.0 if flat else 0.08, 0.05])
    scene = write_scene(lab, photo((centre, 0.14, FLAT if flat else UPRIGHT)))
    answer = lab.json("calibrate", *scene, "--tag-size", 0.14, "--at", *centre, *["--flat"] * flat)
    rotation, translation = read_camera_pose(lab.folder / "camera-pose.yaml")
    assert answer["position"] == pytest.approx(EYE, abs=0.004)
    assert rotation == pytest.approx(CAMERA.rotation, abs=0.008)
    assert translation == pytest.approx(CAMERA.translation, abs=0.002)


def test_calibrate_writes_nothing_when_two_tags_share_the_id(lab):
    scene = write_scene(lab, photo((ON_OBJECT, 0.05, UPRIGHT), (ON_OBJECT + BESIDE, 0.05, UPRIGHT)))
    assert "2 tags" in lab.cli("calibrate", *scene, "--tag-size", 0.05, "--at", 0, 0, 0, code=1).stderr
    assert not (lab.folder / "camera-pose.yaml").exists()


@pytest.mark.parametrize(
    ("size", "axes", "cause"),
    [(0.02, UPRIGHT, "uncertain by"), (0.14, turned(np.pi), "under the table"), (0.14, np.diag([1, 0.7, 1]), "square")],
)
def test_a_doubtful_camera_pose_is_refused(size, axes, cause):
    (tag,) = find_tags(photo((ON_OBJECT, size, axes)), "DICT_4X4_50")
    with pytest.raises(Refused, match=cause):
        locate_camera(CAMERA.lens, tag.corners, size, ON_OBJECT, UPRIGHT)


async def watch(image, camera=CAMERA, frames=1, **params):
    async with Harness(Tags, **params) as tags:
        await tags.send("info", camera)
        for k in range(frames):
            await tags.send("frame", Frame(k / 30, image))
    return tags.sent["pose"]


async def test_a_fisheye_lens_gives_the_true_pose_far_from_its_centre():
    lens = replace(CAMERA.lens, distortion=np.array([-0.05, 0.02, 0, 0]), fisheye=True)
    camera, centre = replace(CAMERA, lens=lens), np.array([0.18, 0.036, 0.055])
    image = photo((centre + turned(0.5) @ [0, -0.015, 0], 0.03, turned(0.5)), camera=camera)
    (pose,) = await watch(image, camera)
    assert (pose.x, pose.y, pose.theta / 30) == pytest.approx((0.18, 0.036, 0.5 / 30), abs=0.0005)
    assert all(abs(wrong.x - 0.18) > 0.005 for wrong in await watch(image))


@pytest.mark.parametrize("stuck", [0.4, -np.pi / 2, np.pi])
async def test_the_angle_at_which_a_tag_is_stuck_on_is_taken_out(caplog, stuck):
    centre = np.array([0.02, 0.036, 0.055])
    image = photo((centre + turned(0.5) @ [0.005, -0.015, 0], 0.03, turned(0.5 + stuck)))
    (pose,) = await watch(image, tag_at=[0.005, -0.015, 0.055, stuck])
    assert (pose.x, pose.y, pose.theta / 30) == pytest.approx((0.02, 0.036, 0.5 / 30), abs=0.0005)
    assert not caplog.text


async def test_an_official_apriltag_gets_one_warning_with_the_angle_to_set(caplog):
    image = photo((ON_OBJECT, 0.04, turned(np.pi)), dictionary="DICT_APRILTAG_36h11")
    await watch(image, frames=3, dictionary="DICT_APRILTAG_36h11", tag_size=0.04)
    assert caplog.text.count("official AprilTag") == 1 and "[0.0, -0.015, 0.055, 3.1416]" in caplog.text


@pytest.mark.parametrize(("tag_at", "cause"), [([0, 0, 0.05, 180], "write 3.1416"), ([0, 0], "x, y, z, angle")])
def test_a_tags_angle_in_degrees_or_a_short_place_is_bad_input(tag_at, cause):
    with pytest.raises(BadInput, match=cause):
        Harness(Tags, tag_at=tag_at)


@pytest.mark.parametrize(
    ("tags", "params", "cause"),
    [
        (1, {"dictionary": "DICT_6X6_250"}, "DICT_4X4_50 would match 1"),
        (1, {"tag_id": 3}, "only [0]"),
        (1, {"tag_size": 0.3}, "but tag_size is 0.3"),
        (2, {}, "2 tags have the id 0"),
    ],
)
async def test_a_usual_mistake_gives_advice_and_no_pose(caplog, tags, params, cause):
    image = photo(*[(ON_OBJECT + k * BESIDE, 0.03, UPRIGHT) for k in range(tags)])
    assert not await watch(image, frames=ADVISE_AFTER, **params)
    assert cause in caplog.text


async def test_a_second_tag_with_the_id_stops_the_poses_once_it_is_seen():
    one, two = (photo(*[(ON_OBJECT + 1.5 * k * BESIDE, 0.03, UPRIGHT) for k in range(n)]) for n in (1, 2))
    async with Harness(Tags) as tags:
        await tags.send("info", CAMERA)
        for k in range(40):
            await tags.send("frame", Frame(k, two if k else one))
    assert tags.sent["pose"][-1].time < 30
    assert all(abs(pose.x) < 0.001 for pose in tags.sent["pose"])


async def test_a_size_in_millimetres_or_another_resolution_is_bad_input():
    with pytest.raises(BadInput, match="wrong unit"):
        Harness(Tags, tag_size=30)
    with pytest.raises(BadInput, match="resolution of 640×480"):
        await watch(np.zeros((240, 320), np.uint8))


@pytest.mark.parametrize(
    "translation", [np.full(3, nan), CAMERA.translation * [1, 1, -1]], ids=["nan", "plane behind the camera"]
)
async def test_an_impossible_camera_gives_no_pose(translation):
    image = photo((ON_OBJECT, 0.03, UPRIGHT))
    assert await watch(image)
    if np.isfinite(translation).all():  # the eye mirrored through the tag, so that the size still fits
        translation = -CAMERA.rotation @ (2 * ON_OBJECT - EYE)
    assert not await watch(image, replace(CAMERA, translation=translation))


async def test_a_frame_without_a_time_gives_no_pose():
    async with Harness(Tags) as tags:
        await tags.send("info", CAMERA)
        for time in (nan, 1.0):
            await tags.send("frame", Frame(time, photo((ON_OBJECT, 0.03, UPRIGHT))))
    assert [pose.time for pose in tags.sent["pose"]] == [1.0]


@pytest.mark.parametrize("bad", [{"x": nan}, {"theta": nan}, {"x": 0.2}, {"theta": 3.0}])
async def test_nans_and_outliers_never_reach_the_controller(plan, bad):
    async with Harness(Estimator) as estimator:
        await estimator.send("plan", PlanFile(plan.to_bytes()))
        for k in range(10):
            pose = Pose(k / 30, 0.0, 0.036, 0.0)
            await estimator.send("pose", replace(pose, **bad) if k == 5 else pose)
            await estimator.send("grip", Grip(k / 30, np.array([0, 0.1, 1.5, 0.05])))
    states = np.array([estimate.x for estimate in estimator.sent["estimate"]])
    assert len(states) == 10
    assert np.abs(states - states[0]).max() < 1e-9
