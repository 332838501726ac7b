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

WORST_ANGLE = radians(15)  # by which the object at rest may be seen turned,
WORST_HEIGHT = 0.04  # and too high or too low
SUSPECT = 3.0  # an error that is so many times the usual is named when the tracker gives up,
PAST_MENDING = 7.0  # and one that is so many times makes it give up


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


def amount(name: str, value: float, deviation: float) -> str:
    unit = MEANINGS[name].unit
    scale = PER_SI_UNIT[unit]
    space = " " if unit == "mm" else ""
    return f"{scale * value:+.1f} ± {scale * deviation:.1f}{space}{unit}"


def describe(errors: ErrorFilter, name: str) -> str:
    k = Errors._fields.index(name)
    return f"{MEANINGS[name].words} by {amount(name, errors.mean[k], errors.deviations[k])}"


def plain_errors(errors: ErrorFilter) -> list[str]:
    """Describe the errors that are over two of their own standard deviations."""
    pairs = zip(Errors._fields, errors.mean, errors.deviations, strict=True)
    plain = [name for name, value, deviation in pairs if name in MEANINGS and abs(value) > 2 * deviation]
    return [describe(errors, name) for name in plain]


def fault_at_rest(pose: np.ndarray, section: Section) -> str:
    """Return why no calibration can begin from this pose at rest, or nothing if one can."""
    _, y, theta = pose
    turn = theta - section.rest
    height = y - section.height
    if abs(turn) > WORST_ANGLE:
        return f"at rest, the object is seen turned by {degrees(turn):.0f}°. {ANGLE}"
    if abs(height) > WORST_HEIGHT:
        side = "high" if height > 0 else "low"
        return f"at rest, the object is seen {1000 * abs(height):.0f} mm too {side}. {CAMERA}"
    return ""


def fault_in(errors: ErrorFilter) -> str:
    name, size = _most_unusual(errors)
    return f"{describe(errors, name)}, which is past mending. {MEANINGS[name].redo}" if size > PAST_MENDING else ""


def suspect(errors: ErrorFilter) -> str:
    name, size = _most_unusual(errors)
    return f"Most suspect: {describe(errors, name)}. {MEANINGS[name].redo}" if size > SUSPECT else ""


def _most_unusual(errors: ErrorFilter) -> tuple[str, float]:
    """Return the name of the error that is most times the usual, and how many times that is."""
    ratios = np.abs(errors.mean / usual_errors(errors.section.half_width))
    sizes = dict(zip(Errors._fields, ratios.tolist(), strict=True))
    name = max(MEANINGS, key=sizes.__getitem__)
    return name, sizes[name]
