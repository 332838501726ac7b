import numpy as np
import pytest
import shapely
from funnelflow.control.contact.scene import Bound, Goal, Range, Servo
from funnelflow.control.scenes.file import SceneFile, read_scene
from funnelflow.control.scenes.names import shipped_scenes
from funnelflow.runtime import BadInput, from_plain, to_plain

TEXT = """\
view: side
object:
  shape: {box: [0.1, 0.05]}
  mass: [0.1, 0.2]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: 0.5}
  wall: {shape: {box: [0.3, 0.1]}, at: [0.12, 0.15, 1.5707963268], friction: [0.15, 0.25]}
fingers:
  tip: {radius: 0.008, at: [-0.12, 0.12], friction: [0.9, 1.2]}
  other: {radius: 0.008, at: [0, 0.2], friction: 1}
servo: {stiffness: 8e2, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 5e-4, angle: 0.01}
start: [0, 0.025, 0]
goal: {theta: -1.571}
tolerance: {position: 0.008, angle: 0.05}
"""


@pytest.fixture
def write(tmp_path):
    def write(*changes, encoding="utf-8"):
        text = TEXT
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1)
        path = tmp_path / "scene.yaml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_a_file_gives_its_numbers(write):
    scene = read_scene(write())
    assert scene.object.mass == Range(0.1, 0.2)
    assert scene.fixed[0].friction == Range(0.5, 0.5)
    assert shapely.Polygon(scene.fixed[1].outline).bounds == pytest.approx((0.07, 0, 0.17, 0.3), abs=1e-9)
    assert scene.servo == Servo(800, 0.035, 0.005, 0.2, force=20)
    assert scene.error == Bound(0.0005, 0.01)
    assert scene.goal == Goal(theta=-1.571)
    assert scene.first_state.tolist() == [0, 0.025, 0, -0.12, 0.12, 0, 0.2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_as_a_clean_one(write, encoding):
    clean = read_scene(write())
    assert read_scene(write((TEXT, TEXT.replace("\n", "\r\n")), encoding=encoding)) == clean


def test_a_circle_is_within_a_tenth_of_a_millimetre_and_rests_at_its_radius(write):
    outline = np.array(
        read_scene(write(("{box: [0.1, 0.05]}", "{circle: 0.025}"), ("theta: -1.571", "x: 0"))).object.outline
    )
    assert np.linalg.norm(outline, axis=1).max() < 0.0251
    assert shapely.LinearRing(outline).distance(shapely.Point(0, 0)) == pytest.approx(0.025)
    assert outline[:, 1].min() == pytest.approx(-0.025)


def test_points_may_run_clockwise_and_end_where_they_began(write):
    points = "{points: [[-0.05, -0.025], [-0.05, 0.025], [0.05, 0.025], [0.05, -0.025], [-0.05, -0.025]]}"
    outline = read_scene(write(("{box: [0.1, 0.05]}", points))).object.outline
    assert len(outline) == 4
    assert shapely.LinearRing(outline).is_ccw


def test_a_shape_file_is_found_beside_the_scene_and_takes_a_unit(write, tmp_path):
    (tmp_path / "box.csv").write_text("-50,-25\n50,-25\n50,25\n-50,25\n")
    outline = read_scene(write(("{box: [0.1, 0.05]}", "{file: box.csv, unit: mm}"))).object.outline
    assert shapely.Polygon(outline).bounds == pytest.approx((-0.05, -0.025, 0.05, 0.025))


def test_a_tenth_of_a_millimetre_is_touching(write):
    read_scene(write(("[0, 0.025, 0]", "[0, 0.0249, 0]"), ("[0, 0.2]", "[0, 0.0578]")))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("tolerance", "tolerence", 15, "Did you mean 'tolerance'"),
        ("lag:", "lagg:", 11, "Did you mean 'lag'"),
        ("view: side", "view: front", 1, "Choose from: side, top"),
        ("view: side", "view: top", 2, "`object` lacks `friction`"),
        ("  mass: [0.1, 0.2]", "  mass: [0.2, 0.1]", 4, r"Write \[0.1, 0.2\]"),
        ("  mass: [0.1, 0.2]", "  mass: 150", 4, "from 0.001 to 20 kg"),
        ("  mass: [0.1, 0.2]", "  mass: .nan", 4, "must be a number"),
        ("  mass: [0.1, 0.2]", "  mass: 0.1\n  friction: 0.3", 5, "a `side` scene has no table"),
        ("  mass: [0.1, 0.2]", "  mass: 0.1\n  centre_of_mass: [0.06, 0]", 5, "inside the object's convex hull"),
        ("{box: [0.1, 0.05]}", "{box: [1, 0.5]}", 3, "the object is 1 m across"),
        ("{box: [0.1, 0.05]}", "{box: [0.1, 0.05], circle: 0.1}", 3, "exactly one"),
        ("{box: [0.1, 0.05]}", "{points: [[0, 0], [0.1, 0.1], [0.1, 0], [0, 0.1]]}", 3, "crosses"),
        ("{box: [0.1, 0.05]}", "absent.svg", 3, "absent.svg: cannot read it"),
        ("at: [-0.12, 0.12]", "at: [-0.12, 0.12, 0]", 9, r"must be \[x, y\]"),
        ("theta: -1.571", "theta: 90", 14, "radians"),
        ("{theta: -1.571}", "{}", 14, "`goal` is empty"),
        ("[0, 0.025, 0]", "[0, 0.0247, 0]", 13, "the object starts inside 'floor'"),
        ("[0, 0.025, 0]", "[0, 0.08, 0]", 13, "does not rest there"),
        ("theta: -1.571", "x: -0.2, theta: 0.7", 14, "cannot rest there"),
        ("theta: -1.571", "x: -0.2, y: 0.2", 14, "cannot rest there"),
        ("[-0.12, 0.12]", "[-0.055, 0.03]", 9, "'tip' starts inside the object"),
        ("[-0.12, 0.12]", "[0.12, 0.12]", 9, "'tip' starts inside 'wall'"),
        ("[0, 0.2]", "[-0.11, 0.12]", 10, "'other' starts inside the finger 'tip'"),
    ],
)
def test_a_mistake_gets_its_line_and_its_cause(write, old, new, line, cause):
    with pytest.raises(BadInput, match=rf"scene.yaml:{line}: .*{cause}"):
        read_scene(write((old, new)))


def test_several_mistakes_are_told_at_once(write):
    with pytest.raises(BadInput) as raised:
        read_scene(write(("lag:", "lagg:"), ("radius: 0.008", "radius: 8"), ("friction: 1}", "friction: high}")))
    assert len(raised.value.problems) == 3


def test_every_shipped_scene_is_sound():
    assert len({read_scene(name) for name in shipped_scenes()}) >= 14


def test_a_missing_file_is_not_taken_for_a_shipped_scene(tmp_path):
    with pytest.raises(BadInput, match=r"no such file.*wall-pivot"):
        read_scene(tmp_path / "wall-pivot.yaml")


def test_a_parameter_keeps_its_scene_when_the_file_is_gone(write):
    given = SceneFile(write())
    given.file.unlink()
    assert from_plain(to_plain(given), SceneFile, "scene_file").scene == given.scene
