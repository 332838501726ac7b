"""Reading a scene file. docs/scenes.md describes its keys."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from math import acos, ceil, isfinite, pi
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely

from ...documents import Node, Where, read_yaml, shown, unknown, user_path
from ...documents.problems import BadInput, Problems
from ..contact.scene import TOUCHING, Bound, Finger, Fixed, Goal, Object, Point, Range, Scene, Servo, box, placed
from ..shapes import BadShape, read_outline
from .checks import check_places
from .names import shipped_scenes

KEYS = ("view", "object", "fixed", "fingers", "servo", "error", "start", "goal", "tolerance")
FILE_OPTIONS = ("unit", "axis", "size")
SHAPE_KINDS = ("box", "circle", "points", "file")
CIRCLE_ERROR = 0.9 * TOUCHING  # so that a circle which touches something still does so as a polygon
DETAIL = TOUCHING / 2  # An outline is simplified by this much, since every corner costs time in each contact step.

# The least and the most of each kind of number. Most numbers past these were typed in another unit.
LIMITS: dict[str, tuple[float, float, str]] = {
    "place": (-10.0, 10.0, " m"),
    "size": (0.001, 10.0, " m"),
    "radius": (0.001, 0.1, " m"),
    "offset": (0.0, 0.1, " m"),
    "angle": (-2 * pi - 0.01, 2 * pi + 0.01, " radians"),
    "mass": (0.001, 20.0, " kg"),
    "friction": (0.0, 3.0, ""),
    "stiffness": (10.0, 1e5, " N/m"),
    "lag": (0.001, 1.0, " s"),
    "delay": (0.0, 0.5, " s"),
    "speed": (0.001, 5.0, " m/s"),
    "force": (0.01, 1000.0, " N"),
    "position error": (0.0, 0.05, " m"),
    "angle error": (0.0, 0.5, " radians"),
    "position tolerance": (0.0001, 1.0, " m"),
    "angle tolerance": (0.001, pi + 0.01, " radians"),
}
OBJECT_SIZES = (0.005, 0.5)  # along x or y, as for a shape file
MOST_FINGERS = 4
MOST_FIXED = 32
MOST_POINTS = 2000  # of one outline


def read_scene(path: str | os.PathLike[str]) -> Scene:
    """Read and check a scene file, or a shipped scene such as `wall-pivot`.

    Raises BadInput, with the line and the cause of each mistake.
    """
    root = read_yaml(_find(user_path(os.fspath(path), Where("the scene"))))
    if root.value is None:
        raise BadInput(root.where, f"the file is empty. A scene has these keys: {', '.join(KEYS)}")
    nodes = _entries(root, "the scene", KEYS, optional=("fixed",))
    view = _view(nodes["view"])
    readers: dict[str, Callable[[Node], Any]] = {
        "object": lambda node: _object(node, view),
        "fixed": _fixed_bodies,
        "fingers": _fingers,
        "servo": _servo,
        "error": lambda node: _bound(node, "error"),
        "start": lambda node: _pose(node, "`start`"),
        "goal": _goal,
        "tolerance": lambda node: _bound(node, "tolerance"),
    }
    parts: dict[str, Any] = {"fixed": ()}
    problems = Problems()
    for key, node in nodes.items():
        if key in readers:
            with problems.gather():
                parts[key] = readers[key](node)
    problems.raise_any()
    scene = Scene(view=view, **parts)
    check_places(scene, nodes)
    return scene


@dataclass
class SceneFile:
    """A scene file as an actor's parameter. A graph gives `file`, and the rest is filled in when the graph is read.

    The scene is then among the actor's parameters, so a restart, another host and a replay need no file.
    """

    file: Path
    contents: Scene | None = field(default=None, repr=False)
    read_as: str = ""  # the file behind the contents, since `swap --set` may change it

    def __post_init__(self) -> None:
        if self.read_as != str(self.file):
            self.contents = read_scene(self.file)
            self.read_as = str(self.file)

    @property
    def scene(self) -> Scene:
        assert self.contents is not None
        return self.contents


def _find(path: Path) -> Path:
    """Return the path, unless nothing is there and it ends in a shipped scene's name, with no suffix."""
    if os.path.lexists(path):
        return path
    shipped = shipped_scenes()
    if path.name not in shipped:
        raise BadInput(path, f"there is no such file. Check the path, or name a shipped scene: {', '.join(shipped)}")
    return shipped[path.name]


def _view(node: Node) -> Literal["side", "top"]:
    if node.value not in ("side", "top"):
        raise BadInput(node.where, unknown("view", node.plain(), ("side", "top")))
    return node.value


