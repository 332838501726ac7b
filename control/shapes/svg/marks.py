"""The marks that a drawing makes on its page, in the order in which they are painted.

usvg, the resolver of the resvg renderer, applies the styles, symbols, viewports and transforms. Its own Python
bindings give only pixels. Typst's wheel holds it too, and gives its paths as PDF, whose operators are followed here.
"""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pypdf
import shapely
import typst
from pypdf.generic import ContentStream
from shapely.geometry.base import BaseGeometry

from ..files import BadShape

DOCUMENT = b"""
#set page(width: auto, height: auto, margin: 0pt, fill: none)
#image(bytes(sys.inputs.drawing), format: "svg")
"""
PAGE_PIXELS = 1024  # any size would do, and this one divides without rounding
DIGITS = 6  # usvg has 32-bit floats, so only this many digits of a page's size mean anything
FLATNESS = 2e-5  # the share of a path's size by which a straight line may stray from its curve
FAINTEST = 0.02  # the opacity below which nothing is seen
LETTER = shapely.box(0, 0, 0.55, 0.7)  # about what one covers, in units of the font's size
EVERYWHERE = shapely.box(-1e15, -1e15, 1e15, 1e15)
CAPS = ("flat", "round", "square")
JOINS = ("mitre", "round", "bevel")


@dataclass(frozen=True)
class Paint:
    colour: tuple[float, ...] | None = (0.0, 0.0, 0.0)  # red, green and blue. None for a gradient or a pattern.
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Fill:
    shape: BaseGeometry
    paint: Paint


@dataclass(frozen=True, eq=False)
class Stroke:
    shape: BaseGeometry  # the lines along its middle
    paint: Paint
    width: float
    is_dashed: bool
    pen: "State"

    def covered(self) -> BaseGeometry:
        """The area under the pen, which a transform stretches as it does the path."""
        pen = self.pen
        own = _transformed(self.shape, np.linalg.inv(pen.matrix))
        style: Any = {"cap_style": CAPS[pen.cap], "join_style": JOINS[pen.join], "mitre_limit": pen.mitre_limit}
        return pen.clipped(_transformed(own.buffer(pen.width / 2, quad_segs=32, **style), pen.matrix))


@dataclass(frozen=True)
class Letter:
    shape: BaseGeometry  # only roughly, since the font may be missing here


Mark = Fill | Stroke | Letter


