import itertools

import numpy as np
import pytest
import shapely
from funnelflow.control.shapes import BadShape, ShapeFile, mesh, read_outline

# A letter L in millimetres. No mirror or turn maps it onto itself.
L = np.array([[10, 5], [70, 5], [70, 25], [30, 25], [30, 95], [10, 95]], float)
ROWS = {unit: [(f"{x * k:g}", f"{y * k:g}") for x, y in L] for unit, k in {"m": 0.001, "cm": 0.1, "mm": 1}.items()}
POINTS = " ".join(f"{x:g},{-y:g}" for x, y in L)
MM = 'width="200mm" height="200mm" viewBox="0 -100 200 200"'


@pytest.fixture
def read(tmp_path):
    def read(name, content, unit=None, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        read.notes = []
        return read_outline(tmp_path / name, unit, read.notes.append, **options)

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


def facets(vertices, faces):
    ends = [[3, 4, 5], [3, 5, 0], [3, 0, 1], [3, 1, 2]]
    corners = [end[::-1] for end in ends] + [[k + 6 for k in end] for end in ends]
    return vertices[corners + [[f[0], f[k], f[k + 1]] for f in faces[2:] for k in (1, 2)]]


def block(low, high):
    """The twelve triangles of a box."""
    corners = np.array(list(itertools.product(*zip(low, high, strict=True))), float)
    sides = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
    return corners[[[side[0], side[k], side[k + 1]] for side in sides for k in (1, 2)]]


def triangles_obj(triangles):
    return obj(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))


def stl(triangles, binary=True):
    if binary:
        body = b"".join(bytes(12) + triangle.astype("<f4").tobytes() + bytes(2) for triangle in triangles)
        return b"solid \xe9".ljust(80) + len(triangles).to_bytes(4, "little") + body
    loops = ("".join(f"vertex {x:e} {y:e} {z:e}\n" for x, y, z in triangle) for triangle in triangles)
    return (
        "solid l\n" + "".join(f"facet normal 0 0 0\nouter loop\n{it}endloop\nendfacet\n" for it in loops) + "endsolid"
    )


def lines(*ends, style=""):
    body = "".join(f'<line x1="{a[0]}" y1="{-a[1]}" x2="{b[0]}" y2="{-b[1]}"/>' for a, b in ends)
    return f'<g stroke="red" stroke-width=".3" {style}>{body}</g>'


IN_ORDER = [(L[k - 1], L[k]) for k in range(6)]
SHUFFLED = [IN_ORDER[k][:: 1 if k % 2 else -1] for k in (0, 3, 1, 5, 2, 4)]
PAGE = '<rect y="-100" width="200" height="200" {}/>'.format
FULL = '<rect y="-100" width="100%" height="100%"/>'
BORDER = [(3, 97), (197, 97), (197, -97), (3, -97), (3, 97)]
BINARY = stl(facets(*prism()))
TEXT = stl(facets(*prism()), binary=False)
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
    "edges.svg": svg(lines(*SHUFFLED)),
    "doubled-edges.svg": svg(lines(*SHUFFLED, *SHUFFLED[:3], ((10, 20), (10, 60)))),
    "inner-line.svg": svg(lines(*SHUFFLED, (L[0], L[3]))),
    "line-across-the-bay.svg": svg(lines(*IN_ORDER, (L[2], L[4]))),
    "centre-lines.svg": svg(lines(*SHUFFLED, ((2, 15), (80, 15)), ((20, 1), (20, 99)))),
    "overshooting-edges.svg": svg(lines(*((a + (a - b) / 50, b) for a, b in SHUFFLED))),
    "dashed-guide.svg": svg(
        POLYGON + '<circle cx="50" cy="-50" r="45" fill="none" stroke="red" stroke-dasharray="2"/>'
    ),
    "pale-page.svg": svg(PAGE('fill="lightblue"') + POLYGON),
    "named-page.svg": svg(PAGE('id="background"') + f'<g fill="white">{POLYGON}</g>'),
    "white-icon.svg": svg(f'<g fill="white">{POLYGON}</g>'),
    "rubbed-out.svg": svg('<path d="M10-5H70V-95H10z"/><path d="M30-25H70V-95H30z" fill="white"/>'),
    "shadow.svg": svg(f'<filter id="f"><feDropShadow/></filter><g style="filter:url(#f)">{POLYGON}</g>'),
    "traced.svg": svg(f'<image href="gone.png" y="-100" width="99" height="99"/>{POLYGON}<text x="90">L</text>'),
    "no-namespace.svg": f"<svg {MM}>{POLYGON}</svg>",
    "background.svg": svg(f'<rect y="-100" width="100%" height="100%" fill="#fff"/>{POLYGON}'),
    "hidden.svg": svg(
        f'<g style="display:none"><circle r="90"/></g><circle class="a" r="80"/><marker><circle r="70"/></marker>'
        f'<symbol id="l" overflow="visible">{POLYGON}</symbol><use xlink:href="#l"/><style>.a{{fill:none}}</style>'
    ),
    "illustrator.svg": "<!-- Generator: Adobe Illustrator 27 -->"
    + svg(f'<g transform="scale({72 / 25.4})">{POLYGON}</g>', 'viewBox="0 0 600 600"'),
    "pixels.svg": svg(f'<g transform="scale({96 / 25.4})">{POLYGON}</g>', 'width="600" height="600"'),
    "ascii.stl": TEXT,
    "upper-case.stl": TEXT.upper().replace("E+", "D+").replace("\n", " "),
    "end-solid.stl": TEXT.replace("solid l", "solid vertex 1 loop").replace("endsolid", "end solid"),
    "no-last-line.stl": TEXT.removesuffix("endsolid"),
    "line-end.stl": BINARY + b"\r\n",
    "padded.stl": BINARY + bytes(512),
    "no-count.stl": BINARY[:80] + bytes(4) + BINARY[84:],
    "nearly-touching.obj": triangles_obj(np.vstack([block((10, 5, 0), (30, 95, 9)), block((30.8, 5, 0), (70, 25, 9))])),
    "speck.stl": stl(np.vstack([facets(*prism()), block((60, 80, 3), (61, 81, 4))])),
    "binary.STL": stl(facets(*prism(L / 1000))),
    "standing.stl": stl(facets(*prism(order=(0, 2, 1)))),
    "concave-faces.obj": obj(*prism()),
    "y-up.obj": obj(*prism(L / 1000, order=(0, 2, 1), signs=(1, 1, -1))),
    "flat.obj": obj(prism()[0][:6], [range(6)]),
}


