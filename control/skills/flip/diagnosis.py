"""A lab's errors in words, and the measurement to redo for each."""

from math import degrees, radians
from typing import NamedTuple

import numpy as np

from ...shapes.section import Section
from .lab_model import ErrorFilter, Errors, usual_errors

CAMERA = "Find the camera's pose again, with `funnelflow calibrate`."
CAMERA_MOVES = f"Check that neither the camera nor the tag can move. {CAMERA}"
LENS = "Calibrate the lens again, and check the z of tags.tag_at."
TAG = "Measure the tag's place on the object again, for tags.tag_at."
ANGLE = "Lay the object flat side up, or measure the tag's angle on it again."
ARM = "Measure the robot's origin and the length of its tool again."
OBJECT = "Measure the object again, for the graph's `radius` or `shape`."

WORST_ANGLE, WORST_HEIGHT = radians(15), 0.04  # of the object at rest
SUSPECT, PAST_MENDING = 3.0, 7.0  # times the usual error


class Meaning(NamedTuple):
    words: str
    unit: str
    redo: str


MEANINGS = {
    "camera_x": Meaning("the camera's view is shifted along x", "mm", CAMERA),
    "camera_y": Meaning("the camera's view is shifted along y", "mm", CAMERA),
    "camera_roll": Meaning("the camera's view is turned", "°", CAMERA),
    "scale_x": Meaning("the camera's view is stretched along x", "%", LENS),
    "scale_y": Meaning("the camera's view is stretched along y", "%", LENS),
    "tag_x": Meaning("the tag is off along the flat face", "mm", TAG),
    "tag_y": Meaning("the tag is off towards the flat face", "mm", TAG),
    "tag_angle": Meaning("the tag is turned", "°", ANGLE),
    "table": Meaning("the table is higher than the robot takes it to be", "mm", ARM),
    "radius": Meaning("the object's radius is off", "mm", OBJECT),
    "depth": Meaning("the object is deeper than planned", "mm", OBJECT),
}
PER_SI_UNIT = {"mm": 1000.0, "°": degrees(1), "%": 100.0}


def amount(name: str, value: float, doubt: float) -> str:
    unit = MEANINGS[name].unit
    scale, space = PER_SI_UNIT[unit], " " * (unit == "mm")
    return f"{scale * value:+.1f} ± {scale * doubt:.1f}{space}{unit}"


def describe(errors: ErrorFilter, name: str) -> str:
    k = Errors._fields.index(name)
    return f"{MEANINGS[name].words} by {amount(name, errors.mean[k], errors.doubts[k])}"


def plain_errors(errors: ErrorFilter) -> list[str]:
    """Those that stand out from their own doubt."""
    pairs = zip(Errors._fields, errors.mean, errors.doubts, strict=True)
    return [describe(errors, name) for name, value, doubt in pairs if name in MEANINGS and abs(value) > 2 * doubt]


def fault_at_rest(pose: np.ndarray, section: Section) -> str:
    if abs(turn := pose[2] - section.rest) > WORST_ANGLE:
        return f"at rest, the object is seen turned by {degrees(turn):.0f}°. {ANGLE}"
    if abs(height := pose[1] - section.height) > WORST_HEIGHT:
        return (
            f"at rest, the object is seen {1000 * abs(height):.0f} mm too {'high' if height > 0 else 'low'}. {CAMERA}"
        )
    return ""


def fault_in(errors: ErrorFilter) -> str:
    name, size = _most_unusual(errors)
    return f"{describe(errors, name)}, which is past mending. {MEANINGS[name].redo}" if size > PAST_MENDING else ""


def suspect(errors: ErrorFilter) -> str:
    name, size = _most_unusual(errors)
    return f"Most suspect: {describe(errors, name)}. {MEANINGS[name].redo}" if size > SUSPECT else ""


def _most_unusual(errors: ErrorFilter) -> tuple[str, float]:
    sizes = dict(
        zip(Errors._fields, np.abs(errors.mean / usual_errors(errors.section.half_width)).tolist(), strict=True)
    )
    name = max(MEANINGS, key=sizes.__getitem__)
    return name, sizes[name]
