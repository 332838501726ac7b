"""Reading a lens from the calibration file of any of the usual tools. `dialects` lists them."""

import logging
import re
from pathlib import Path

from funnelflow.actors.vision.calibration.cameras import Camera, check_nothing_is_ignored, find_cameras
from funnelflow.actors.vision.calibration.formats import read_tree
from funnelflow.actors.vision.calibration.terms import Warn, make_lens
from funnelflow.actors.vision.lens import Lens, Model
from funnelflow.runtime import BadInput

LOG = logging.getLogger(__name__)
HOW_TO_CHOOSE = "Choose with --camera NAME (in a graph, the camera's calibration_camera)."


def read_calibration(
    path: Path,
    camera: str | None = None,
    model: Model | None = None,
    size: tuple[int, int] | None = None,
    warn: Warn = LOG.warning,
) -> Lens:
    """`camera` is some words of a camera's name. Of several cameras, those of another `size` are ruled out."""

    def tell(text: str) -> None:
        warn(f"{path}: {text}")

    cameras = find_cameras(read_tree(path))
    if not cameras:
        raise BadInput(
            path,
            "it holds no intrinsics (camera_matrix, K, intrinsics, or fx and fy). Extrinsics alone are not enough: "
            "give the file that was written when the lens was calibrated.",
        )
    left = _named(cameras, camera, path) if camera else cameras
    left = [each for each in left if not size or not each.size or sorted(each.size) == sorted(size)] or left
    if len(left) > 1:
        _refuse_if_none_is_usable(left, model)
        if left[0].place.path != ("cam0",):  # which is Kalibr's reference camera
            raise BadInput(path, f"it holds several cameras: {_list(left)}. {HOW_TO_CHOOSE}")
        tell(f"it holds several cameras: {_list(left)}. The first is used. {HOW_TO_CHOOSE}")
    elif len(cameras) > 1 and not camera:
        tell(f"of its cameras, {left[0].label} is used, since no other has the image's size")
    lens = make_lens(left[0], model, tell)
    check_nothing_is_ignored(left[0], cameras)
    return lens


def _named(cameras: list[Camera], wanted: str, path: Path) -> list[Camera]:
    def words(text: str) -> set[str]:
        return set(re.findall(r"[a-z0-9]+", text.lower().replace("colour", "color").replace("×", "x")))

    if found := [camera for camera in cameras if words(wanted) <= words(camera.label)]:
        return found
    raise BadInput(path, f"it has no camera {wanted!r}, only: {_list(cameras)}. {HOW_TO_CHOOSE}")


def _refuse_if_none_is_usable(cameras: list[Camera], model: Model | None) -> None:
    """So that nobody is asked to choose between cameras that would each be refused."""
    errors = []
    for camera in cameras:
        try:
            make_lens(camera, model, lambda _: None)
            return
        except BadInput as error:
            errors.append(error)
    raise errors[0]


def _list(cameras: list[Camera]) -> str:
    labels = [repr(camera.label[:60] or "unnamed") for camera in cameras[:12]]
    return ", ".join(labels) + (f" and {len(cameras) - 12} more" if len(cameras) > 12 else "")
