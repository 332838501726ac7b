"""One lens, as each tool would write it."""

import json
import pickle
import random
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import yaml
from funnelflow.actors.vision.calibration import read_calibration
from funnelflow.actors.vision.calibration.dialects import DIALECTS
from funnelflow.actors.vision.lens import Lens
from funnelflow.actors.vision.pose import rays
from funnelflow.runtime.problems import BadInput

FX, FY, CX, CY = FOUR = [510.5, 512.25, 322.0, 238.5]
K = [[FX, 0, CX], [0, FY, CY], [0, 0, 1]]
OTHER = [[400, 0, 300], [0, 400, 250], [0, 0, 1]]
FROM_ONE = [[FX, 0, CX + 1], [0, FY, CY + 1], [0, 0, 1]]
K1, K2, P1, P2, K3 = D = [-0.21, 0.06, 0.001, -0.002, 0.015]
FISH = [0.03, -0.02, 0.011, -0.004]
NAMED, SIDES = {"fx": FX, "fy": FY, "cx": CX, "cy": CY}, {"image_width": 640, "image_height": 480}
RADTAN = {"k1": K1, "k2": K2, "p1": P1, "p2": P2}
KB = {f"k{n}": k for n, k in enumerate(FISH, 1)}
MATLAB = {"RadialDistortion": [K1, K2, K3], "TangentialDistortion": [P1, P2], "ImageSize": [480, 640]}
REALSENSE = {"width": 640, "height": 480, "fx": FX, "fy": FY, "ppx": CX, "ppy": CY, "coeffs": D}
KALIBR = {"camera_model": "pinhole", "intrinsics": FOUR, "resolution": [640, 480]}
EQUIDISTANT = KALIBR | {"distortion_model": "equidistant", "distortion_coeffs": FISH}


def wrapped(values):
    return {"rows": 1, "cols": np.size(values), "data": np.ravel(values).tolist()}


def lines(entries, form="{}={}"):
    return "".join(form.format(*entry) + "\n" for entry in entries.items())


def ost(name, matrix):
    rows = "\n".join(" ".join(map(str, row)) for row in matrix)
    image, distortion = "# oST\n[image]\n\nwidth\n640\nheight\n480", " ".join(map(str, D))
    return f"{image}\n[{name}]\ncamera matrix\n{rows}\ndistortion\n{distortion}\n"


def basalt(kind, terms):
    cameras = [{"camera_type": kind, "intrinsics": NAMED | terms | {"fx": fx}} for fx in (400, FX)]
    return {"value0": {"intrinsics": cameras, "resolution": [[752, 480], [640, 480]]}}


