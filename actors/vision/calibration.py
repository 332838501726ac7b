"""Reading camera calibrations: OpenCV's YAML, XML and JSON, ROS `camera_info`, and Kalibr."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...runtime.documents import Node, parse_yaml, read_bytes, read_text
from ...runtime.problems import BadInput, Where, unknown
from .lens import Lens

# Keys are compared in lower case, without underscores.
MATRIX = ("cameramatrix", "k", "intrinsicmatrix", "mtx", "intrinsics")
DISTORTION = ("distortioncoefficients", "distcoeffs", "distortioncoeffs", "distortion", "dist", "d")
FISHEYE = ("equidistant", "equi", "fisheye")
RADIAL = ("plumb_bob", "rational_polynomial", "radtan", "none", "")


def read_calibration(path: Path) -> Lens:
    try:
        text = read_text(path)
    except BadInput:  # OpenCV dates its files in the locale's code page, and all that counts here is ASCII
        text = read_bytes(path).decode("ascii", "replace").replace("\r\n", "\n")
    if text.lstrip().startswith("<"):
        root = _parse_xml(text, path)
    else:  # OpenCV's first line is no valid YAML, nor are the tabs of JSON. A ROS echo repeats itself.
        text = re.sub(r"^\s*%YAML.*", "", text, flags=re.MULTILINE)
        if first := re.search(r"^\s*\w+:.*?(?=^---\s*$)", text, flags=re.MULTILINE | re.DOTALL):
            text = text[: first.end()]
        root = parse_yaml(text.replace("\t", " ") if text.lstrip().startswith("{") else text, path)
    camera = _find_camera(root)
    if camera is None:
        raise BadInput(
            path,
            "it holds no intrinsics (camera_matrix, K or intrinsics). Extrinsics alone are not enough: "
            "give the file that OpenCV, ROS or Kalibr wrote when the lens was calibrated.",
        )
    if (model := camera.get("cameramodel")) and _name(model) != "pinhole":
        raise BadInput(model.where, f"the camera model {model.plain()!r} is not supported. Calibrate as pinhole.")
    fisheye = _is_fisheye(camera)
    return Lens(_matrix(camera), _distortion(camera, fisheye), fisheye, _size(camera))


def _parse_xml(text: str, path: Path) -> Node:
    def convert(element: ElementTree.Element) -> Any:
        words = (element.text or "").replace('"', "").split()
        return {child.tag: convert(child) for child in element} or (words[0] if len(words) == 1 else words)

    try:
        return Node.of(convert(ElementTree.fromstring(text.strip())), Where(path))
    except ElementTree.ParseError as error:
        raise BadInput(Where(path, error.position[0]), f"not valid XML: {error}. Save it again.") from None


def _find_camera(node: Node) -> dict[str, Node] | None:
    """The first mapping with intrinsics in it: Kalibr's cam0, for one."""
    if not isinstance(node.value, dict):
        return None
    entries = {key.lower().replace("_", ""): item for key, item in node.value.items()}
    if _first(entries, MATRIX):
        return entries
    return next(filter(None, map(_find_camera, entries.values())), None)


def _first(camera: dict[str, Node], keys: tuple[str, ...]) -> Node | None:
    return next((camera[key] for key in keys if key in camera), None)


def _name(node: Node) -> str:
    return str(node.value).lower()


def _numbers(node: Node, what: str) -> np.ndarray:
    value = node.plain()
    try:
        numbers = np.array(value["data"] if isinstance(value, dict) else value, dtype=float).ravel()
        if np.isfinite(numbers).all():
            return numbers
    except (KeyError, TypeError, ValueError):
        pass
    raise BadInput(node.where, f"{what} must hold finite numbers only, with a point for decimals")


def _matrix(camera: dict[str, Node]) -> np.ndarray:
    node = _first(camera, MATRIX)
    assert node is not None
    k = _numbers(node, "the camera matrix")
    if len(k) == 4:  # Kalibr's fx, fy, cx, cy
        k = np.array([k[0], 0, k[2], 0, k[1], k[3], 0, 0, 1])
    if len(k) != 9 or min(k[0], k[4]) <= 0 or list(k[6:]) != [0, 0, 1]:
        raise BadInput(
            node.where, "the camera matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1]. Was the camera calibrated?"
        )
    return k.reshape(3, 3)


def _is_fisheye(camera: dict[str, Node]) -> bool:
    if flag := camera.get("fisheyemodel"):
        return flag.value not in (0, "0")
    model = camera.get("distortionmodel")
    if model and _name(model) not in FISHEYE + RADIAL:
        raise BadInput(model.where, unknown("distortion model", model.plain(), RADIAL[:-1] + FISHEYE))
    return bool(model and _name(model) in FISHEYE)


def _distortion(camera: dict[str, Node], fisheye: bool) -> np.ndarray:
    # Scripts name it as they like, and to overlook it would bend every pose.
    node = _first(camera, (*DISTORTION, *(key for key in camera if re.fullmatch(r"dist\w*(coef\w*|params)", key))))
    if node is None and (model := camera.get("distortionmodel")) and _name(model) not in ("none", ""):
        raise BadInput(model.where, "there is a model but no distortion coefficients. Add them, as `D: [...]`.")
    if node is None or not len(values := _numbers(node, "the distortion")):
        return np.zeros(4)
    counts = (4,) if fisheye else (4, 5, 8, 12, 14)
    if fisheye and not values[4:].any():
        values = values[:4]
    if len(values) not in counts:
        raise BadInput(node.where, f"the distortion has {len(values)} coefficients, not one of {counts}")
    return values


def _size(camera: dict[str, Node]) -> tuple[int, int] | None:
    both = _first(camera, ("resolution", "cameraresolution", "imagesize"))
    sides = [_first(camera, (f"image{side}", side)) for side in ("width", "height")]
    size = [value for node in ([both] if both else sides) if node for value in _numbers(node, "the image size")]
    return (int(size[0]), int(size[1])) if len(size) == 2 and min(size) > 0 else None
