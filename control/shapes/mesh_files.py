"""The faces in an STL or OBJ file, with the small departures from each format that other programs accept."""

import re

import numpy as np

from .files import BadShape, decode

Faces = list[np.ndarray]  # each holds those with one number of corners: faces × corners × 3

STL_HEADER = 84  # bytes: any 80, and then the number of facets
STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
LOOP = re.compile(r"\bouter\s*loop\s+(vertex\s.*?)\bend\s*loop\b", re.DOTALL)
CUT_SHORT = "it is not an STL mesh, or it is cut short. Export it again."


def stl_faces(data: bytes) -> Faces:
    """A binary file may begin with `solid` as text does, so its size decides."""
    count = int.from_bytes(data[STL_HEADER - 4 : STL_HEADER], "little")
    room, spare = divmod(len(data) - STL_HEADER, STL_FACET.itemsize)
    if count and count == room and not spare:
        return _binary_faces(data, count)
    text = decode(data).lower()
    if LOOP.search(text):
        return _text_faces(text)
    # A writer that streams may never go back to fill in the count.
    if room > 0 and not spare and count in (0, 2**32 - 1):
        return _binary_faces(data, room)
    if not 0 < count <= room:
        raise BadShape(CUT_SHORT)
    # A line end, padding or a remark may follow. More facets may not, since either reading could be the wrong one.
    if room > count and not re.fullmatch(rb"[\0\x1a\s -~]*", data[STL_HEADER + count * STL_FACET.itemsize :]):
        raise BadShape(f"it says that it has {count} facets, but has room for {room}. Export it again.")
    return _binary_faces(data, count)


def _binary_faces(data: bytes, count: int) -> Faces:
    with np.errstate(invalid="ignore"):  # a NaN is refused later
        return [np.frombuffer(data, STL_FACET, count, STL_HEADER)["corners"].astype(float)]


def _text_faces(text: str) -> Faces:
    """Only the loops are read, so names, normals and the spelling of the last line do not matter."""
    faces: dict[int, list[list[str]]] = {}  # by the number of words
    for loop in LOOP.findall(text):
        words = loop.replace(",", ".").replace("d", "e").split()  # Fortran writes an exponent with a d
        faces.setdefault(len(words), []).append(words)
    groups = []
    for count, loops in faces.items():
        try:
            words = np.array(loops, object).reshape(len(loops), count // 4, 4)
            if count < 12 or (words[..., 0] != "vertex").any():
                raise ValueError
            groups.append(words[..., 1:].astype(float))
        except ValueError:
            raise BadShape("a facet is not three vertices of three numbers each. Export it again.") from None

    ending = text[text.rindex("loop") :]
    is_whole = sum(map(len, groups)) == len(re.findall(r"\bfacet\s+normal\b", text) or LOOP.findall(text))
    if not (is_whole and (re.search(r"end\s*solid", ending) or _is_closed(groups))):
        raise BadShape(CUT_SHORT)
    return groups


def _is_closed(groups: Faces) -> bool:
    """Whether each edge has a face on both sides, which shows that a file with no last line has lost nothing else."""
    middles = np.vstack([(group + np.roll(group, 1, axis=1)).reshape(-1, 3) for group in groups])
    return not (np.unique(middles, axis=0, return_counts=True)[1] % 2).any()


def obj_faces(data: bytes) -> Faces:
    """Each face stays whole, since a fan of triangles would fill in the bays of a concave one."""
    vertices: list[list[float]] = []
    faces: dict[int, list[list[int]]] = {}
    for number, line in enumerate(decode(data).lower().replace("\\\n", " ").split("\n"), 1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                x, y, z = (float(word.replace(",", ".")) for word in words[:3])
                vertices.append([x, y, z])
            elif kind in ("f", "fo"):
                corners = [int(word.partition("/")[0]) for word in words]
                if not corners or 0 in corners or min(corners) < -len(vertices):
                    raise ValueError
                if len(corners) > 2:  # Blender writes a loose edge as a face of two
                    indices = [k - 1 if k > 0 else len(vertices) + k for k in corners]
                    faces.setdefault(len(corners), []).append(indices)
        except ValueError:
            raise BadShape(f"line {number} is no {'vertex' if kind == 'v' else 'face'}. Export it again.") from None
    if not faces:
        raise BadShape("it has no faces. Export the object as a mesh.")
    if max(max(face) for group in faces.values() for face in group) >= len(vertices):
        raise BadShape("a face has a vertex that the file lacks. Export it again.")
    points = np.array(vertices)
    return [points[group] for group in faces.values()]
