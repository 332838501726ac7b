"""track, tag and calibrate."""

import time
from collections import Counter
from contextlib import closing
from math import degrees
from pathlib import Path
from typing import Annotated, Any

import typer

from ...runtime.problems import BadInput, Refused
from .output import Force, Json, brief, check_writable, conclude, new_file, say

Picture = Annotated[str, typer.Argument(help="An image, a video, or a camera's number or device.")]
Calibration = Annotated[Path, typer.Option(help="The camera's intrinsics: OpenCV, ROS or Kalibr.")]
Dictionary = Annotated[str, typer.Option(metavar="DICT_...", help="The tag's family, by OpenCV's name.")]
TagSize = Annotated[float, typer.Option(metavar="METRES", help="The side of the black square.")]
TagId = Annotated[int, typer.Option("--id", help="Which tag of the dictionary.")]
Out = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
WARM_UP, PATIENCE = 10, 5.0  # frames in which a camera finds its exposure, and seconds to wait for each


def _check_tag(dictionary: str, size: float) -> None:
    from ...actors.vision.tags import check_size, get_dictionary

    for option, check, value in (("--dictionary", get_dictionary, dictionary), ("--tag-size", check_size, size)):
        try:
            check(value)  # pyright: ignore[reportArgumentType]
        except ValueError as error:
            raise BadInput(option, str(error)) from None


def _look(image: str, calibration: Path, dictionary: str, size: float) -> tuple[Any, list[Any], str]:
    """The lens, the tags, and advice if there are none."""
    from ...actors.vision.calibration import read_calibration
    from ...actors.vision.tags import advise_dictionary, find_tags

    _check_tag(dictionary, size)
    lens = read_calibration(calibration)
    pixels = _picture(image, lens.size)
    if mismatch := lens.mismatch(pixels):
        raise BadInput(calibration, mismatch)
    tags = sorted(find_tags(pixels, dictionary), key=lambda tag: tag.id)
    return (
        lens,
        tags,
        "" if tags else f"no tag of {dictionary} is in {image}. {advise_dictionary(pixels, dictionary)}",
    )


def track(
    image: Picture,
    calibration: Calibration,
    dictionary: Dictionary = "DICT_4X4_50",
    tag_size: TagSize = 0.03,
    as_json: Json = False,
) -> None:
    """Find the tags in an image, and their positions in the camera's frame."""
    from ...actors.vision.pose import free_pose

    lens, tags, advice = _look(image, calibration, dictionary, tag_size)
    warnings, found = [advice] if advice else [], []
    for tag_id, count in Counter(tag.id for tag in tags).items():
        if count > 1:
            warnings.append(f"{count} tags have the id {tag_id}, so a tracker cannot tell which is meant")
    for tag in tags:
        if pose := free_pose(lens, tag.corners, tag_size):
            found.append({"id": tag.id, "corners": tag.corners, "position": pose[1], "rotation": pose[0]})
        else:
            warnings.append(f"tag {tag.id} has no valid pose")
    for warning in warnings:
        say(warning)
    lines = [
        f"tag {t['id']} at {brief(t['position'].round(4))} m, corners {brief(t['corners'].round(1))}" for t in found
    ]
    conclude(as_json, {"tags": found, "warnings": warnings}, "\n".join(lines), ok=bool(found))


def tag(
    output: Out = Path("tag.pdf"),
    dictionary: Dictionary = "DICT_4X4_50",
    tag_id: TagId = 0,
    tag_size: TagSize = 0.03,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a tag as a PDF that prints at true size."""
    from ...actors.vision.printing import tag_pdf

    _check_tag(dictionary, tag_size)
    if output.suffix.lower() != ".pdf":
        raise BadInput(output, "only a PDF keeps its size in print. Give a name that ends in .pdf.")
    try:
        document = tag_pdf(dictionary, tag_id, tag_size)
    except ValueError as error:
        raise BadInput("--id", str(error)) from None
    with new_file(output, force) as file:
        file.write(document)
    text = f"wrote {output}. Print it at 100%, and check that the black square is {1000 * tag_size:g} mm."
    conclude(as_json, {"file": str(output)}, text)


def calibrate(
    source: Picture,
    calibration: Calibration,
    tag_size: TagSize,
    at: Annotated[
        tuple[float, float, float], typer.Option(metavar="X Y Z", help="The tag's centre, in the task frame.")
    ],
    flat: Annotated[
        bool, typer.Option("--flat", help="It lies on the table, top away from the camera, and does not stand.")
    ] = False,
    dictionary: Dictionary = "DICT_4X4_50",
    tag_id: TagId = 0,
    output: Out = Path("camera-pose.yaml"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the camera's pose over the table, from a tag at a known place."""
    import numpy as np

    from ...actors.vision.camera_pose import FLAT, UPRIGHT, locate_camera

    if not np.abs(at).max() < 2:
        raise BadInput("--at", f"the place is in metres, so {list(at)} is in the wrong unit")
    check_writable(output, force)
    lens, tags, advice = _look(source, calibration, dictionary, tag_size)
    ours = [tag for tag in tags if tag.id == tag_id]
    if len(ours) > 1:
        raise Refused(f"{len(ours)} tags have the id {tag_id}. Cover all but the one at the known place.")
    if not ours:
        raise Refused(advice or f"tag {tag_id} is not in view, only {[tag.id for tag in tags]}. Give --id.")
    pose, misfit, doubt = locate_camera(lens, ours[0].corners, tag_size, np.array(at), FLAT if flat else UPRIGHT)
    with new_file(output, force, text=True) as file:
        file.write(pose.to_yaml())
    distance = float(np.linalg.norm(np.subtract(pose.position, at)))
    conclude(
        as_json,
        vars(pose) | {"distance": distance, "misfit_px": misfit, "doubt_deg": degrees(doubt)},
        f"wrote {output}. The camera is at {brief(np.round(pose.position, 3))} m, "
        f"and its direction is known to {degrees(doubt):.1f}°.\n"
        f"It should be {distance:.3f} m from the tag. If a tape measure disagrees, --tag-size is wrong.",
    )


def _picture(name: str, size: tuple[int, int] | None) -> Any:
    """An image, or a frame of any other source."""
    from ...actors.vision.sources import is_device, open_source

    source = int(name) if name.isdecimal() else Path(name).absolute()
    with closing(open_source(source, size, None, loop=True)) as frames:
        wanted, give_up = WARM_UP if is_device(source) else 1, time.monotonic() + PATIENCE
        while time.monotonic() < give_up:
            if shot := frames.newest(time.monotonic()):
                wanted, give_up = wanted - 1, time.monotonic() + PATIENCE
                if not wanted:
                    return shot[1]
            time.sleep(0.005)
        raise BadInput(None, frames.trouble or f"the camera {name} sends no frames. Is it plugged in?")
