"""Reading an arm's file, and checking a scene against its reach."""

import subprocess
import sys
from dataclasses import replace
from math import inf, pi
from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.lab.kinematics import Kinematics
from funnelflow.actors.lab.limits import Fault
from funnelflow.actors.lab.model import read_model
from funnelflow.actors.lab.tool import Rod
from funnelflow.actors.lab.workcell import Workcell
from funnelflow.control.scenes.file import read_scene
from funnelflow.runtime import BadInput

URDF = Path(__file__).with_name("elbow.urdf")
SCENE = Path(__file__).with_name("nudge.yaml")
GANTRY = """
<mujoco>
  <asset><mesh name="frame" file="gone.stl"/><texture name="paint" type="2d" file="gone.png"/></asset>
  <asset><material name="paint" texture="paint"/></asset>
  <worldbody>
    <body name="crate"><freejoint/><geom size="0.1" material="paint"/></body>
    <body pos="0 0 0.5">
      <joint name="x" type="slide" axis="1 0 0" range="0 1"/><geom type="mesh" mesh="frame"/>
      <body>
        <joint name="y" type="slide" axis="0 1 0" range="-0.5 0.5"/>
        <body name="quill" euler="180 0 0" pos="0 0 -0.1"><joint name="z" type="slide" axis="0 0 1"/></body>
      </body>
    </body>
  </worldbody>
</mujoco>
"""


def workcell(origin=(0.5, 0, 0), length=0.15, model=URDF, flange="tool0", guess=None):
    arm = Kinematics(read_model(model, flange), may_spin=True)
    return Workcell(read_scene(SCENE), Rod(arm, length, origin), guess)


def test_a_urdf_with_no_meshes_gives_the_joints_as_far_as_the_flange_with_their_limits():
    model = read_model(URDF, "tool0")
    assert model.names == ["pan", "shoulder", "elbow", "twist", "bend", "roll"]
    assert model.ranges[1].tolist() == [2.9, 2, 2.8, 2.9, 2.2, inf]
    assert model.speeds.tolist() == [2, 2, 2.5, 3, 3, pi]
    assert model.torques.tolist() == [80, 80, 50, 20, 20, inf]
    flange = Kinematics(model).posture(np.array([pi / 2, 0, pi / 2, 0, pi / 2, 0])).flange
    assert flange.position == pytest.approx([0, 0.4, 0.65 - 0.08])
    assert flange.rotation[:, 2] == pytest.approx([0, 0, -1])


def test_a_gantry_in_an_included_mjcf_is_an_arm_too(tmp_path):
    (tmp_path / "gantry.xml").write_text(GANTRY)
    (tmp_path / "cell.xml").write_text('<mujoco><include file="gantry.xml"/></mujoco>')
    start = workcell(model=tmp_path / "cell.xml", flange="quill").start
    assert start.joints == pytest.approx([0.5, -0.09, 0.4 - 0.154], abs=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "arm.urdf").write_bytes(URDF.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_model(tmp_path / "arm.urdf", "tool0").speeds.tolist() == read_model(URDF, "tool0").speeds.tolist()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("tool0", "tool_0", "tool_0"),
        ("</robot>", "", r"arm.urdf:\d+: this is not XML"),
        ('xyz="0 0 0.4"', 'xyz="0 0 ${length}"', "this is a xacro"),
        ('type="continuous"', 'type="floating"', "free"),
        ('<child link="palm"/>', '<child link="palm"/><mimic joint="elbow"/>', "'bend' mimics"),
        ('<parent link="wrist"/>', '<parent link="rist"/>', "arm.urdf"),
    ],
)
def test_a_file_that_gives_no_arm_is_refused_with_the_cause(tmp_path, old, new, cause):
    (tmp_path / "arm.urdf").write_text(URDF.read_text().replace(old, new))
    with pytest.raises(BadInput, match=cause):
        read_model(tmp_path / "arm.urdf", "tool0")


@pytest.mark.parametrize(
    ("file", "flange", "origin", "length"),
    [
        ("ur5e.xml", "attachment_site", (0, -0.5, 0), 0.15),
        ("xarm7.xml", "attachment_site", (0.4, 0.1, -0.05), 0.15),
        ("so101.urdf", "gripper_frame_link", (0.18, 0, 0), 0.03),
    ],
)
def test_real_arms_start_with_the_rod_upright_at_the_fingers_start(data, file, flange, origin, length):
    cell = workcell(origin, length, data / "arms" / file, flange)
    assert cell.rod.tip(cell.start.flange) == pytest.approx([0, -0.09, 0.004], abs=1e-4)
    assert cell.start.flange.rotation[2, 2] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"origin": (0.9, 0, 0)}, r"the finger's start \(x = 0.000, y = -0.090, .*0.90 m.* out of the arm's reach"),
        ({"origin": (0, 0.79, 0)}, r"the object's goal \(x = 0.000, y = 0.040.* out of the arm's reach"),
        ({"origin": (0, 0.758, 0)}, "the object's goal .* near a singularity"),
        ({"length": 0.01}, "at the finger's start .* mm through the table"),
        ({"origin": (0.1, 0.09, 0)}, "joint elbow would be at"),
    ],
)
def test_a_scene_that_the_arm_cannot_work_in_is_refused_with_the_place(changes, cause):
    with pytest.raises(Fault, match=cause):
        workcell(**changes).start  # noqa: B018


def test_a_path_is_checked_between_its_corners_and_the_objects_far_side_is_named():
    cell = workcell((0, 0.72, 0))
    assert "one side of the object's goal" in cell.unreachable_sides()[-1]
    cell.check_path("the plan", np.array([[0.2, -0.4], [-0.2, -0.4]]))
    with pytest.raises(Fault, match="the plan"):
        cell.check_path("the plan", np.array([[0.3, -0.72], [-0.3, -0.72]]))  # through the base


def test_the_elbow_is_up_unless_a_posture_says_otherwise():
    assert workcell().start.anchors[2, 2] > 0.5
    flipped = workcell(guess=(0, 0.7, 1.7, 2.8, -0.7, 0))
    with pytest.raises(Fault, match="joint twist"):
        flipped.start  # noqa: B018


def test_a_scene_of_another_kind_is_refused():
    cell = workcell()
    with pytest.raises(ValueError, match="has 2"):
        replace(cell, scene=replace(cell.scene, fingers=cell.scene.fingers * 2))


def test_the_kinematics_bring_no_jax_into_the_control_loop():
    code = "import sys, funnelflow.actors.lab.kinematics; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
