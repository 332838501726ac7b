"""From a camera's terms to its lens."""

import re
from collections.abc import Callable

import numpy as np
from funnelflow.actors.vision.calibration.cameras import Camera
from funnelflow.actors.vision.calibration.dialects import LACKING, MODELS, NEARLY_PINHOLE, OPEN, PREFIXES
from funnelflow.actors.vision.calibration.tree import plain_name
from funnelflow.actors.vision.lens import Lens, Model
from funnelflow.documents import Node, unknown
from funnelflow.runtime import BadInput

ORDER = {
    "pinhole": ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "taux", "tauy"),
    "fisheye": ("k1", "k2", "k3", "k4"),
}
COUNTS = {"pinhole": (4, 5, 8, 12, 14), "fisheye": (4,)}
LARGEST_TANGENTIAL = 0.005  # that is taken for a pinhole's without being told
HOW_TO_CHOOSE = (
    "Say which with --lens-model pinhole or fisheye (in a graph, the camera's lens_model), "
    "or add `distortion_model: plumb_bob` or `equidistant` to the file."
)
Warn = Callable[[str], None]


def make_lens(camera: Camera, chosen: Model | None, warn: Warn) -> Lens:
    stated = _stated_model(camera, chosen)
    if chosen and stated and chosen != stated:
        warn(f"the file says that the lens is a {stated}, and it is read as a {chosen}, as you asked")
    matrix = _matrix(camera)
    model = chosen or stated or _unstated_model(camera, warn)
    matrix, size = _crop_and_bin(camera, matrix, _size(camera, matrix, warn))
    return Lens(matrix, _distortion(camera, model), model == "fisheye", size)


def _coefficients(camera: Camera) -> list[float]:
    return [*camera.terms.get("D", []), *(camera.get(term) for term in ORDER["pinhole"] if term in camera.terms)]


def _stated_model(camera: Camera, chosen: Model | None) -> Model | None:
    if "scaramuzza" in camera.terms:
        raise _lacking(camera.place.node, "Scaramuzza")
    found: dict[Model, Node] = {}
    for role, node in camera.models:
        if role == "fisheye":
            is_set = plain_name(node.value) not in ("0", "00", "false", "no", "off", "none")
            found["fisheye" if is_set else "pinhole"] = node
        elif model := _named_model(camera, role, node, chosen):
            found[model] = node
            if "D" not in camera.terms and not _coefficients(camera):
                raise BadInput(node.where, "there is a model but no distortion coefficients. Add them, as `D: [...]`.")
    if len(found) > 1 and not chosen:
        raise BadInput(found["fisheye"].where, f"it calls the lens both a pinhole and a fisheye. {HOW_TO_CHOOSE}")
    return next(iter(found), None)


def _named_model(camera: Camera, role: str, node: Node, chosen: Model | None) -> Model | None:
    numbered = {str(number): name for number, name in enumerate(camera.dialect.numbered_models)}
    written = node.plain()
    text = str(written[0] if isinstance(written, list) and len(written) == 1 else written)
    name = re.sub(PREFIXES, "", plain_name(numbered.get(text, text)))

    def among(table: dict[str, str]) -> str | None:
        return next((meaning for meaning, names in table.items() if name in names.split()), None)

    if model := among(MODELS):
        return "fisheye" if model == "fisheye" else "pinhole"
    if nearly := among(NEARLY_PINHOLE):
        if any(_coefficients(camera)) and chosen != "pinhole":
            raise BadInput(
                node.where,
                f"its model is {nearly}, which OpenCV lacks. A D400's colour camera is close to a pinhole with the "
                "same coefficients: to read it so, give --lens-model pinhole (in a graph, the camera's lens_model). "
                "Otherwise calibrate it with OpenCV or ROS.",
            )
        return "pinhole"
    if lacking := among(LACKING):
        raise _lacking(node, lacking)
    if role == "model" and name and name not in OPEN.split():
        choices = ("plumb_bob", "rational_polynomial", "radtan", "equidistant", "none")
        raise BadInput(node.where, unknown("distortion model", text[:60], choices))
    return None


def _lacking(node: Node, model: str) -> BadInput:
    return BadInput(
        node.where,
        f"its model is the {model} one, which OpenCV lacks, so it is not supported. "
        "Calibrate again as a pinhole (plumb-bob or rational) or as a fisheye (equidistant, Kannala-Brandt).",
    )


