"""An outline in SVG: whatever is drawn, with curves as short lines."""

import io
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely
import svgelements

from .files import METRES, SET_UNIT, BadShape, Drawing, decode

LENGTHS = METRES | {"pc": 12 * METRES["pt"], "q": METRES["mm"] / 4}
SAMPLES, STRAY = 256, 2e-6  # points on each curve, and the metres by which thinning them may move it
JOINED = 5e-5  # metres: ends that are this near are meant to meet
NEVER_DRAWN = {"marker", "mask", "metadata", "foreignObject"}  # the library would take their shapes for drawn ones


def read_svg(data: bytes, unit: str | None) -> Drawing:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(data))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise BadShape(f"it is not well-formed XML: {error}. Save it again as plain SVG.") from None
    if _tag(root) != "svg":
        raise BadShape("it is not an SVG drawing. Save it again as plain SVG.")
    try:
        page = [float(number) for number in root.get("viewBox", "").replace(",", " ").split()]
        if page and (len(page) != 4 or min(page[2:]) <= 0):
            raise ValueError("its viewBox is not four numbers with a size above zero")
        metres, stretch, notes = _scale(root, page, text, unit)
        drawing = Drawing([], metres, notes, is_y_down=True)
        _trace(_drawn(root, page, drawing), page, drawing)
    except BadShape:
        raise
    except Exception as error:  # the library has no error class of its own
        cause = str(error) or "a path's data is malformed"
        raise BadShape(f"it cannot be read as SVG: {cause}. Save it again as plain SVG.") from None
    drawing.loops = [loop * [1, stretch] for loop in drawing.loops]
    return drawing


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _scale(root: ElementTree.Element, page: list[float], text: str, unit: str | None) -> tuple[float, float, list[str]]:
    """Metres in one user unit along x, how much longer one along y is, and what was assumed."""
    sides = [re.fullmatch(r"([-+.\de]+?)\s*([a-z]*)", root.get(it, "").strip().lower()) for it in ("width", "height")]
    sizes = {k: (float(side[1]), side[2] or "px") for k, side in enumerate(sides) if side and side[2] in ("", *LENGTHS)}
    is_real = any(name != "px" for _, name in sizes.values())
    if unit and not (is_real and page):
        return METRES[unit], 1.0, []
    pixel, notes = METRES["px"], []
    if not is_real and ("Adobe Illustrator" in text or "data-name" in root.attrib):
        pixel, notes = METRES["pt"], ["it gives no real size, so it is read at Illustrator's 72 pixels to the inch"]
    elif not sizes:
        raise BadShape(f"it has no width or height, so its size cannot be told. {SET_UNIT}, or give it a width in mm.")
    elif not is_real and re.search(r'inkscape:version="0\.(4\d|91)', text):
        pixel, notes = 0.0254 / 90, ["it gives no real size, so it is read at old Inkscape's 90 pixels to the inch"]
    elif not (is_real and page):
        notes = ["it is drawn in pixels, which are read at 96 to the inch. Set `unit` if its numbers mean another"]
    lengths = LENGTHS | {"px": pixel}
    scales = [size * lengths[name] / page[2 + k] for k, (size, name) in sizes.items() if page] or [pixel]
    if min(scales) <= 0:
        raise ValueError("its width or height is not above zero")
    fit = root.get("preserveAspectRatio", "")
    metres = scales[0] if "none" in fit else max(scales) if "slice" in fit else min(scales)
    if unit and unit not in (name for _, name in sizes.values()) and abs(METRES[unit] / metres - 1) > 0.001:
        raise BadShape(f"it gives its own real size, which `unit` = {unit} contradicts. Leave `unit` out.")
    return metres, scales[-1] / metres if "none" in fit else 1.0, notes


def _drawn(root: ElementTree.Element, page: list[float], drawing: Drawing) -> list[Any]:
    """The visible shapes, in the root's user units."""
    for parent in list(root.iter()):
        for child in list(parent):
            if _tag(child) in NEVER_DRAWN:
                parent.remove(child)
            elif _tag(child) == "style":  # it holds for the whole file, wherever it stands
                parent.remove(child)
                root.insert(0, child)
            elif _tag(child) == "symbol":  # drawn only where it is used
                parent.remove(child)
                ElementTree.SubElement(root, "defs").append(child)
                child.tag = "svg" if "viewBox" in child.attrib else "g"
    _size_symbols(root)
    for name in ("viewBox", "width", "height", "x", "y"):
        root.attrib.pop(name, None)
    width, height = page[2:] or (None, None)
    source = io.StringIO(ElementTree.tostring(root, encoding="unicode"))
    parsed: Any = svgelements.SVG.parse(source, reify=False, width=width, height=height, on_error="raise")
    visible = [element for element in parsed.elements() if _is_visible(element.values)]
    if any(isinstance(element, svgelements.Text | svgelements.Image) for element in visible):
        drawing.notes.append("its text and images are left out")
    if any("url" in element.values.get("clip-path", "") + element.values.get("mask", "") for element in visible):
        drawing.notes.append("its clipping and masks are not applied")
    return [element for element in visible if isinstance(element, svgelements.Shape)]


