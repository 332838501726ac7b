import numpy as np
import pytest
import shapely
from funnelflow.control.shapes import BadShape, read_outline

# A letter L in millimetres. No mirror or turn maps it onto itself.
L = np.array([[10, 5], [70, 5], [70, 25], [30, 25], [30, 95], [10, 95]], float)
ROWS = {unit: [(f"{x * k:g}", f"{y * k:g}") for x, y in L] for unit, k in {"m": 0.001, "cm": 0.1, "mm": 1}.items()}
POINTS = " ".join(f"{x:g},{-y:g}" for x, y in L)
MM = 'width="200mm" height="200mm" viewBox="0 -100 200 200"'


@pytest.fixture
def read(tmp_path):
    def read(name, content, unit=None):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        read.notes = []
        return read_outline(tmp_path / name, unit, read.notes.append)

    return read


def table(unit="m", between=",", rows=None):
    return "".join(between.join(row) + "\n" for row in rows or ROWS[unit])


def svg(body, size=MM):
    return f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" {size}>{body}</svg>'


def prism(outline=L, order=(0, 1, 2), signs=(1, 1, 1)):
    """Its vertices, and its faces with each end as one polygon."""
    n = len(outline)
    vertices = np.vstack([np.c_[outline, np.full(n, z * np.ptp(outline))] for z in (0, 0.3)])[:, order] * signs
    sides = [[k, (k + 1) % n, n + (k + 1) % n, n + k] for k in range(n)]
    return vertices, [[*range(n)][::-1], [*range(n, 2 * n)], *sides]


def obj(vertices, faces):
    lines = [f"v {x} {y} {z}" for x, y, z in vertices] + ["f " + " ".join(f"{k + 1}//1" for k in f) for f in faces]
    return "mtllib gone.mtl\nvn 0 0 1\n" + "\n".join(lines)


def stl(vertices, faces, binary):
    ends = [[3, 4, 5], [3, 5, 0], [3, 0, 1], [3, 1, 2]]
    corners = [end[::-1] for end in ends] + [[k + 6 for k in end] for end in ends]
    triangles = vertices[corners + [[f[0], f[k], f[k + 1]] for f in faces[2:] for k in (1, 2)]]
    if binary:
        body = b"".join(bytes(12) + triangle.astype("<f4").tobytes() + bytes(2) for triangle in triangles)
        return b"solid \xe9".ljust(80) + len(triangles).to_bytes(4, "little") + body
    facets = ("".join(f"vertex {x:e} {y:e} {z:e}\n" for x, y, z in triangle) for triangle in triangles)
    return "solid l\n" + "".join(f"facet normal 0 0 0\nouter loop\n{f}endloop\nendfacet\n" for f in facets) + "endsolid"


EDGES = "".join(
    f'<path fill="none" stroke="red" d="M{a[0]} {-a[1]}L{b[0]} {-b[1]}"/>'
    for a, b in [(L[k], L[k - 1]) if k % 2 else (L[k - 1], L[k]) for k in (0, 3, 1, 5, 2, 4)]
)
POLYGON = f'<polygon points="{POINTS}"/>'
SAME = {
    "plain.csv": table(),
    "header.csv": "x,y\n" + table(),
    "clockwise-closed.csv": table(rows=[*ROWS["m"][::-1], ROWS["m"][-1]]),
    "german.csv": "sep=;\nX [cm];Y [cm]\n" + table("cm", ";").replace(".", ","),
    "excel.txt": ("x (mm)\ty (mm)\r\n" + table("mm", "\t").replace("\n", "\r\n")).encode("utf-16"),
    "numpy.txt": "# x_mm y_mm\n" + table("mm", " "),
    "remark.csv": "\ufeff# units: mm\n\n" + table("mm", ", "),
    "pandas.csv": ",y,x\n" + table(rows=[(str(k), y, x) for k, (x, y) in enumerate(ROWS["m"])]),
    "pandas-unnamed.csv": "0,1\n" + table(),
    "with-z.csv": table(rows=[(*row, "0") for row in ROWS["m"]]),
    "plain.svg": svg(POLYGON),
    "centimetres.svg": svg(POLYGON, 'width="20cm" viewBox="0 0 200 100"'),
    "nested.svg": svg(f'<g transform="rotate(90) scale(2)"><g transform="matrix(0 -.5 .5 0 0 0)">{POLYGON}</g></g>'),
    "unclosed-fill.svg": svg(f'<path d="M{POINTS}"/>'),
    "two-bars.svg": svg('<rect x="10" y="-25" width="60" height="20"/><rect x="10" y="-95" width="20" height="70"/>'),
    "edges.svg": svg(EDGES),
    "background.svg": svg(f'<rect y="-100" width="100%" height="100%" fill="#fff"/>{POLYGON}'),
    "hidden.svg": svg(
        f'<g style="display:none"><circle r="90"/></g><circle class="a" r="80"/><marker><circle r="70"/></marker>'
        f'<symbol id="l">{POLYGON}</symbol><use xlink:href="#l"/><style>.a{{fill:none}}</style>'
    ),
    "illustrator.svg": "<!-- Generator: Adobe Illustrator 27 -->"
    + svg(f'<g transform="scale({72 / 25.4})">{POLYGON}</g>', 'viewBox="0 0 600 600"'),
    "pixels.svg": svg(f'<g transform="scale({96 / 25.4})">{POLYGON}</g>', 'width="600" height="600"'),
    "ascii.stl": stl(*prism(), binary=False),
    "binary.STL": stl(*prism(L / 1000), binary=True),
    "standing.stl": stl(*prism(order=(0, 2, 1)), binary=True),
    "concave-faces.obj": obj(*prism()),
    "y-up.obj": obj(*prism(L / 1000, order=(0, 2, 1), signs=(1, 1, -1))),
    "flat.obj": obj(prism()[0][:6], [range(6)]),
}