def _object(node: Node, view: str) -> Object:
    keys = ("shape", "mass", "friction", "centre_of_mass")
    optional = ("centre_of_mass", "friction") if view == "side" else ("centre_of_mass",)
    nodes = _entries(node, "`object`", keys, optional)
    outline = _shape(nodes["shape"], "the object")
    size = np.ptp(outline, axis=0).max()
    smallest, largest = OBJECT_SIZES
    if not smallest <= round(size, 3) <= largest:
        cause = f"the object is {size:.4g} m across, and must be from {smallest:g} to {largest:g} m"
        raise BadInput(nodes["shape"].where, f"{cause}. Give its size in metres.")
    friction = Range(0.0, 0.0)
    if view == "top":
        friction = _range(nodes["friction"], "the object's `friction`", "friction")
        if friction.low == 0:
            raise BadInput(nodes["friction"].where, "with no friction the object would never stop. Give more than 0.")
    elif "friction" in nodes:
        cause = "the object's `friction` is that on the table of a `top` scene, and a `side` scene has no table"
        raise BadInput(nodes["friction"].where, f"{cause}. Give each fixed body its `friction`.")
    centre, within = _centre_of_mass(nodes.get("centre_of_mass"), outline)
    mass = _range(nodes["mass"], "the object's `mass`", "mass")
    return Object(_points(outline), mass, friction, centre, within)


def _centre_of_mass(node: Node | None, outline: np.ndarray) -> tuple[Point | None, float]:
    """Return the centre of mass if it is given, and how far from there, or from the centroid, it may be."""
    if node is None:
        return None, 0.0
    polygon = shapely.Polygon(outline)
    centre = None
    within = 0.0
    if isinstance(node.value, dict):
        within = _number(_entries(node, "`centre_of_mass`", ("within",))["within"], "`within`", "offset")
    else:
        centre = _point(node, "`centre_of_mass`")
    middle = shapely.Point(centre) if centre else polygon.centroid
    hull = polygon.convex_hull
    if not hull.contains(middle) or hull.boundary.distance(middle) <= within:
        fix = "Give it in metres, in the shape's own frame."
        raise BadInput(node.where, f"the centre of mass must lie inside the object's convex hull. {fix}")
    return centre, within


def _fixed_bodies(node: Node) -> tuple[Fixed, ...]:
    bodies = []
    problems = Problems()
    for name, body in _named(node, "`fixed`", MOST_FIXED).items():
        with problems.gather():
            what = f"the fixed body {shown(name)}"
            nodes = _entries(body, what, ("shape", "at", "friction"))
            outline = placed(_shape(nodes["shape"], what), _pose(nodes["at"], f"`at` of {what}"))
            friction = _range(nodes["friction"], f"`friction` of {what}", "friction")
            bodies.append(Fixed(name, _points(outline), friction))
    problems.raise_any()
    return tuple(bodies)


def _fingers(node: Node) -> tuple[Finger, ...]:
    fingers = []
    problems = Problems()
    for name, finger in _named(node, "`fingers`", MOST_FINGERS).items():
        with problems.gather():
            what = f"the finger {shown(name)}"
            nodes = _entries(finger, what, ("radius", "at", "friction"))
            radius = _number(nodes["radius"], f"`radius` of {what}", "radius")
            at = _point(nodes["at"], f"`at` of {what}")
            friction = _range(nodes["friction"], f"`friction` of {what}", "friction")
            fingers.append(Finger(name, radius, at, friction))
    problems.raise_any()
    if not fingers:
        example = "tip: {radius: 0.008, at: [0, 0.1], friction: 0.5}"
        raise BadInput(node.where, f"a scene needs a finger. Add one, as in `{example}`.")
    return tuple(fingers)


def _servo(node: Node) -> Servo:
    nodes = _entries(node, "`servo`", ("stiffness", "lag", "delay", "speed", "force"), optional=("force",))
    return Servo(**{key: _number(item, f"the servo's `{key}`", key) for key, item in nodes.items()})


def _bound(node: Node, name: str) -> Bound:
    nodes = _entries(node, f"`{name}`", ("position", "angle"))
    return Bound(**{key: _number(item, f"`{key}` of `{name}`", f"{key} {name}") for key, item in nodes.items()})


def _goal(node: Node) -> Goal:
    kinds = {"x": "place", "y": "place", "theta": "angle"}
    nodes = node.entries("`goal`", tuple(kinds))
    if not nodes:
        raise BadInput(node.where, "`goal` is empty. Give any of x, y and theta, as in `{x: 0.1, theta: 0}`.")
    return Goal(**{key: _number(item, f"the goal's `{key}`", kinds[key]) for key, item in nodes.items()})