def _unstated_model(camera: Camera, warn: Warn) -> Model:
    """OpenCV's two models can both have four coefficients, and its files need not say which is meant."""
    four = "it has four coefficients and names no model, so the lens may be a pinhole or a fisheye."
    terms = camera.terms
    if camera.dialect.is_fisheye:
        return "fisheye"
    if "k4" in terms and not {"p1", "k5"} & terms.keys() and any(_coefficients(camera)):
        raise BadInput(camera.where("k4"), f"{four} {HOW_TO_CHOOSE}")
    if len(listed := terms.get("D", np.zeros(0))) == 4 and listed.any():
        if np.abs(listed[2:]).max() > LARGEST_TANGENTIAL:
            raise BadInput(camera.where("D"), f"{four} The last two are large for a pinhole. {HOW_TO_CHOOSE}")
        warn(f"{four} It is read as a pinhole, which is wrong if cv2.fisheye made it. {HOW_TO_CHOOSE}")
    return "pinhole"


def _matrix(camera: Camera) -> np.ndarray:
    get, k = camera.get, camera.terms.get("K")
    if k is None and {"fx", "cx", "cy"} <= camera.terms.keys():
        k = np.array([get("fx"), get("fy", get("fx") * get("aspect", 1)), get("cx"), get("cy")])
    if k is not None and len(k) == 4:
        k = np.array([k[0], get("skew") + get("shear") * k[0], k[2], 0, k[1], k[3], 0, 0, 1])
    matrix = k.reshape(3, 3).copy() if k is not None and len(k) == 9 else np.zeros((3, 3))
    if matrix[2, :2].any():  # MATLAB's old form and Open3D's are both transposed
        matrix = matrix.T.copy()
    if matrix[2].tolist() != [0, 0, 1] or matrix[1, 0] or min(matrix[0, 0], matrix[1, 1]) < 5:
        raise BadInput(
            camera.where("K", "fx"),
            "the camera matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], in pixels. Was the camera calibrated?",
        )
    matrix[:2, 2] -= camera.dialect.first_pixel
    return matrix


def _distortion(camera: Camera, model: Model) -> np.ndarray:
    order, counts, listed = ORDER[model], COUNTS[model], camera.terms.get("D", np.zeros(0))
    if model == "fisheye" and not listed[4:].any():
        listed = listed[:4]
    if len(listed) and len(listed) not in counts:
        raise BadInput(camera.where("D"), f"the distortion has {len(listed)} coefficients, not one of {counts}")
    values = dict(zip(order, listed.tolist(), strict=False))
    for term in (*ORDER["pinhole"], "codx", "cody"):
        if not (value := camera.get(term)):
            continue
        if term not in order:
            raise BadInput(camera.where(term), f"OpenCV's {model} model has no {term}. Check the model that is named.")
        if not np.isclose(values.setdefault(term, value), value, rtol=1e-3):
            raise BadInput(camera.where(term), f"{term} is {value:g} here, and {values[term]:g} in the list. Keep one.")
    count = next(count for count in counts if values.keys() <= set(order[:count]))
    return np.array([values.get(term, 0.0) for term in order[:count]])


def _size(camera: Camera, matrix: np.ndarray, warn: Warn) -> tuple[int, int] | None:
    """Scripts often save an image's shape, which has the height first. The principal point shows it."""
    if (size := camera.size) is None or camera.has_named_sides:
        return size
    as_given, swapped = (np.abs(2 * matrix[:2, 2] / sides - 1).max() for sides in (size, size[::-1]))
    if as_given > max(0.15, 2 * swapped):
        warn(f"the image size {list(size)} is read with the height first, which is what the principal point fits")
        return size[1], size[0]
    return size


def _crop_and_bin(
    camera: Camera, matrix: np.ndarray, size: tuple[int, int] | None
) -> tuple[np.ndarray, tuple[int, int] | None]:
    """ROS gives the whole sensor's matrix, and a region of interest in the sensor's pixels. Zeros mean neither."""
    binning = np.array([camera.get("binning_x") or 1, camera.get("binning_y") or 1])
    corner = np.array([camera.get("roi_x"), camera.get("roi_y")])
    region = np.array([camera.get("roi_width"), camera.get("roi_height")])
    if binning.min() < 1 or min(*corner, *region) < 0:
        raise BadInput(camera.where("binning_x", "roi_x"), "the binning and the roi must not be negative or fractions")
    matrix[:2, 2] -= corner
    matrix[:2] /= binning[:, None]
    sides = region if region.all() else size
    return matrix, None if sides is None else (int(sides[0] // binning[0]), int(sides[1] // binning[1]))
