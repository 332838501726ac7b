"""Which of a drawing's marks are the object, and which its background, its remarks or off its page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..files import HOLES_FILLED, BadShape
from ..outline import ROUNDING, gaps_closed, without_holes
from .lines import enclosed
from .marks import Fill, Letter, Mark, Paint, Stroke

WHITE = (1.0, 1.0, 1.0)
SAME_COLOUR = 0.02  # the most by which a channel may differ
PAPER_WHITE = 0.92  # a page whose darkest channel is above this is a background, whatever lies on it
PALE = 0.65  # and one above this, unless what lies on it could be holes
COVERS = 0.9  # the share of the page that a background covers, which allows for round corners
CONVEX = 0.98  # the share of its hull that a convex shape fills
BORDER = 0.06  # the share of the page's size within which a frame runs from its edge
HOLE = 0.15  # the share of the page below which a single convex shape could be a hole in it
# These are shares of the drawing's size.
MARGIN = 0.005  # by which it may miss the page's edge, or pass it
NEAR = 0.003  # within which the ends of lines are meant to meet, as they also are under the width of their pen
VISIBLE_PEN = 0.015  # from which it is worth saying that a line is taken at its middle
BROAD_PEN = 0.06  # from which a line is itself a part of the shape

Painted = Fill | Stroke


@dataclass(frozen=True)
class Page:
    sheet: shapely.Polygon
    is_given: bool  # otherwise the drawing has no edge
    has_background: bool  # by its author's own word
    has_pictures: bool  # images or text, which have been removed
    has_hairlines: bool  # strokes that keep their width at any scale


def silhouette(marks: list[Mark], page: Page, notes: list[str]) -> list[np.ndarray]:
    """The closed loops round the object. Whatever is assumed or left out is added to `notes`."""
    margin = MARGIN * _size([page.sheet])
    on_page = [mark for mark in marks if not page.is_given or page.sheet.dwithin(mark.shape, margin)]
    if len(on_page) < len(marks):
        notes.append("what lies off its page is left out" if on_page else "it lies off its page, and is read as it is")
    letters = [mark.shape for mark in on_page or marks if isinstance(mark, Letter)]
    painted = [mark for mark in on_page or marks if not isinstance(mark, Letter)]

    painted, paper = _without_background(painted, page, bool(letters) or page.has_pictures, notes)
    solid = _solid(_visible(painted, paper), paper or WHITE, page, notes)
    if solid.is_empty:
        fix = "Convert its text to paths, or trace its image." if letters or page.has_pictures else "Draw one."
        raise BadShape(f"it shows no closed outline. {fix}")
    if page.is_given and on_page and not page.sheet.buffer(margin, join_style="mitre").covers(solid):
        cause = "it reaches past the edge of its page, where a browser cuts it off and an editor does not"
        raise BadShape(f"{cause}. Fit the page to the drawing for all of it, or else clip it.")
    if letters:
        _check_text(letters, without_holes(solid))
        notes.append("its text is left out")
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shapely.get_parts(solid))]


def _size(shapes: Sequence[BaseGeometry]) -> float:
    left, top, right, bottom = shapely.total_bounds(shapes)
    return max(right - left, bottom - top)


def _has_colour(paint: Paint, colour: tuple[float, ...] | None) -> bool:
    if paint.colour is None or colour is None:
        return False
    return all(abs(own - other) <= SAME_COLOUR for own, other in zip(paint.colour, colour, strict=True))


def _lightness(mark: Painted) -> float:
    """Its darkest channel, over white. A line or a gradient counts as dark."""
    if isinstance(mark, Stroke) or mark.paint.colour is None:
        return 0.0
    return 1 - mark.paint.opacity * (1 - min(mark.paint.colour))


def _covers(area: BaseGeometry, sheet: shapely.Polygon, slack: float) -> bool:
    """Whether it fills the page, up to this distance from the edge."""
    if not area.envelope.buffer(slack, join_style="mitre").covers(sheet):
        return False
    return without_holes(area).buffer(slack).intersection(sheet).area >= COVERS * sheet.area


def _faces(marks: Sequence[Painted]) -> BaseGeometry:
    """All that the marks fill or enclose."""
    fills = [mark.shape for mark in marks if isinstance(mark, Fill)]
    lines = [mark.shape for mark in marks if isinstance(mark, Stroke)]
    return without_holes(shapely.union_all([*fills, *shapely.polygonize([shapely.union_all(lines)]).geoms]))


def _filling_the_page(marks: list[Painted], sheet: shapely.Polygon) -> list[Painted]:
    """The shapes that cover it, and the lines of a frame that runs near its edge, in the order of painting."""
    margin = MARGIN * _size([sheet])
    strokes = [mark for mark in marks if isinstance(mark, Stroke)]
    fills = [mark for mark in marks if isinstance(mark, Fill)]
    pen = max((stroke.width for stroke in strokes), default=0)
    found: list[Painted] = [fill for fill in fills if _covers(fill.shape, sheet, margin + pen / 2)]

    framed = _faces(strokes)
    is_frame = framed.area > COVERS * framed.envelope.area and _covers(framed, sheet, BORDER * _size([sheet]))
    if is_frame and not any(fill.shape.area > COVERS * framed.area for fill in fills if fill not in found):
        edge = framed.boundary.buffer(margin)
        for stroke in strokes:  # one side of the frame, or a path that holds all of it
            if edge.covers(stroke.shape) or stroke.shape.envelope.covers(framed):
                found.append(stroke)
    return [mark for mark in marks if mark in found]


def _without_background(
    marks: list[Painted], page: Page, has_remarks: bool, notes: list[str]
) -> tuple[list[Painted], tuple[float, ...] | None]:
    """The other marks, and the background's colour if there is one. What fills the page may also be the part."""
    covering = _filling_the_page(marks, page.sheet)
    if not covering or (len(marks) == 1 and not has_remarks):
        return marks, None

    rest = [mark for mark in marks if mark not in covering]
    background = [mark for mark in covering if _lightness(mark) >= PAPER_WHITE]
    doubtful = [mark for mark in covering if mark not in background]
    if doubtful and not _is_part(doubtful, rest, page, has_remarks):
        background = covering
    if not background:
        return marks, None
    notes.append("what fills the page behind it is taken for a background, and left out")
    return [mark for mark in marks if mark not in background], background[-1].paint.colour or WHITE


