"""An outline in STL or OBJ: the mesh's shadow along one axis.

Only shadows are looked at, never volumes or normals, so a scan's holes and flipped faces do not matter.
"""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from .files import HOLES_FILLED, SET_UNIT, BadShape, Drawing, Options
from .mesh_files import Faces, obj_faces, stl_faces
from .outline import LARGEST, ROUNDING, check_numbers, gaps_closed, without_holes
from .shadow import Shadow

FEWEST_MILLIMETRES = 20.0  # a smaller number might as well be centimetres or inches
# For each axis: what points right and up, when one looks along it. In STL z is up, and in OBJ y is.
STL_VIEWS = {"z": ("x", "y"), "y": ("x", "z"), "x": ("y", "z")}
OBJ_VIEWS = {"z": ("x", "y"), "y": ("x", "-z"), "x": ("-z", "y")}
RECTANGLE = 0.93  # the share of its bounds that a shadow must fill, to count as a rectangle
DISTINCT = 0.03  # how much less of its bounds a prism's own shadow must fill than those of its sides
PLATE = 0.35  # a mesh is a plate if it is thinner than this share of both its other sides
GAP = 0.02  # the share of its size up to which pieces of a mesh are meant to touch
SPECK = 0.003  # the share of its area below which a separate piece is a scanner's stray


def read_stl(data: bytes, options: Options) -> Drawing:
    return _drawing(stl_faces(data), options, STL_VIEWS, up="z")


def read_obj(data: bytes, options: Options) -> Drawing:
    return _drawing(obj_faces(data), options, OBJ_VIEWS, up=None)


def _drawing(faces: Faces, options: Options, views: dict[str, tuple[str, str]], up: str | None) -> Drawing:
    """`up` is the axis that points up in this format, if its writers agree on one."""
    points = np.concatenate([group.reshape(-1, 3) for group in faces])
    check_numbers(points)
    lengths = dict(zip("xyz", np.ptp(points, axis=0).tolist(), strict=True))
    if sorted(lengths.values())[1] <= max(ROUNDING * max(lengths.values()), 1e-12):
        raise BadShape("its faces have no area. Export it again.")

    drawing = Drawing([])
    shadows = {axis: Shadow(_projected(faces, view)) for axis, view in views.items()}
    axis = options.axis or _find_axis(shadows, lengths, up, drawing.notes)
    if axis != "z":
        right, above = views[axis]
        drawing.notes.append(f"it is seen along {axis}, with {right} to the right and {above} up")
    drawing.axis = axis
    drawing.thickness = lengths[axis]
    size = max(length for name, length in lengths.items() if name != axis)
    shadow = _one_piece(shadows[axis].solid(), size, drawing.notes)
    if shadow.is_empty:
        raise BadShape(f"it has no shadow along {axis}. Choose another `axis`.")
    if not shadows[axis].covers(shadow.buffer(-GAP * size)):
        drawing.notes.append(HOLES_FILLED)
    drawing.loops = [shapely.get_coordinates(part.exterior)[:-1] for part in shapely.get_parts(shadow)]

    if not options.size:
        drawing.set_unit(options.unit or _tell_unit(size))
    if not (options.size or options.unit):
        width, height = 1000 * drawing.metres * np.ptp(np.vstack(drawing.loops), axis=0)
        found = f"By its size it is in {drawing.unit}, which makes it {width:.4g} × {height:.4g} mm"
        drawing.notes.append(f"a mesh names no unit. {found}. Set `unit` if not")
    return drawing


def _find_axis(shadows: dict[str, Shadow], lengths: dict[str, float], up: str | None, notes: list[str]) -> str:
    """A prism is seen along its length, and anything else from above. Raises BadShape where that is unclear."""
    thinnest, middle, longest = sorted("zyx", key=lengths.__getitem__)
    if lengths[thinnest] <= ROUNDING * lengths[longest]:
        return thinnest
    is_plate = lengths[thinnest] < PLATE * lengths[middle]

    # Seen from any side, a prism is a rectangle.
    fullness = {axis: shadow.fullness() for axis, shadow in shadows.items()}
    end, side, _ = sorted("zyx", key=fullness.__getitem__)
    is_prism = fullness[side] >= RECTANGLE and fullness[side] - fullness[end] >= DISTINCT
    is_box = fullness[end] >= RECTANGLE and not is_prism
    if is_prism and not (is_plate and end != thinnest):
        return end

    is_lying_on_z = lengths["z"] <= 1.02 * lengths[thinnest]
    if not is_prism and (is_lying_on_z or (up == "z" and not is_plate)):
        if not is_box:
            notes.append("it is no prism along x, y or z, so its shadow along z is used. Set `axis` for another")
        return "z"
    if not is_prism and is_plate and up:  # it would not stand on its edge, so its writer had another axis up
        return thinnest
    sides = " × ".join(f"{length:.4g}" for length in lengths.values())
    raise BadShape(
        f"it is {sides} along x, y and z, and it is unclear which way is up. "
        f"Set `axis` to the one along which it is seen, as in `--set axis={thinnest if is_plate else 'y'}`."
    )


def _projected(faces: Faces, view: tuple[str, str]) -> Faces:
    columns = ["xyz".index(name[-1]) for name in view]
    signs = [-1 if name.startswith("-") else 1 for name in view]
    return [group[..., columns] * signs for group in faces]


def _one_piece(shadow: BaseGeometry, size: float, notes: list[str]) -> BaseGeometry:
    """Closes the cracks of a convex decomposition, and drops specks."""
    if shadow.is_empty:
        return shadow
    closed = without_holes(shadow.union(gaps_closed(shadow, GAP * size / 2)))
    is_joined = shapely.get_num_geometries(closed) < shapely.get_num_geometries(shadow)
    if is_joined or shadow.length - closed.length > 2 * GAP * size:
        if closed.area - shadow.area > ROUNDING * size * shadow.length:
            notes.append(f"its cracks and gaps of up to {GAP:.0%} of its size are closed")
        shadow = closed
    parts = shapely.get_parts(shadow)
    is_kept = shapely.area(parts) >= SPECK * shadow.area
    if not is_kept.all():
        notes.append("the specks round it are left out")
    return shapely.union_all(parts[is_kept])


def _tell_unit(size: float) -> str:
    if size <= LARGEST:
        return "m"
    if size >= FEWEST_MILLIMETRES:
        return "mm"
    raise BadShape(f"a mesh names no unit, and its size of {size:.4g} could be in mm, cm, in or m. {SET_UNIT}.")
