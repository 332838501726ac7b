"""track, tag and calibrate."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from math import degrees
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ...runtime.problems import BadInput, Refused
from .output import Force, Json, brief, check_writable, conclude, new_file, say

Picture = Annotated[str, typer.Argument(help="An image, a folder of them, a video, or a camera's number or device.")]
Calibration = Annotated[Path, typer.Option(help="The camera's intrinsics, as any usual tool writes them.")]
CameraName = Annotated[str | None, typer.Option(metavar="NAME", help="Which camera, if the calibration has several.")]
LensModel = Annotated[Literal["pinhole", "fisheye"] | None, typer.Option(help="If the calibration does not say.")]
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


def _open(
    name: str, calibration: Path, camera: str | None, model: Any, warnings: list[str]
) -> tuple[Any, Iterator[tuple[float, Any]], int]:
    """The lens, each frame with its time, and how many frames there should be. Of a live camera there is one."""
    from ...actors.vision.calibration import read_calibration
    from ...actors.vision.sources import every_frame, is_device, open_stored

    source = int(name) if name.isdecimal() else Path(name).absolute()
    if isinstance(source, int) or is_device(source):
        lens = read_calibration(calibration, camera, model, warn=warnings.append)
        shots, length = iter([(0.0, _snapshot(source, lens.size))]), 1
    else:
        stored = open_stored(source)
        first = next(rest := every_frame(stored))
        lens = read_calibration(calibration, camera, model, first[1].shape[::-1], warnings.append)
        shots, length = chain([first], rest), stored.stated_length
    for line in (f"lens: {lens.describe()}", *warnings):
        say(line)

    def checked() -> Iterator[tuple[float, Any]]:
        for shot in shots:
            if mismatch := lens.mismatch(shot[1]):
                raise BadInput(calibration, mismatch)
            yield shot

    return lens, checked(), length


def _no_tag(name: str, image: Any, dictionary: str) -> str:
    from ...actors.vision.tags import advise_dictionary

    return f"no tag of {dictionary} is in {name}. {advise_dictionary(image, dictionary)}"


def _locate(image: Any, lens: Any, dictionary: str, size: float, problems: dict[str, None]) -> list[dict[str, Any]]:
    from ...actors.vision.pose import free_pose
    from ...actors.vision.tags import find_tags

    tags, found = sorted(find_tags(image, dictionary), key=lambda tag: tag.id), []
    for tag_id, count in Counter(tag.id for tag in tags).items():
        if count > 1:
            problems[f"{count} tags have the id {tag_id}, so a tracker cannot tell which is meant"] = None
    for tag in tags:
        if pose := free_pose(lens, tag.corners, size):
            found.append({"id": tag.id, "corners": tag.corners, "position": pose[1], "rotation": pose[0]})
        else:
            problems[f"tag {tag.id} has no valid pose"] = None
    return found


def _describe(tag: dict[str, Any]) -> str:
    return f"tag {tag['id']} at {brief(tag['position'].round(4))} m, corners {brief(tag['corners'].round(1))}"


def track(
    image: Picture,
    calibration: Calibration,
    dictionary: Dictionary = "DICT_4X4_50",
    tag_size: TagSize = 0.03,
    as_json: Json = False,
    camera: CameraName = None,
    lens_model: LensModel = None,
) -> None:
    """Find the tags in an image or in every frame of a video, and their positions in the camera's frame."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    _check_tag(dictionary, tag_size)
    warnings: list[str] = []
    lens, shots, length = _open(image, calibration, camera, lens_model, warnings)
    frames, problems, sample = [], {}, None
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=length == 1) as bar:
        for number, (seconds, pixels) in enumerate(bar.track(shots, total=length or None, description="frames")):
            sample = pixels if number <= length // 2 else sample
            tags = _locate(pixels, lens, dictionary, tag_size, problems)
            frames.append({"frame": number, "time": seconds, "tags": tags})
    seen = [frame for frame in frames if frame["tags"]]
    if not seen and not problems:
        problems[_no_tag(image, sample, dictionary)] = None
    if len(frames) < 0.98 * length - 1:  # a header's count may be an estimate
        problems[f"only {len(frames)} of its {length} frames could be read. Is the file cut short?"] = None
    for problem in problems:
        say(problem)

    first = seen[0]["tags"] if seen else []
    answer = {"tags": first, "warnings": [*warnings, *problems], "lens": vars(lens)}
    lines = list(map(_describe, first))
    if len(frames) > 1:
        answer["frames"] = frames
        lines = [f"frame {f['frame']}, {f['time']:.3f} s: {_describe(tag)}" for f in seen for tag in f["tags"]]
        lines.append(f"{len(seen)} of {len(frames)} frames have a tag")
    conclude(as_json, answer, "\n".join(lines), ok=bool(seen))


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
    camera: CameraName = None,
    lens_model: LensModel = None,
    top: Annotated[
        bool, typer.Option("--top", help="For a `top` scene: z is up, and the tag lies with its top along y.")
    ] = False,
) -> None:
    """Find the camera's pose over the table, from a tag at a known place."""
    import numpy as np

    from ...actors.vision.camera_pose import FLAT, UPRIGHT, locate_camera
    from ...actors.vision.tags import find_tags

    if not np.abs(at).max() < 2:
        raise BadInput("--at", f"the place is in metres, so {list(at)} is in the wrong unit")
    check_writable(output, force)
    _check_tag(dictionary, tag_size)
    lens, shots, _ = _open(source, calibration, camera, lens_model, [])
    tags = find_tags(image := next(shots)[1], dictionary)
    if not tags:
        raise Refused(_no_tag(source, image, dictionary))
    ours = [tag for tag in tags if tag.id == tag_id]
    if len(ours) > 1:
        raise Refused(f"{len(ours)} tags have the id {tag_id}. Cover all but the one at the known place.")
    if not ours:
        raise Refused(f"tag {tag_id} is not in view, only {sorted(tag.id for tag in tags)}. Give --id.")
    axes = FLAT if flat and not top else UPRIGHT
    pose, misfit, doubt = locate_camera(lens, ours[0].corners, tag_size, np.array(at), axes, top)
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


def _snapshot(device: int | Path, size: tuple[int, int] | None) -> Any:
    from ...actors.vision.sources import open_source

    with closing(open_source(device, size, None, loop=False)) as frames:
        wanted, give_up = WARM_UP, time.monotonic() + PATIENCE
        while time.monotonic() < give_up:
            if shot := frames.newest(time.monotonic()):
                assert not isinstance(shot[1], bytes)
                wanted, give_up = wanted - 1, time.monotonic() + PATIENCE
                if wanted <= 0 and frames.pace:
                    say(str(frames.pace))
                    return shot[1]
            time.sleep(0.005)
        raise BadInput(None, frames.trouble or f"the camera {device} sends no frames. Is it plugged in?")