PHOTON = {"resolution": {"width": 640.0, "height": 480.0}, "cameraIntrinsics": wrapped(K)}
UMI = {"focal_length": FX, "aspect_ratio": FY / FX, "principal_pt_x": CX, "principal_pt_y": CY, "skew": 0}
ZED = (
    f"[LEFT_CAM_HD]\n{lines(NAMED | RADTAN | {'k3': K3})}\n[RIGHT_CAM_HD]\n{lines(NAMED | {'fx': 400})}[STEREO]\nTY=0\n"
)
ENUMERATED = (
    'Device info:\n Name: D435\n Intrinsic of "Depth" / 640x480 / {Z16}\n'
    + lines(REALSENSE | {"fx": 400, "coeffs": "0 \t0 0 0 0"}, "  {}: \t{}")
    + ' Intrinsic of "Color" / 640x480 / {RGB8}\n'
    + lines(REALSENSE | {"Distortion": "Brown Conrady", "coeffs": " \t".join(map(str, D))}, "  {}: \t{}")
    + 'Extrinsic from "Color" To "Depth" :\n Rotation Matrix:\n 1 0 0\n'
)
# Each is what the file holds, the distortion that it stands for, and the camera to ask for.
SAMPLES = {
    "OpenCV fisheye": ({"camera_matrix": K, "dist_coeffs": FISH, "fisheye_model": 1} | SIDES, FISH, None),
    "OpenCV stereo": ({"M1": wrapped(OTHER), "D1": [0] * 5, "M2": wrapped(K), "D2": wrapped(D)} | SIDES, D, "M2"),
    "a script's stereo": ({"K_left": K, "dist_left": D, "K_right": OTHER, "dist_right": [0.1] * 5} | SIDES, D, "left"),
    "a script's own names": ({"mtx": K, "distortion_coefs_rgb": [D], "image_shape": [480, 640, 3]}, D, None),
    "named terms in groups": ({"intrinsics": NAMED, "distortion": RADTAN | {"k3": K3}} | SIDES, D, None),
    "ROS ini": (ost("stereo/left", OTHER) + ost("stereo/right", K), D, "right"),
    "Kalibr": ({"cam0": KALIBR | {"camera_model": "omni"}, "cam1": EQUIDISTANT}, FISH, "cam1"),
    "Kimera": (KALIBR | {"distortion_model": "radial-tangential", "distortion_coefficients": D[:4]}, D[:4], None),
    "maplab": (
        {
            "cameras": [
                {
                    "camera": SIDES
                    | {"intrinsics": wrapped(FOUR), "distortion": {"type": "equidistant", "parameters": wrapped(FISH)}}
                }
            ]
        },
        FISH,
        None,
    ),
    "OKVIS": (
        {
            "cameras": [
                {
                    "image_dimension": [640, 480],
                    "focal_length": FOUR[:2],
                    "principal_point": FOUR[2:],
                    "distortion_type": "equidistant",
                    "distortion_coefficients": FISH,
                }
            ]
        },
        FISH,
        None,
    ),
    "VINS pinhole, whose flag is for a mask": (
        SIDES
        | {"model_type": "PINHOLE", "projection_parameters": NAMED, "distortion_parameters": RADTAN, "fisheye": 1},
        D[:4],
        None,
    ),
    "VINS fisheye": (
        SIDES
        | {
            "model_type": "KANNALA_BRANDT",
            "projection_parameters": dict(
                zip(["mu", "mv", "u0", "v0", "k2", "k3", "k4", "k5"], FOUR + FISH, strict=True)
            ),
        },
        FISH,
        None,
    ),
    "ORB-SLAM3": (
        '%YAML:1.0\nCamera.type: "KannalaBrandt8"\nCamera.width: 640\nCamera.height: 480\n'
        + lines(NAMED | KB, "Camera1.{}: {}"),
        FISH,
        None,
    ),
    "Basalt": (basalt("kb4", KB), FISH, "1"),
    "UMI": (
        SIDES
        | {
            "intrinsic_type": "FISHEYE",
            "intrinsics": UMI | {f"radial_distortion_{n}": k for n, k in enumerate(FISH, 1)},
        },
        FISH,
        None,
    ),
    "RealSense": (REALSENSE | {"model": 4}, D, None),
    "RealSense T265": (REALSENSE | {"model": "RS2_DISTORTION_KANNALA_BRANDT4", "coeffs": [*FISH, 0]}, FISH, None),
    "rs-enumerate-devices": (ENUMERATED, D, "colour"),
    "MATLAB": (MATLAB | {"K": FROM_ONE, "NumRadialDistortionCoefficients": 3}, D, None),
    "MATLAB, transposed": (MATLAB | {"IntrinsicMatrix": np.transpose(FROM_ONE).tolist()}, D, None),
    "MATLAB stereo": (
        {"CameraParameters1": MATLAB | {"K": FROM_ONE}, "CameraParameters2": MATLAB | {"K": OTHER}},
        D,
        "CameraParameters1",
    ),
    "MATLAB Kannala-Brandt": (
        {
            "FocalLength": FOUR[:2],
            "PrincipalPoint": [CX + 1, CY + 1],
            "DistortionCoefficients": FISH,
            "ImageSize": [480, 640],
        },
        FISH,
        None,
    ),
    "Bouguet": ({"fc": FOUR[:2], "cc": FOUR[2:], "kc": D, "kc_error": [0.01] * 5, "nx": 640, "ny": 480}, D, None),
    "Open3D": (
        {
            "parameters": [
                {"intrinsic": {"width": 640, "height": 480, "intrinsic_matrix": np.transpose(K).ravel().tolist()}}
                for _ in range(3)
            ]
        },
        [0] * 4,
        None,
    ),
    "PhotonVision": (
        PHOTON | {"distCoeffs": wrapped([*D, 0.1, 0, 0]), "lensmodel": "LENSMODEL_OPENCV"},
        [*D, 0.1, 0, 0],
        None,
    ),
    "old PhotonVision": (PHOTON | {"cameraExtrinsics": wrapped(D), "perViewErrors": [0.2]}, D, None),
}


@pytest.fixture
def read(tmp_path):
    def read(content, dump=json.dumps, **options):
        text = content if isinstance(content, str | bytes) else dump(content)
        (path := tmp_path / "lens").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_calibration(path, **options)

    return read


