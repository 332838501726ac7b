"""track."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from ...runtime.problems import BadInput
from .output import Json, brief, conclude, say

Calibration = Annotated[Path, typer.Option(help="The camera's intrinsics: OpenCV, ROS or Kalibr.")]
Dictionary = Annotated[str, typer.Option(metavar="DICT_...", help="The tag's family, by OpenCV's name.")]
TagSize = Annotated[float, typer.Option(metavar="METRES", help="The side of the black square.")]


def _check_tag(dictionary: str, size: float) -> None:
    from ...actors.vision.tags import check_size, get_dictionary

    for option, check, value in (
        ("--dictionary", get_dictionary, dictionary),
        ("--tag-size", check_size, size),
    ):
        try:
            check(value)  # pyright: ignore[reportArgumentType]
        except ValueError as error:
            raise BadInput(option, str(error)) from None


def _look(image: Path, calibration: Path, dictionary: str, size: float) -> tuple[Any, list[Any], str]:
    """The lens, the tags, and advice if there are none."""
    from ...actors.vision.calibration import read_calibration
    from ...actors.vision.tags import advise_dictionary, find_tags, read_image

    _check_tag(dictionary, size)
    lens, pixels = read_calibration(calibration), read_image(image)
    if mismatch := lens.mismatch(pixels):
        raise BadInput(calibration, mismatch)
    tags = sorted(find_tags(pixels, dictionary), key=lambda tag: tag.id)
    return (
        lens,
        tags,
        "" if tags else f"no tag of {dictionary} is in {image}. {advise_dictionary(pixels, dictionary)}",
    )


def track(
    image: Path,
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
        f"tag {t['id']} at {brief(t['position'].round(4))} m, corners {brief(t['corners'].round(1))}"
        for t in found
    ]
    conclude(as_json, {"tags": found, "warnings": warnings}, "\n".join(lines), ok=bool(found))