@pytest.mark.parametrize("name", SAME)
def test_one_shape_reads_the_same_however_it_is_saved(read, name):
    np.testing.assert_allclose(read(name, SAME[name]), L / 1000, atol=1e-7)


def test_curves_keep_their_area_under_a_skew(read):
    body = '<path transform="skewX(30)" d="M-30 0A30 20 0 0 0 30 0Q0 -30 -30 0z"/>'
    polygon = shapely.Polygon(1000 * read("curves.svg", svg(body, MM.replace('"0 -100', '"-100 -100'))))
    assert polygon.area == pytest.approx(np.pi * 30 * 20 / 2 + 2 / 3 * 60 * 15, rel=4e-4)
    assert polygon.bounds[1::2] == pytest.approx((-20, 15), abs=0.01)
    assert polygon.bounds[2] == pytest.approx(np.hypot(30, 20 * np.tan(np.pi / 6)), abs=0.01)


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


@pytest.mark.parametrize(
    "body",
    [
        PAGE(""),
        PAGE('fill="none" stroke="red"') + '<circle cx="50" r="9" fill="none" stroke="red"/>',
        PAGE('fill="silver"') + '<g fill="white"><circle cx="50" r="9"/><rect x="90" width="50" height="9"/></g>',
        PAGE('fill="white"') + PAGE("") + POLYGON,
        f'<path d="M0-100h200v200h-200zM{POINTS}z" fill-rule="evenodd" stroke="red"/>',
    ],
    ids=["alone", "cut by laser", "with white holes", "on a background", "as one path"],
)
def test_a_part_may_fill_its_page(read, body):
    assert shapely.Polygon(read("plate.svg", svg(body))).bounds == pytest.approx((0, -0.1, 0.2, 0.1))


def test_loose_edges_close_across_small_gaps(read):
    rng = np.random.default_rng(0)
    for _ in range(10):
        edges = [(a + rng.uniform(-0.08, 0.08, 2), b + rng.uniform(-0.08, 0.08, 2)) for a, b in SHUFFLED * 2]
        polygon = shapely.Polygon(1000 * read("loose.svg", svg(lines(*edges[: rng.choice([6, 12])]))))
        assert polygon.hausdorff_distance(shapely.Polygon(L)) < 0.2


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)], ids=["along z", "along y"])
def test_a_scan_with_holes_and_flipped_faces_keeps_its_axis(read, order):
    triangles = facets(*prism(order=order))
    for _ in range(5):
        middles = (triangles + np.roll(triangles, -1, axis=1)) / 2
        tips = np.stack([triangles, middles, np.roll(middles, 1, axis=1)], axis=2)
        triangles = np.vstack([middles, tips.reshape(-1, 3, 3)])
    rng = np.random.default_rng(0)
    vertices, corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    triangles = (vertices + rng.normal(0, 0.05, vertices.shape))[rng.permuted(corners.reshape(-1, 3), axis=1)]
    is_kept = (rng.random(len(triangles)) > 0.05) & (triangles[..., order.index(2)].max(axis=1) > 0.5)  # no bottom
    polygon = shapely.Polygon(1000 * read("scan.stl", stl(triangles[is_kept])))
    assert polygon.hausdorff_distance(shapely.Polygon(L)) < 0.5