def _shape(node: Node, owner: str) -> np.ndarray:
    """Return the outline in the shape's own frame, anticlockwise."""
    if isinstance(node.value, str):
        return _shape_file(node, {})
    nodes = node.entries(f"the shape of {owner}", (*SHAPE_KINDS, *FILE_OPTIONS))
    kinds = [kind for kind in SHAPE_KINDS if kind in nodes]
    if len(kinds) != 1:
        raise BadInput(node.where, f"the shape of {owner} must have exactly one of these: {', '.join(SHAPE_KINDS)}")
    for key in FILE_OPTIONS:
        if key in nodes and "file" not in nodes:
            raise BadInput(nodes[key].where, f"only a shape file has a `{key}`. Give these numbers in metres.")
    given = nodes[kinds[0]]
    match kinds[0]:
        case "box":
            width, height = _numbers(given, "`box`", {"width": "size", "height": "size"})
            return np.array(box(width, height))
        case "circle":
            return _circle(_number(given, "the radius of a `circle`", "size"))
        case "points":
            return _polygon(given)
        case _:
            return _shape_file(given, nodes)


def _circle(radius: float) -> np.ndarray:
    """Return a polygon round the circle, with a side that touches it at each end of each axis."""
    half_side = acos(radius / (radius + CIRCLE_ERROR))
    sides = 4 * ceil(pi / half_side / 4)
    angles = (np.arange(sides) + 0.5) * 2 * pi / sides
    return radius / np.cos(pi / sides) * np.column_stack([np.cos(angles), np.sin(angles)])


def _polygon(node: Node) -> np.ndarray:
    if not isinstance(node.value, list) or not 3 <= len(node.value) <= MOST_POINTS:
        raise BadInput(node.where, f"`points` must be a list of 3 to {MOST_POINTS} points, each [x, y]")
    polygon = shapely.Polygon([_point(point, "a point") for point in node.value])
    if not polygon.is_valid or polygon.area < TOUCHING * polygon.length / 2:
        cause = "the outline crosses or touches itself, or encloses no area"
        raise BadInput(node.where, f"{cause}. Put its points in order round the edge, once.")
    return _corners(polygon)


def _corners(polygon: shapely.Polygon) -> np.ndarray:
    return shapely.get_coordinates(shapely.orient_polygons(polygon.simplify(DETAIL)))[:-1]


def _shape_file(node: Node, options: dict[str, Node]) -> np.ndarray:
    unit = options["unit"].text("`unit`") if "unit" in options else None
    axis = options["axis"].text("`axis`") if "axis" in options else None
    size = _number(options["size"], "`size`", "size") if "size" in options else None
    path = node.where.folder / user_path(node.text("a shape's `file`"), node.where)
    try:
        return _corners(shapely.Polygon(read_outline(path, unit, axis=axis, size=size)))
    except BadShape as error:
        cause = re.sub(r"`--set (\w+)=(\w+)`", r"`shape: {file: NAME, \1: \2}`", str(error))
        raise BadInput(node.where, cause) from None


def _points(outline: np.ndarray) -> tuple[Point, ...]:
    return tuple((x, y) for x, y in outline.tolist())


def _entries(node: Node, what: str, keys: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Node]:
    nodes = node.entries(what, keys)
    missing = [f"`{key}`" for key in keys if key not in nodes and key not in optional]
    if missing:
        raise BadInput(node.where, f"{what} lacks {' and '.join(missing)}. Add {'them' if missing[1:] else 'it'}.")
    return nodes


def _named(node: Node, what: str, most: int) -> dict[str, Node]:
    nodes = node.entries(what)
    if len(nodes) > most:
        raise BadInput(node.where, f"{what} has {len(nodes)} entries, and the limit is {most}. Remove some.")
    return nodes


def _pose(node: Node, what: str) -> tuple[float, float, float]:
    x, y, theta = _numbers(node, what, {"x": "place", "y": "place", "θ": "angle"})
    return x, y, theta


def _point(node: Node, what: str) -> Point:
    x, y = _numbers(node, what, {"x": "place", "y": "place"})
    return x, y


def _range(node: Node, what: str, kind: str) -> Range:
    if not isinstance(node.value, list):
        number = _number(node, what, kind)
        return Range(number, number)
    low, high = _numbers(node, what, {"low": kind, "high": kind})
    if low > high:
        raise BadInput(node.where, f"{what} is a range, so its lower end comes first. Write [{high:g}, {low:g}].")
    return Range(low, high)


def _numbers(node: Node, what: str, kinds: dict[str, str]) -> list[float]:
    """Read a list that has one number for each name in `kinds`."""
    if not isinstance(node.value, list) or len(node.value) != len(kinds):
        raise BadInput(node.where, f"{what} must be [{', '.join(kinds)}], not {shown(node.plain())}")
    named = zip(node.value, kinds.items(), strict=True)
    return [_number(item, f"{name} in {what}", kind) for item, (name, kind) in named]


def _number(node: Node, what: str, kind: str) -> float:
    value = node.value
    if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
        fix = "Write it with a decimal point, and with no unit or quotes."
        raise BadInput(node.where, f"{what} must be a number, not {shown(node.plain())}. {fix}")
    least, most, unit = LIMITS[kind]
    if not least <= value <= most:
        fix = " Check its unit." if unit else ""
        raise BadInput(node.where, f"{what} is {value:g}, and must be from {least:.3g} to {most:.3g}{unit}.{fix}")
    return float(value)