def _is_part(covering: list[Painted], rest: list[Painted], page: Page, has_remarks: bool) -> bool:
    """Whether what fills the page is the object, and not the background of the rest. Raises BadShape if unclear."""
    fills = [mark for mark in covering if isinstance(mark, Fill)]
    has_edge = len(fills) < len(covering)
    is_named = page.has_background and not has_edge
    rest = [mark for mark in rest if not (fills and _has_colour(mark.paint, fills[-1].paint.colour))]
    pieces = shapely.get_parts(_faces(rest))
    areas = shapely.area(pieces)
    are_convex = bool((areas > CONVEX * shapely.area(shapely.convex_hull(pieces))).all())
    could_be_holes = are_convex and (len(pieces) > 1 or areas.sum() < HOLE * page.sheet.area)
    are_blank = all(isinstance(mark, Stroke) or _has_colour(mark.paint, WHITE) for mark in rest)

    if not len(pieces):
        if has_edge or not (rest or has_remarks):
            return True
    elif could_be_holes and are_blank:
        if not is_named:
            return True
    elif is_named or (min(map(_lightness, covering)) >= PALE and not could_be_holes):
        return False
    raise BadShape(
        "a shape fills the whole page, and may be the part or a background. "
        "If it is a background or a frame, delete it. If it is the part, give the page a wide margin round it."
    )


def _visible(marks: list[Painted], paper: tuple[float, ...] | None) -> list[Painted]:
    """On a clear page white is the paper, unless all is white, as in an icon for a dark screen."""
    if paper is not None:
        return marks
    inked = [mark.shape for mark in marks if not _has_colour(mark.paint, WHITE)]
    if not inked:
        return [Fill(it.shape, Paint()) if isinstance(it, Fill) else replace(it, paint=Paint()) for it in marks]
    first = marks[0]
    if (
        isinstance(first, Fill)
        and _has_colour(first.paint, WHITE)
        and shapely.contains_properly(first.shape, inked).all()
    ):
        cause = "all of it lies on a white shape, which may be the part or a background"
        raise BadShape(f"{cause}. If it is a background, delete it. If it is the part, give it a colour.")
    return marks


def _solid(marks: list[Painted], paper: tuple[float, ...], page: Page, notes: list[str]) -> BaseGeometry:
    """All that is inked, or lies inside a thin line. Paint in the paper's colour rubs out what is under it."""
    is_solid = [not (isinstance(mark, Stroke) and mark.is_dashed) for mark in marks]
    if any(is_solid) and not all(is_solid):
        notes.append("its dashed lines are left out")
        marks = list(compress(marks, is_solid))
    inked = [mark.shape for mark in marks if not _has_colour(mark.paint, paper)]
    if not inked:
        return shapely.Polygon()
    size = _size(inked)

    areas: list[Fill] = []
    thin: list[Stroke] = []
    for mark in marks:
        if isinstance(mark, Fill):
            areas.append(mark)
        elif mark.width >= BROAD_PEN * size and not page.has_hairlines:
            areas.append(Fill(mark.covered(), mark.paint))
        elif not _has_colour(mark.paint, paper):
            thin.append(mark)
    if len(areas) > sum(isinstance(mark, Fill) for mark in marks):
        notes.append("its broad lines count with their whole width")

    grain = ROUNDING * size
    solid: BaseGeometry = shapely.Polygon()
    for is_paper, run in groupby(areas, lambda area: _has_colour(area.paint, paper)):
        if not is_paper:
            solid = shapely.union_all([solid, *(area.shape for area in run)])
        elif opaque := [area.shape for area in run if area.paint.opacity > 1 - SAME_COLOUR]:
            rubbed = solid.difference(shapely.union_all(opaque))
            solid = gaps_closed(rubbed, -grain)  # which removes the slivers that rounding leaves

    if thin:
        pen = 0.0 if page.has_hairlines else max(stroke.width for stroke in thin)
        if pen >= VISIBLE_PEN * size:
            notes.append("its lines are taken at their middle, without their width")
        lines = [shapely.get_coordinates(line) for stroke in thin for line in shapely.get_parts(stroke.shape)]
        near = max(NEAR * size, min(pen, VISIBLE_PEN * size))
        faces = enclosed(lines, solid, near, notes)
        solid = shapely.union_all([solid, *faces])
        if shapely.contains_properly(solid.buffer(-near), faces).any():
            notes.append(HOLES_FILLED)
    return gaps_closed(solid, grain)


def _check_text(letters: list[BaseGeometry], solid: BaseGeometry) -> None:
    """A label lies on the object or beside it. Text that could be a part of it has no outline without its font."""
    shares = shapely.area(shapely.intersection(letters, solid)) / shapely.area(letters)
    is_across_edge = (shares > 0.2) & (shares < 0.6)
    is_larger = (shares < 0.6) & (shapely.area(letters) > solid.area / 2)
    if is_across_edge.any() or is_larger.any():
        raise BadShape("its text may be a part of the object. If so, convert the text to paths. If not, delete it.")