def assert_is(lens, distortion, size=(640, 480), matrix=K):
    assert lens.matrix == pytest.approx(np.array(matrix))
    assert (lens.distortion.tolist(), lens.fisheye, lens.size) == (distortion, distortion == FISH, size)


@pytest.mark.parametrize("dump", [json.dumps, yaml.safe_dump])
@pytest.mark.parametrize("name", SAMPLES)
def test_each_tools_file_gives_the_same_lens(read, name, dump):
    content, distortion, camera = SAMPLES[name]
    assert_is(read(content, dump, camera=camera), distortion)


def test_numpy_and_matlab_files_are_read_and_no_pickle_is_loaded(tmp_path):
    points = np.array([np.zeros(2), np.zeros(3)], object)
    np.savez_compressed(npz := tmp_path / "lens.npz", mtx=K, dist=[D], corners=points, image=np.zeros((99, 99)))
    assert_is(read_calibration(npz), D, None)
    np.savez(npz, mtx=K, dist=points)
    with pytest.raises(BadInput, match="the distortion must hold finite numbers"):
        read_calibration(npz)
    scipy.io.savemat(mat := tmp_path / "lens.mat", {"s": MATLAB | {"K": FROM_ONE}})
    assert_is(read_calibration(mat), D)
    mat.write_bytes(mat.read_bytes()[:200])
    with pytest.raises(BadInput, match="damaged"):
        read_calibration(mat)


def test_a_zed_has_its_sizes_and_prefers_its_finer_distortion(read):
    assert_is(read(ZED, camera="left hd"), D, (1280, 720))
    finer = f"[LEFT_DISTO]\n{lines(RADTAN | {'k3': 1, 'k4': 2, 'k5': 3, 'k6': 4})}"
    assert_is(read(ZED + finer, camera="left"), [*D[:4], 1, 2, 3, 4], (1280, 720))


@pytest.mark.parametrize(
    ("choice", "size", "intrinsics"),
    [
        ({"size": (1920, 1080)}, (1920, 1080), (960, 720, 959.5, 539.5)),
        ({"camera": "depth 640x576"}, (640, 576), (512, 512, 319.5, 331.5)),
    ],
)
def test_a_kinects_shares_of_its_sensor_are_scaled_and_cropped_for_the_mode(read, choice, size, intrinsics):
    model = {"ModelParameters": [0.5] * 4 + [K1, K2, K3, 4, 5, 6, 0, 0, P2, P1]}
    model["ModelType"] = "CALIBRATION_LensDistortionModelBrownConrady"
    cameras = [{"Intrinsics": model, "SensorWidth": w, "SensorHeight": h} for w, h in ((1024, 1024), (4096, 3072))]
    fx, fy, cx, cy = intrinsics
    lens = read({"CalibrationInformation": {"Cameras": cameras}}, **choice)
    assert_is(lens, [*D, 4, 5, 6], size, [[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def test_ros_binning_and_a_region_of_interest_change_the_matrix_and_the_size(read):
    roi = {"x_offset": 100, "y_offset": 40, "width": 400, "height": 300}
    lens = read({"k": K, "d": D, "width": 640, "height": 480, "binning_x": 2, "binning_y": 1, "roi": roi})
    assert_is(lens, D, (200, 300), [[FX / 2, 0, (CX - 100) / 2], [0, FY, CY - 40], [0, 0, 1]])


@pytest.mark.parametrize("fisheye", [False, True])
def test_a_skew_is_undone(fisheye):
    straight = Lens(np.array(K), np.array(D[:4]), fisheye)
    skewed = Lens(straight.matrix + np.eye(3, k=1) * [0, 8, 0], straight.distortion, fisheye)
    pixel = np.array([[500.0, CY + FY / 4]])
    assert rays(skewed, pixel + np.array([2, 0])) == pytest.approx(rays(straight, pixel))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"K": K, "D": FISH}, "pinhole or a fisheye.*--lens-model"),
        (NAMED | KB, "pinhole or a fisheye.*--lens-model"),
        (EQUIDISTANT | {"fisheye": False}, "both a pinhole and a fisheye"),
        (SAMPLES["OpenCV stereo"][0], "'M1 640x480', 'M2 640x480'. Choose with --camera"),
        ({"depth": {"K": OTHER}, "color": {"K": K}}, "'depth', 'color'. Choose"),
        (basalt("ds", {"xi": -0.2, "alpha": 0.6}), "double sphere"),
        (KALIBR | {"distortion_model": "fov", "distortion_coeffs": [0.9]}, "field of view"),
        ({"model_type": "MEI", "projection_parameters": {"gamma1": 900, "u0": CX}}, "omnidirectional"),
        ({"MappingCoefficients": [800, 0, 0, 0], "DistortionCenter": [CX, CY]}, "Scaramuzza"),
        (REALSENSE | {"model": 2}, "inverse Brown-Conrady.*--lens-model pinhole"),
        ({"K": K, "lens_distortion": D}, "'lens_distortion' looks like a distortion"),
        ({"camera": {"K": K}, "extra": {"k1": K1}}, "'k1' looks like a distortion"),
        (NAMED | {"xi": 0.9}, "'xi' looks like a distortion"),
        ({"K": K, "D": D, "k1": 0.3}, "k1 is 0.3 here, and -0.21 in the list"),
        (NAMED | RADTAN | {"model": "fisheye"}, "fisheye model has no p1"),
        ({"intrinsics": [0.8, 1.1, 0.5, 0.5]}, "in pixels"),
        ("[LEFT_CAM_HD]\nfx=510,5\nfy=1\n", ":2: fx must hold finite numbers only, with a point"),
        ('{"K": [1], "K": [2]}', "given twice"),
        (pickle.dumps({"K": K}), "a pickle"),
        ("K: [" + "1, " * 700_000 + "]", "the limit is 2,000,000"),
        (json.dumps([{"a": 1}] * 60_000), "limit of 100,000 values"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_unknown_to_opencv_is_refused_with_the_way_out(read, content, cause):
    with pytest.raises(BadInput, match=cause):
        read(content)


def test_each_way_out_works(read):
    assert_is(read({"K": K, "D": FISH} | SIDES, model="fisheye"), FISH)
    assert_is(read(REALSENSE | {"model": 2}, model="pinhole"), D)
    assert_is(read(basalt("kb4", KB), size=(640, 480)), FISH)
    with pytest.raises(BadInput, match="no camera 'top', only: 'LEFT_CAM_HD 1280x720', 'RIGHT"):
        read(ZED, camera="top")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ({"K": K, "D": D[:4]}, "It is read as a pinhole"),
        ({"cam0": EQUIDISTANT, "cam1": KALIBR}, "The first is used"),
        ({"K": K, "image_size": [480, 640]}, "height first"),
    ],
)
def test_what_is_assumed_is_said(read, content, warning):
    said = []
    assert read(content, warn=said.append).matrix[0, 0] == FX
    assert len(said) == 1 and warning in said[0]