def _size_symbols(root: ElementTree.Element) -> None:
    """A symbol's viewBox is fitted to the size that its `use` gives."""
    symbols = {f"#{element.get('id')}": element for element in root.iter() if element.tag == "svg"}
    for use in (element for element in root.iter() if _tag(element) == "use"):
        link = next((value for name, value in use.attrib.items() if name.endswith("href")), "")
        if (symbol := symbols.get(link)) is not None:
            symbol.attrib |= {name: use.attrib[name] for name in ("width", "height") if name in use.attrib}


def _is_visible(values: dict[str, Any]) -> bool:
    is_clear = re.fullmatch(r"0*\.?0+%?", str(values.get("opacity", 1)))
    return values.get("visibility") not in ("hidden", "collapse") and not is_clear


def _trace(shapes: list[Any], page: list[float], drawing: Drawing) -> None:
    # Illustrator and Figma add shapes with no paint, to keep a group's bounds.
    shapes = [shape for shape in shapes if _is_painted(shape.fill) or _is_painted(shape.stroke)] or shapes
    traced = [(shape, list(_lines(shape, STRAY / drawing.metres))) for shape in shapes]
    near, pieces = JOINED / drawing.metres, []
    for shape, lines in traced:
        if len(traced) > 1 and len(lines) == 1 and _is_page(lines[0], page):
            if _is_painted(shape.fill) and shape.fill != "white" and shape is not shapes[0]:
                raise BadShape("a rectangle covers the whole page. Delete it, or else all the rest.")
            drawing.notes.append("the rectangle that fills the page is taken for a background, and left out")
            continue
        for line in lines:
            if np.linalg.norm(line[0] - line[-1]) <= near:
                drawing.loops.append(line[:-1])
            else:
                pieces.append((line, _is_painted(shape.fill)))
    for line, is_filled in _chains(pieces, near):
        if (is_closed := np.linalg.norm(line[0] - line[-1]) <= near) or (is_filled and len(line) > 2):
            drawing.loops.append(line[:-1] if is_closed else line)
        elif len(line) > 2:
            ends = " to ".join(f"({x:.6g}, {y:.6g})" for x, y in line[[-1, 0]])
            raise BadShape(f"an outline is open, from {ends}. Close it, fill it or delete it.")
        elif (note := "its loose straight lines are left out") not in drawing.notes:
            drawing.notes.append(note)


def _is_painted(colour: Any) -> bool:
    return colour is not None and colour.value is not None and colour.alpha > 0


def _lines(shape: Any, stray: float) -> list[np.ndarray]:
    """Each subpath's points. They are transformed here, since the library's own way bends a skewed arc."""
    lines: list[list[np.ndarray]] = []
    is_ended = True
    for segment in shape.segments(transformed=False):
        if isinstance(segment, svgelements.Move):
            is_ended = True
            continue
        if is_ended:
            lines.append([_point(segment.start)])
        is_ended = isinstance(segment, svgelements.Close)
        if isinstance(segment, svgelements.Curve):
            lines[-1].append(np.asarray(segment.npoint(np.linspace(0, 1, SAMPLES + 1)))[1:-1])
        lines[-1].append(_point(segment.end))
    m = shape.transform
    moved = (np.vstack(line) @ np.array([[m.a, m.b], [m.c, m.d]], float) + [float(m.e), float(m.f)] for line in lines)
    return [shapely.get_coordinates(shapely.simplify(shapely.linestrings(line), stray)) for line in moved]


def _point(point: Any) -> np.ndarray:
    return np.array([[point.x, point.y]], float)


def _is_page(line: np.ndarray, page: list[float]) -> bool:
    if not page or len(line) not in (4, 5):
        return False
    sheet = shapely.box(page[0], page[1], page[0] + page[2], page[1] + page[3])
    return shapely.MultiPoint(line).convex_hull.intersection(sheet).area > 0.995 * sheet.area


def _chains(pieces: list[tuple[np.ndarray, bool]], near: float) -> list[tuple[np.ndarray, bool]]:
    """CAD programs write each edge as a path of its own. A chain is filled if all its pieces are."""
    chains = []
    while pieces:
        line, is_filled = pieces.pop()
        for _ in range(2):
            while pieces and np.linalg.norm(line[0] - line[-1]) > near:
                gaps = np.linalg.norm(np.array([piece[[0, -1]] for piece, _ in pieces]) - line[-1], axis=2)
                k, end = divmod(int(gaps.argmin()), 2)
                if gaps[k, end] > near:
                    break
                piece, is_piece_filled = pieces.pop(k)
                line, is_filled = np.vstack([line, piece[-2::-1] if end else piece[1:]]), is_filled and is_piece_filled
            line = line[::-1]
        chains.append((line, is_filled))
    return chains