def test_an_axis_is_obeyed_and_a_tall_mesh_is_warned_of(read, tmp_path):
    plate = triangles_obj(block((0, 0, 0), (100, 10, 60)))
    assert np.ptp(read("plate.obj", plate, axis="y"), axis=0) == pytest.approx([0.1, 0.06])
    assert not ShapeFile(tmp_path / "plate.obj", axis="y").warnings
    assert np.ptp(read("plate.obj", plate, axis="z"), axis=0) == pytest.approx([0.1, 0.01])
    assert "too tall" in ShapeFile(tmp_path / "plate.obj", axis="z").warnings[0]
    with pytest.raises(BadShape, match="only a mesh"):
        read("l.csv", table(), axis="z")


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.svg", svg(POLYGON, "")), ("a.csv", "x (px),y (px)\n" + table("mm")), ("a.obj", obj(*prism(L / 10)))],
    ids=["svg", "csv", "obj"],
)
def test_a_size_scales_a_file_whatever_its_unit(read, name, content):
    np.testing.assert_allclose(read(name, content, size=0.18), L / 500, atol=1e-7)
    with pytest.raises(BadShape, match="only one of them"):
        read(name, content, "mm", size=0.18)


def test_a_file_is_read_once_and_again_when_it_changes(read, monkeypatch):
    read("a.stl", BINARY)[:] = 0
    with monkeypatch.context() as patch:
        patch.delattr(mesh, "stl_faces")
        np.testing.assert_allclose(read("a.stl", BINARY), L / 1000)
    np.testing.assert_allclose(read("a.stl", stl(2 * facets(*prism()))), L / 500)


def test_real_meshes_are_read(data):
    assert np.ptp(read_outline(data / "meshes/HalfDonut.stl", "cm"), axis=0) == pytest.approx([0.03, 0.03])
    assert np.ptp(read_outline(data / "meshes/so101_jaw.stl"), axis=0) == pytest.approx([0.0223, 0.092], abs=1e-4)


def test_the_command_says_what_it_understood_and_draws_it(lab):
    lab.write("l.obj", SAME["y-up.obj"])
    answer = lab.json("shape", "l.obj", "-o", "l.png")
    assert [answer[key] for key in ("width", "height", "area")] == pytest.approx([0.06, 0.09, 0.0026])
    assert (answer["unit"], answer["axis"]) == ("m", "y")
    assert (lab.folder / "l.png").read_bytes().startswith(b"\x89PNG")
    lab.write("plate.obj", REFUSED["plate.obj"][0])
    assert "`--axis=y`" in lab.cli("shape", "plate.obj", code=2).stderr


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
    "two.svg": (svg('<circle cx="9" r="9"/><circle cx="50" r="8"/>'), "2 separate outlines"),
    "open.svg": (svg(f'<polyline fill="none" stroke="red" points="{POINTS}"/>'), "is open"),
    "text.svg": (svg("<text>L</text>"), "no closed outline"),
    "open-round-a-hole.svg": (svg(lines(*IN_ORDER[1:]) + '<circle cx="20" cy="-15" r="5"/>'), "is open"),
    "text-on-a-page.svg": (svg(PAGE('fill="white"') + "<text>L</text>"), "Convert its text"),
    "joined-text.svg": (svg(POLYGON + '<text x="66" y="-8" font-size="20">L</text>'), "text may be a part"),
    "dark-page.svg": (svg(PAGE("") + f'<g fill="white">{POLYGON}</g>'), "the part or a background"),
    "frame.svg": (svg(lines(*IN_ORDER) + PAGE('fill="none" stroke="red"')), "the part or a background"),
    "border.svg": (svg(lines(*IN_ORDER, *itertools.pairwise(BORDER))), "the part or a background"),
    "plate-or-disc.svg": (svg(FULL + '<circle cx="50" r="9" fill="white"/>'), "the part or a background"),
    "white-card.svg": (svg(f'<rect y="-99" width="99" height="99" fill="white"/>{POLYGON}'), "white shape"),
    "overhanging.svg": (svg('<circle r="20"/>'), "past the edge of its page"),
    "media.svg": (svg(POLYGON + "<style>@media screen {polygon {display: none}}</style>"), "`@media`"),
    "selector.svg": (svg(POLYGON + "<style>a {fill: red} :not(g) {display: none}</style>"), "`:not`"),
    "fill-box.svg": (svg(f'<g style="transform-box: fill-box">{POLYGON}</g>'), "transform-box"),
    "turn.svg": (svg(f'<g style="transform: rotate(.1turn)">{POLYGON}</g>'), "1turn"),
    "inset.svg": (svg(f'<g clip-path="inset(9px)">{POLYGON}</g>'), "inset"),
    "linked.svg": (svg(POLYGON + '<use href="other.svg#a"/>'), "another file"),
    "animated.svg": (svg(f'<g>{POLYGON}<set attributeName="display" to="none"/></g>'), "animated"),
    "cut-text.stl": (TEXT[: TEXT.rindex("facet normal")], "cut short"),
    "wrong-count.stl": (BINARY[:80] + b"\4" + BINARY[81:], "says that it has 4 facets"),
    "apart.stl": (stl(np.vstack([block((0, 0, 0), (40, 40, 9)), block((45, 0, 0), (85, 40, 9))])), "2 separate"),
    "plate.obj": (triangles_obj(block((0, 0, 0), (100, 10, 60))), "--set axis=y"),
    "bottle.obj": (triangles_obj(block((0, 0, 0), (50, 200, 60))), "which way is up"),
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
