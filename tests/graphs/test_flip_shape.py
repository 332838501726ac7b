import numpy as np
import pytest
from funnelflow.control import BadTask, Plan
from funnelflow.control.tasks.flip_shape import FlipShape
from funnelflow.tools import launch

ARC = np.linspace(np.pi, 2 * np.pi, 61)


def half_ellipse(half_width, depth):
    return np.c_[half_width * np.cos(ARC), depth * np.sin(ARC)]


def test_a_lopsided_slice_is_flipped_after_a_push(fly):
    shape = f"shape={launch.LIBRARY / 'shapes/slice-0.8.csv'}"
    push = "world.disturbances=[{kind: push, at_degrees: 45, degrees: 20, hold: 0.5}]"
    outcome, recording = fly(shape, push, graph="flip-shape")
    assert outcome.ok
    assert outcome.result["disturbances"][0]["achieved"] == pytest.approx(20, rel=0.1)
    assert abs(np.degrees(recording.arrays("world/truth")["theta"][-1]) - 180) < 3
    assert Plan.from_bytes(next(recording.messages("builder/plan")).value["data"]).is_certified


def test_a_half_circles_outline_gives_the_papers_geometry():
    section, r = FlipShape(outline=half_ellipse(0.036, 0.036)).section, 0.036
    assert section.centroid == pytest.approx((0, -4 * r / (3 * np.pi)), abs=2e-5)
    assert section.inertia == pytest.approx(r**2 * (1 / 2 - 16 / (9 * np.pi**2)), rel=2e-3)
    np.testing.assert_allclose(section.extent(np.linspace(-1.2, 1.2, 9)), r, atol=3e-5)


@pytest.mark.parametrize(
    ("outline", "words"),
    [
        (half_ellipse(0.03, 0.06), "does not rest flat side up"),
        (half_ellipse(0.09, 0.08), "too wide for the gripper"),
        (half_ellipse(0.008, 0.004), "too low for the gripper"),
        (-half_ellipse(0.036, 0.036), "no flat face on top. Turn it by"),
        ([[-0.03, 0], [-0.03, -0.03], [0.03, -0.03], [0.03, 0]], "its bottom is flat"),
        (
            [[-0.036, 0], [-0.012, -0.028], [0.012, -0.028], [0.036, 0]],
            "a long flat side, on which it lies at a tilt of (49|50)°",
        ),
        (np.vstack([half_ellipse(0.036, 0.036), [0, -0.01]]), "not convex"),
    ],
)
def test_a_shape_that_the_gripper_cannot_flip_is_refused_with_the_reason(outline, words):
    with pytest.raises(BadTask, match=words):
        FlipShape(outline=outline)


def test_the_refusal_comes_before_anything_moves_and_names_the_file(lab):
    np.savetxt(lab.folder / "deep.csv", half_ellipse(0.03, 0.06), delimiter=",")
    errors = lab.cli("run", "flip-shape", "--set", "shape=deep.csv", code=2).stderr
    assert "deep.csv" in errors
    assert "cannot be flipped" in errors
    assert not list(lab.folder.glob("**/*.mcap"))