@pytest.mark.parametrize("name", SAME)
def test_one_shape_reads_the_same_however_it_is_saved(read, name):
    np.testing.assert_allclose(read(name, SAME[name]), L / 1000, atol=1e-7)


def test_curves_keep_their_area_under_a_skew(read):
    body = '<path transform="skewX(30)" d="M-30 0A30 20 0 0 0 30 0Q0 -30 -30 0z"/>'
    polygon = shapely.Polygon(1000 * read("curves.svg", svg(body)))
    assert polygon.area == pytest.approx(np.pi * 30 * 20 / 2 + 2 / 3 * 60 * 15, rel=3e-4)
    assert polygon.bounds[1::2] == pytest.approx((-20, 15), abs=0.005)
    assert polygon.bounds[2] == pytest.approx(np.hypot(30, 20 * np.tan(np.pi / 6)), abs=0.005)


def test_whatever_is_assumed_is_told(read):
    assert len(read("ring.svg", svg('<path d="M0 0h50v50h-50zM10 10v9h9v-9z"/>'))) == 4
    assert "hole" in read.notes[0]
    for name, words in {"ascii.stl": "60 × 90 mm", "pixels.svg": "96", "y-up.obj": "along y"}.items():
        read(name, SAME[name])
        assert words in read.notes[0]


@pytest.mark.parametrize(
    ("name", "content", "unit"),
    [("a.csv", table("cm"), "cm"), ("a.obj", obj(*prism(L / 10)), "cm"), ("a.svg", svg(POLYGON, ""), "mm")],
    ids=["csv", "obj", "svg"],
)
def test_a_unit_that_cannot_be_told_is_asked_for(read, name, content, unit):
    with pytest.raises(BadShape, match="--set unit="):
        read(name, content)
    np.testing.assert_allclose(read(name, content, unit), L / 1000)


REFUSED = {
    "bow.csv": ("0,0\n.1,.1\n.1,0\n0,.1", r"crosses or touches itself at \(0.05, 0.05\)"),
    "line.csv": ("0,0\n.1,.1\n.2,.2", "no area"),
    "typo.csv": ("0.o1,0\n" + table(), "line 1, '0.o1' is not a number"),
    "division.csv": (table() + "#DIV/0!,0", "line 7, '#div/0!' is not a number"),
    "reference.csv": ("x,y\n#REF!,#REF!\n" + table(), "line 2, '#ref!' is not a number"),
    "nan.csv": (table() + "nan,0", "line 7"),
    "commas.csv": ("x,y\n" + table().replace(".", ","), "decimal commas"),
    "mixed.csv": ("x (mm),y (cm)\n" + table("mm"), "cm and mm"),
    "big.csv": ("0,0\n2,0\n0,1", "too big for the table"),
    "empty.csv": ("\n", "empty"),
    "two.svg": (svg('<circle r="9"/><circle cx="50" r="8"/>'), "2 separate outlines"),
    "open.svg": (svg(f'<polyline fill="none" stroke="red" points="{POINTS}"/>'), "is open"),
    "text.svg": (svg("<text>L</text>"), "no closed outline"),
    "bad-path.svg": (svg('<path d="M0 0L50 0L50 50L9"/>'), "cannot be read"),
    "cut.svg": (svg(POLYGON)[:-9], "not well-formed"),
    "cut.stl": (SAME["binary.STL"][:-9], "cut short"),
    "lacking.obj": ("v 0 0 0\nf 1 2 3", "lacks"),
    "drawing.dxf": ("0", "must end in"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, name):
    content, cause = REFUSED[name]
    with pytest.raises(BadShape, match=f"{name}: .*{cause}"):
        read(name, content)