ODD = [None, True, -1, 0, 1e308, 10**400, "", "x", "nan", [], [[]], [1, [2]], {}, {"data": None}, [{}], K, D, NAMED]
KEYS = sorted({key for d in DIALECTS.values() for keys in d.terms for key in keys.split("|")} | {"", ".", "K1", "D1"})


def mutate(value, rng):
    if rng.random() < 0.03:
        return rng.choice(ODD)
    if isinstance(value, list):
        return [mutate(item, rng) for item in value if rng.random() > 0.01] if rng.random() < 0.5 else value
    if isinstance(value, dict):
        added = {rng.choice(KEYS): rng.choice(ODD)} if rng.random() < 0.4 else {}
        return {key: mutate(item, rng) for key, item in value.items() if rng.random() > 0.03} | added
    return value


def corrupt(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, piece = (
            rng.randrange(len(data)),
            rng.choice([rng.randbytes(1), b"", *(bytes([c]) for c in b"[]{}<>:,=&*!\n-.e9")]),
        )
        data = data[:at] + piece + data[at + rng.choice([0, 1, 9]) :]
    return data


@pytest.mark.filterwarnings("error")
def test_any_bytes_give_a_usable_lens_or_our_own_error(read, tmp_path):
    rng, trees = random.Random(0), [content for content, *_ in SAMPLES.values() if isinstance(content, dict)]
    np.savez(tmp_path / "a.npz", K=K, D=D)
    texts = [ZED, ENUMERATED, ost("a", K), f"<s><K><data>{FX} {FY} {CX} {CY}</data></K><D>0 0 0 0</D></s>"]
    files = [text.encode() for text in (*texts, *map(yaml.safe_dump, trees[:4]))] + [(tmp_path / "a.npz").read_bytes()]
    lenses = 0
    for _ in range(400):
        for content in (json.dumps(mutate(rng.choice(trees), rng)), corrupt(rng.choice(files), rng)):
            with suppress(BadInput):
                lens = read(content, camera=rng.choice([None, None, "left"]), warn=len)
                assert rays(lens, np.zeros((1, 2))).shape == (1, 3) and np.isfinite(lens.matrix).all()
                lenses += 1
    assert 50 < lenses < 700
