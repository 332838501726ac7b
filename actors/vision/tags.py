"""Finding square tags in an image. `funnelflow track` and the `tags` actor both use this."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from funnelflow.actors.vision.opencv import cv2
from funnelflow.documents import unknown

DICTIONARIES = [name for name in dir(cv2.aruco) if name.startswith("DICT_")]


@dataclass(frozen=True)
class Tag:
    id: int
    corners: np.ndarray  # pixels, clockwise from the tag's own top left


def get_dictionary(name: str) -> Any:
    if name not in DICTIONARIES:
        raise ValueError(unknown("dictionary", name, DICTIONARIES))
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))


def check_size(metres: float) -> None:
    if not 0.002 <= metres <= 0.9:
        raise ValueError(f"a tag's size is in metres, so {metres:g} is in the wrong unit. For 30 mm write 0.03.")


def draw_tag(dictionary: str, tag_id: int, cell_pixels: int) -> tuple[np.ndarray, int]:
    """The tag with a white margin of one cell, and the number of cells across its black square."""
    codes = get_dictionary(dictionary)
    if not 0 <= tag_id < len(codes.bytesList):
        raise ValueError(f"{dictionary} has the ids 0 to {len(codes.bytesList) - 1}, not {tag_id}")
    cells = codes.markerSize + 2
    square = cv2.aruco.generateImageMarker(codes, tag_id, cells * cell_pixels)
    return np.pad(square, cell_pixels, constant_values=255), cells


def find_tags(image: np.ndarray, dictionary: str) -> list[Tag]:
    return _detect(_detector(dictionary, False), image, np.zeros(2))


def find_near(image: np.ndarray, dictionary: str, last: Tag) -> list[Tag]:
    """Search around where a tag last was. On a miss widen the search, in the end to the whole image."""
    low, high = last.corners.min(axis=0), last.corners.max(axis=0)
    for margin in (0.6, 2.0):
        start = np.maximum(low - margin * (high - low), 0).astype(int)
        end = (high + margin * (high - low)).astype(int)
        window = image[start[1] : end[1], start[0] : end[0]]
        tags = _detect(_detector(dictionary, True), window, start) if window.size else []
        if any(tag.id == last.id for tag in tags):
            return tags
    return find_tags(image, dictionary)


def advise_dictionary(image: np.ndarray, dictionary: str) -> str:
    """For an image in which `dictionary` finds nothing: the one that finds the most, if any does."""
    distinct = {getattr(cv2.aruco, name): name for name in DICTIONARIES}.values()
    counts = {name: len(find_tags(image, name)) for name in distinct if name != dictionary}
    best = max(counts, key=lambda name: (counts[name], -len(get_dictionary(name).bytesList)))
    if not counts[best]:
        return "No other dictionary matches either. Check the light, the focus and the tag's white margin."
    family = [name for name in counts if counts[name] == counts[best] and name != best]
    return f"{best} would match {counts[best]}" + (f", as would {', '.join(family)}." if family else ".")


@cache
def _detector(dictionary: str, nearby: bool) -> Any:
    options = cv2.aruco.DetectorParameters()
    options.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    options.relativeCornerRefinmentWinSize = 0.5  # of a cell. A narrower window loses a blurred corner.
    if nearby:  # one threshold in place of three, and only outlines that fill much of the window
        options.adaptiveThreshWinSizeMin = options.adaptiveThreshWinSizeMax = 13
        options.minMarkerPerimeterRate = 0.4
    return cv2.aruco.ArucoDetector(get_dictionary(dictionary), options)


def _detect(detector: Any, image: np.ndarray, origin: np.ndarray) -> list[Tag]:
    corners, ids, _ = detector.detectMarkers(image)
    if not len(corners):
        return []
    return [Tag(int(k), c.reshape(4, 2) + origin.astype(float)) for k, c in zip(np.ravel(ids), corners, strict=True)]