@dataclass
class State:
    """PDF's graphics state."""

    matrix: np.ndarray  # takes a row (x, y, 1) to the numbers of the SVG's root
    clip: BaseGeometry | None = None
    group_opacity: float = 1.0
    fill: Paint = field(default_factory=Paint)
    stroke: Paint = field(default_factory=Paint)
    width: float = 1.0
    cap: int = 0
    join: int = 0
    mitre_limit: float = 10.0
    is_dashed: bool = False

    def clipped(self, shape: BaseGeometry) -> BaseGeometry:
        if self.clip is None or self.clip.covers(shape):
            return shape
        parts = shapely.get_parts(shape.intersection(self.clip))
        return shapely.union_all(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def resolve(root: ElementTree.Element, left: float, top: float, width: float, height: float) -> list[Mark]:
    """The marks in the root's own numbers, also those beyond its page. This changes the root. Raises ValueError."""
    size = str(PAGE_PIXELS)
    root.attrib |= {"width": size, "height": size, "preserveAspectRatio": "none"}
    root.set("viewBox", f"{left} {top} {width} {height}")
    for clip in root.iterfind(".//{*}clipPath"):
        # The shapes of a clip would be written as one path, and so cancel where they overlap and wind opposite ways.
        # An empty one with another rule makes it a mask instead, which keeps them apart.
        if len(clip) > 1 or clip.find("{*}text") is not None:
            tag = clip.tag.replace("clipPath", "path")
            ElementTree.SubElement(clip, tag, {"d": "M0 0h1", "clip-rule": "evenodd"})
    inputs = {"drawing": ElementTree.tostring(root, encoding="unicode")}
    try:
        pdf = typst.compile(DOCUMENT, format="pdf", sys_inputs=inputs, ignore_system_fonts=True)
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise ValueError(str(error).partition("\n")[0][:200]) from None
    assert isinstance(pdf, bytes)
    page = pypdf.PdfReader(io.BytesIO(pdf)).pages[0]
    points = float(page.mediabox.width)
    to_root = _matrix([width / points, 0, 0, -height / points, left, top + height])
    operations = ContentStream(page.get("/Contents"), None).operations
    # The first clip is the page's edge.
    first_clip = next((k for k, (_, operator) in enumerate(operations) if operator == b"W"), None)
    if first_clip is not None:
        del operations[first_clip]
    decimals = DIGITS - math.floor(math.log10(max(width, height)))
    return list(_Painter(State(to_root), page["/Resources"], decimals).run(operations))


class _Painter:
    """Follows one stream of operators: the page's, a group's or a mask's."""

    def __init__(self, state: State, resources: Any, decimals: int) -> None:
        self._state = state
        self._saved: list[State] = []
        self._resources = resources
        self._decimals = decimals
        self._subpaths: list[list[np.ndarray]] = []  # each step of one is a point, or the three of a cubic curve
        self._font_size = 0.0
        self._text_matrix = np.eye(3)

    def run(self, operations: list[tuple[Any, bytes]]) -> Iterator[Mark]:
        for operands, operator in operations:
            name = operator.decode()
            if name in ("m", "l", "c", "v", "y", "h", "re"):
                self._extend_path(name, np.array(operands, float))
            elif name in ("f", "f*", "B", "B*", "S", "n"):
                yield from self._paint_path(name)
            elif name == "Do":
                yield from self._group(self._resources["/XObject"][operands[0]])
            elif name in ("Tj", "TJ"):
                letter = _transformed(LETTER, np.diag([self._font_size] * 2 + [1]) @ self._text_matrix)
                shape = self._state.clipped(_transformed(letter, self._state.matrix))
                if self._is_seen(shape, self._state.fill):
                    yield Letter(shape)
            elif name == "sh":  # the opacity of a gradient, as a mask over the shape that it fills
                opacity = _largest_value(self._resources["/Shading"][operands[0]]["/Function"])
                yield Fill(self._state.clip or EVERYWHERE, Paint((opacity,) * 3))
            else:
                self._set_state(name, operands)

    def _set_state(self, name: str, operands: Any) -> None:
        state = self._state
        match name:
            case "q":
                self._saved.append(replace(state))
            case "Q":
                self._state = self._saved.pop()
            case "cm":
                state.matrix = _matrix(operands) @ state.matrix
            case "W" | "W*":
                state.clip = state.clipped(_inside(self._lines(), is_even_odd=name == "W*"))
            case "scn" | "rg" | "g":
                state.fill = replace(state.fill, colour=_colour(operands))
            case "SCN" | "RG" | "G":
                state.stroke = replace(state.stroke, colour=_colour(operands))
            case "w":
                state.width = float(operands[0])
            case "J":
                state.cap = int(operands[0])
            case "j":
                state.join = int(operands[0])
            case "M":
                state.mitre_limit = float(operands[0])
            case "d":
                state.is_dashed = any(operands[0][1::2])
            case "Tf":
                self._font_size = float(operands[1])
            case "Tm":
                self._text_matrix = _matrix(operands)
            case "gs":
                settings = self._resources["/ExtGState"][operands[0]]
                state.fill = replace(state.fill, opacity=float(settings.get("/ca", state.fill.opacity)))
                state.stroke = replace(state.stroke, opacity=float(settings.get("/CA", state.stroke.opacity)))
                if "/SMask" in settings:
                    state.clip = state.clipped(self._mask(settings["/SMask"]))

    def _extend_path(self, name: str, numbers: np.ndarray) -> None:
        points = _moved(numbers.reshape(-1, 2), self._state.matrix)
        if name == "re":
            x, y, width, height = numbers
            corners = np.array([(x, y), (x + width, y), (x + width, y + height), (x, y + height), (x, y)])
            self._subpaths.append(list(_moved(corners, self._state.matrix)[:, None]))
        elif name == "m":
            self._subpaths.append([points])
        else:
            steps = self._subpaths[-1]
            implied = {"h": [steps[0]], "v": [steps[-1][-1:], points], "y": [points, points[-1:]]}
            steps.append(np.vstack(implied.get(name, [points])))

    def _lines(self) -> list[np.ndarray]:
        return [_flattened(steps).round(self._decimals) for steps in self._subpaths if len(steps) > 1]

    def _paint_path(self, name: str) -> Iterator[Mark]:
        state = self._state
        lines = [] if name == "n" else self._lines()
        self._subpaths = []
        if lines and name[0] in "fB":
            area = state.clipped(_inside(lines, is_even_odd=name.endswith("*")))
            if self._is_seen(area, state.fill):
                yield Fill(area, self._in_group(state.fill))
        if lines and name[0] in "SB":
            middle = state.clipped(shapely.MultiLineString(lines))
            width = state.width * math.sqrt(abs(np.linalg.det(state.matrix)))
            if self._is_seen(middle, state.stroke):
                yield Stroke(middle, self._in_group(state.stroke), width, state.is_dashed, replace(state))

    def _in_group(self, paint: Paint) -> Paint:
        return replace(paint, opacity=paint.opacity * self._state.group_opacity)

    def _is_seen(self, shape: BaseGeometry, paint: Paint) -> bool:
        return not shape.is_empty and self._in_group(paint).opacity >= FAINTEST

    def _group(self, form: Any, outer: State | None = None) -> Iterator[Mark]:
        if form["/Subtype"] != "/Form":
            raise BadShape("a filter turns a part of it into pixels. Remove the filter.")
        outer = outer or self._state
        matrix = _matrix(form.get("/Matrix", [1, 0, 0, 1, 0, 0])) @ outer.matrix
        state = State(matrix, outer.clip, outer.group_opacity * outer.fill.opacity)
        resources = form["/Resources"] if "/Resources" in form else self._resources  # noqa: SIM401
        return _Painter(state, resources, self._decimals).run(ContentStream(form, None).operations)

    def _mask(self, mask: Any) -> BaseGeometry:
        """Where it lets anything through."""
        clear: BaseGeometry = shapely.Polygon()
        for mark in self._group(mask["/G"], State(self._state.matrix)):
            if isinstance(mark, Letter):
                raise BadShape("a mask or clip in it is made of text. Convert the text to paths.")
            area = mark.shape if isinstance(mark, Fill) else mark.covered()
            if mask["/S"] != "/Alpha" and mark.paint.colour is None:
                raise BadShape("a mask in it fades, so it has no sharp edge. Release the mask, or clip with a path.")
            if mask["/S"] == "/Alpha" or max(mark.paint.colour or ()) >= FAINTEST:
                clear = clear.union(area)
            elif mark.paint.opacity > 1 - FAINTEST:
                clear = clear.difference(area)
        return clear


def _matrix(numbers: Any) -> np.ndarray:
    return np.column_stack([np.array(numbers, float).reshape(3, 2), [0, 0, 1]])


def _moved(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return points @ matrix[:2, :2] + matrix[2, :2]


def _transformed(shape: BaseGeometry, matrix: np.ndarray) -> BaseGeometry:
    return shapely.transform(shape, lambda points: _moved(points, matrix))


def _colour(operands: Any) -> tuple[float, ...] | None:
    if isinstance(operands[-1], str):  # the name of a pattern
        return None
    return tuple(float(number) for number in np.broadcast_to(np.array(operands, float), 3))


def _largest_value(function: Any) -> float:
    """Of a gradient, at any of its stops. One that is given as a program is taken to reach 1."""
    function = function.get_object()
    if "/Functions" in function:
        return max(map(_largest_value, function["/Functions"]))
    return float(max(*function.get("/C0", [1]), *function.get("/C1", [1])))


def _flattened(steps: list[np.ndarray]) -> np.ndarray:
    """The points of a subpath, with each curve as straight lines."""
    size = np.ptp(np.vstack(steps), axis=0).max()
    pieces = [steps[0]]
    for step in steps[1:]:
        if len(step) == 1 or not size:
            pieces.append(step[-1:])
            continue
        controls = np.vstack([pieces[-1][-1], step])
        bend = np.linalg.norm(np.diff(controls, 2, axis=0), axis=1).max()
        count = max(math.ceil(math.sqrt(0.75 * bend / (FLATNESS * size))), 1)  # Wang's bound
        t = np.linspace(0, 1, count + 1)[1:, None]
        pieces.append(np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ controls)
    return np.vstack(pieces)


def _inside(lines: list[np.ndarray], is_even_odd: bool) -> BaseGeometry:
    """The area that a path fills, by the number of times that it winds round each face between its lines."""
    rings = [np.vstack([line, line[0]]) for line in lines if len(line) > 2]
    if not rings:
        return shapely.Polygon()
    if len(rings) == 1 and (polygon := shapely.Polygon(rings[0])).is_valid:
        return polygon
    starts = np.vstack([ring[:-1] for ring in rings])
    ends = np.vstack([ring[1:] for ring in rings])
    filled = []
    for face in shapely.polygonize([shapely.union_all([shapely.LineString(ring) for ring in rings])]).geoms:
        point = shapely.get_coordinates(face.point_on_surface())[0]
        turns = np.angle(((ends - point) @ [1, 1j]) / ((starts - point) @ [1, 1j])).sum() / (2 * np.pi)
        winding = round(turns)
        if winding % 2 if is_even_odd else winding:
            filled.append(face)
    return shapely.union_all(filled) if filled else shapely.Polygon()
