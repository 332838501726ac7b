"""Finding the cameras in a calibration's tree, and the terms of each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from funnelflow.actors.vision.calibration.dialects import DIALECTS, KINECT_COLOUR, KINECT_DEPTH, Dialect
from funnelflow.actors.vision.calibration.tree import Place, is_mapping, numbers, plain_name
from funnelflow.documents import Node, Where
from funnelflow.runtime import BadInput

MOST_MAPPINGS = 5000
WHOLE = {"K": "the camera matrix", "D": "the distortion", "scaramuzza": "the mapping"}
WHOLE |= dict.fromkeys(("size", "maybe_size"), "the image size")
LIKE_DISTORTION = re.compile(r"dist(?!ance)|radial|tangential|coef|^(kc|d\d?)$")
LIKE_COEFFICIENT = re.compile(r"^([kps][1-6]|xi|alpha|beta|omega|tau[xy])$")
NO_DISTORTION = re.compile(r"std|dev|err|sigma|cov|estimat|^num|fix|flag|undist|model|type|init|guess|map|^(is|use)")


@dataclass(frozen=True)
class Camera:
    place: Place
    dialect: Dialect
    name: str = ""
    terms: dict[str, np.ndarray] = field(default_factory=dict)
    wheres: dict[str, Where] = field(default_factory=dict)
    models: list[tuple[str, Node]] = field(default_factory=list)  # each as a model, a hint or a fisheye flag
    used: set[int] = field(default_factory=set)  # the ids of the values that were read

    def get(self, term: str, default: float = 0.0) -> float:
        return float(self.terms[term][0]) if term in self.terms else default

    def where(self, *terms: str) -> Where:
        return next((self.wheres[term] for term in terms if term in self.wheres), self.place.node.where)

    @property
    def has_named_sides(self) -> bool:
        return "width" in self.terms and "size" not in self.terms

    @property
    def size(self) -> tuple[int, int] | None:
        named = [self.get("width"), self.get("height")]
        sides = named if self.has_named_sides else self.terms.get("size", self.terms.get("maybe_size", []))
        return (int(sides[0]), int(sides[1])) if len(sides) in (2, 3) and min(sides[:2]) >= 1 else None

    @property
    def label(self) -> str:
        return f"{self.name} {self.size[0]}x{self.size[1]}".strip() if self.size else self.name


def find_cameras(root: Node) -> list[Camera]:
    """Equal ones count once: Open3D repeats its camera for each pose."""
    top = Place(root if isinstance(root.value, dict) else Node({"": root}, root.where))
    distinct: dict[str, Camera] = {}
    waiting, seen = [top], 0
    while waiting:
        place, seen = waiting.pop(), seen + 1
        if seen > MOST_MAPPINGS:
            raise BadInput(root.where, f"it passes the limit of {MOST_MAPPINGS:,} mappings. Keep one camera in it.")
        if dialect := next((dialect for dialect in DIALECTS.values() if _is_written_in(place, dialect)), None):
            camera = _read(place, dialect)
            terms = {term: values.tolist() for term, values in camera.terms.items()}
            first = distinct.setdefault(repr([terms, [node.value for _, node in camera.models]]), camera)
            first.used.update(camera.used)
        else:
            waiting += reversed(list(place.children()))
    cameras = _name(list(distinct.values()))
    return [mode for camera in cameras for mode in (_kinect_modes(camera) if camera.dialect.is_kinect else [camera])]


def _is_written_in(place: Place, dialect: Dialect) -> bool:
    return all(any(place.find(mark, dialect.groups)) for mark in dialect.marks.split())


def _read(place: Place, dialect: Dialect) -> Camera:
    camera = Camera(place, dialect)
    for keys, terms in dialect.terms.items():
        found = list(place.find(keys, dialect.groups))
        if terms in ("model", "hint", "fisheye"):
            camera.models.extend((terms, node) for _, node in found)
            continue
        if terms.endswith("size"):  # such keys may hold one number, or a word
            found = [(key, node) for key, node in found if isinstance(node.value, list | dict)]
        if not found:
            continue
        key, node = found[0]
        values, names = numbers(node, WHOLE.get(terms, key)), terms.split()
        if terms not in WHOLE and len(values) > len(names):
            raise BadInput(node.where, f"{key} has {len(values)} numbers, and should have these: {', '.join(names)}")
        parts = {terms: values} if terms in WHOLE else dict(zip(names, values[:, None], strict=False))
        camera.terms.update(parts)
        camera.wheres.update(dict.fromkeys(parts, node.where))
        camera.used.add(id(node))
    return camera


def _name(cameras: list[Camera]) -> list[Camera]:
    """By the parts of their paths that tell them apart."""
    shared = set.intersection(*(set(camera.place.path) for camera in cameras)) if len(cameras) > 1 else set()
    return [replace(c, name=" ".join(key for key in c.place.path if key not in shared).strip()) for c in cameras]


def _kinect_modes(camera: Camera) -> Iterator[Camera]:
    if not camera.size or "fy" not in camera.terms:
        raise BadInput(camera.where(), "this Kinect camera lacks its sensor's size or parameters. Save it again.")
    shape = camera.size[1] / camera.size[0]
    is_depth = shape == 1
    colour = [(width, 0, (width * shape - height) / 2, width, height) for width, height in KINECT_COLOUR]
    for binned, left, top, width, height in KINECT_DEPTH if is_depth else colour:
        scaled = {
            "fx": camera.get("fx") * binned,
            "fy": camera.get("fy") * binned * shape,
            "cx": camera.get("cx") * binned - left,
            "cy": camera.get("cy") * binned * shape - top,
            "width": width,
            "height": height,
        }
        terms = camera.terms | {term: np.array([value]) for term, value in scaled.items()}
        yield replace(camera, name="depth" if is_depth else "colour", terms=terms)


def check_nothing_is_ignored(camera: Camera, others: list[Camera]) -> None:
    """Scripts name the distortion as they like, and to overlook it would bend every pose."""
    known = {0.0, *(value for values in camera.terms.values() for value in values.tolist())}
    theirs = {id(other.place.node) for other in others} - {id(camera.place.node)}
    used = camera.used.union(*(other.used for other in others))
    top = camera.place
    while top.parent:
        top = top.parent
    waiting = [top]
    while waiting:
        place = waiting.pop()
        waiting += (child for child in place.children() if id(child.node) not in theirs and _may_hold_lens(child))
        for key, node in place.entries.items():
            if id(node) not in used and not is_mapping(node) and _is_distortion(key, node, known):
                raise BadInput(
                    node.where,
                    f"{key!r} looks like a distortion, but not in a form that is understood. Give the coefficients "
                    "beside the camera matrix as `D: [k1, k2, p1, p2, k3]`, or remove it if it is something else.",
                )


def _may_hold_lens(place: Place) -> bool:
    return not re.search(r"err|std|cov|imu|inertial|gyro|accel|board|target", plain_name(place.path[-1]))


def _is_distortion(key: str, node: Node, known: set[float]) -> bool:
    name = plain_name(key)
    if NO_DISTORTION.search(name) or isinstance(node.value, bool):
        return False
    try:
        values = numbers(node, key)
    except BadInput:
        return bool(LIKE_DISTORTION.search(name)) and isinstance(node.value, list | dict)
    is_like = LIKE_DISTORTION.search(name) or (len(values) == 1 and LIKE_COEFFICIENT.match(name))
    return bool(is_like) and len(values) <= 14 and not known.issuperset(values.tolist())
