"""An outline in STL or OBJ: the mesh's shadow along the axis on which it was drawn out."""

import io
from typing import Any

import numpy as np
import shapely

from .files import METRES, SET_UNIT, BadShape, Drawing, decode
from .outline import LARGEST, ROUNDING

FEWEST_MILLIMETRES = 20.0  # a smaller number might as well be centimetres or inches
PRISM = 0.93  # the share of its shadow's prism that a mesh must fill, to count as one
# For each axis: what points right and up, when one looks along it. In STL z is up, and in OBJ y is.
STL_VIEWS = {"z": ("x", "y"), "y": ("x", "z"), "x": ("y", "z")}
OBJ_VIEWS = {"z": ("x", "y"), "y": ("x", "-z"), "x": ("-z", "y")}


def read_stl(data: bytes, unit: str | None) -> Drawing:
    from trimesh.exchange.stl import load_stl

    is_binary = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    try:
        clean = bytes(80) + data[80:] if is_binary else decode(data).encode("ascii", "replace")
        loaded: Any = load_stl(io.BytesIO(clean))
        solids = loaded["geometry"].values() if "geometry" in loaded else [loaded]
        faces = np.concatenate([np.asarray(solid["vertices"], float)[solid["faces"]] for solid in solids])
    except Exception:  # the library has no error class of its own
        raise BadShape("it is not an STL mesh, or it is cut short. Export it again.") from None
    return _drawing([faces], unit, STL_VIEWS)


def read_obj(data: bytes, unit: str | None) -> Drawing:
    """Not by trimesh, which cuts a face into a fan of triangles, and so fills in the bays of a concave one."""
    vertices: list[list[float]] = []
    faces: dict[int, list[list[int]]] = {}
    for number, line in enumerate(decode(data).replace("\\\n", " ").split("\n"), 1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                x, y, z = (float(word.replace(",", ".")) for word in words[:3])
                vertices.append([x, y, z])
            elif kind == "f":
                corners = [int(word.partition("/")[0]) for word in words]
                if len(corners) < 3 or 0 in corners or min(corners) < -len(vertices):
                    raise ValueError
                faces.setdefault(len(corners), []).append([k - 1 if k > 0 else len(vertices) + k for k in corners])
        except ValueError:
            raise BadShape(f"line {number} is no {'vertex' if kind == 'v' else 'face'}. Export it again.") from None
    if not faces:
        raise BadShape("it has no faces. Export the object as a mesh.")
    if max(max(face) for group in faces.values() for face in group) >= len(vertices):
        raise BadShape("a face has a vertex that the file lacks. Export it again.")
    points = np.array(vertices)
    return _drawing([points[group] for group in faces.values()], unit, OBJ_VIEWS)


def _drawing(groups: list[np.ndarray], unit: str | None, views: dict[str, tuple[str, str]]) -> Drawing:
    """Each group holds faces with one number of corners: faces × corners × 3."""
    points = np.concatenate([group.reshape(-1, 3) for group in groups])
    if not np.isfinite(points).all() or np.abs(points).max() > 1e12:
        raise BadShape("it holds a number that is not finite, or is absurdly large. Export it again.")
    lengths = dict(zip("xyz", np.ptp(points, axis=0).tolist(), strict=True))
    grain = ROUNDING * max(lengths.values())
    centred = [group - points.mean(axis=0) for group in groups]
    volume = abs(sum(float((np.cross(g, np.roll(g, -1, 1)).sum(axis=1) * g[:, 0]).sum()) for g in centred)) / 6

    shadows, fills = {}, {}
    for axis, view in views.items():
        shadows[axis] = shadow = _shadow(groups, view, grain)
        is_flat = lengths[axis] <= grain
        fills[axis] = 0.0 if shadow.is_empty else 1.0 if is_flat else volume / (shadow.area * lengths[axis])
        if fills[axis] > 0.99:
            break
    axis, notes = max(fills, key=fills.__getitem__), []
    if fills[axis] < PRISM:
        axis, notes = "z", ["it is no prism along x, y or z, so its shadow along z is used"]
    elif fills[axis] < fills["z"] + 0.01:
        axis = "z"
    else:
        notes = ["it is a prism along {}, and is seen with {} to the right and {} up".format(axis, *views[axis])]

    parts = shapely.get_parts(shadows[axis])
    rings = [ring for ring in shapely.get_rings(parts) if shapely.Polygon(ring).area > grain * ring.length]
    loops = [shapely.get_coordinates(ring)[:-1] for ring in rings]
    if unit is None and loops:
        width, height = np.ptp(np.vstack(loops), axis=0)
        unit = _tell_unit(max(width, height))
        size = f"{1000 * METRES[unit] * width:.4g} × {1000 * METRES[unit] * height:.4g} mm"
        notes.append(f"a mesh names no unit. By its size it is in {unit}, which makes it {size}. Set `unit` if not")
    return Drawing(loops, METRES[unit or "m"], notes)


def _shadow(groups: list[np.ndarray], view: tuple[str, str], grain: float) -> Any:
    onto = np.array([np.eye(3)["xyz".index(name[-1])] * (-1 if name[0] == "-" else 1) for name in view]).T
    polygons = np.concatenate([np.asarray(shapely.polygons(group @ onto)) for group in groups])
    polygons = polygons[shapely.area(polygons) > grain**2]
    return shapely.union_all(shapely.make_valid(polygons, method="structure", keep_collapsed=False))


def _tell_unit(size: float) -> str:
    if size <= LARGEST:
        return "m"
    if size >= FEWEST_MILLIMETRES:
        return "mm"
    raise BadShape(f"a mesh names no unit, and its size of {size:.4g} could be in mm, cm, in or m. {SET_UNIT}.")
