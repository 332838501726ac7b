"""The wire format, the kinematics and the differential IK."""

import json
from dataclasses import fields, replace
from math import pi

import numpy as np
import pytest
from funnelflow.actors.lab.approach import plan_approach
from funnelflow.actors.lab.iiwa_wsg.cell import Cell, GripLimits
from funnelflow.actors.lab.iiwa_wsg.flip_paths import rehearse_flip
from funnelflow.actors.lab.iiwa_wsg.physics import ArmPhysics
from funnelflow.actors.lab.iiwa_wsg.pushes import PushDetector
from funnelflow.actors.lab.iiwa_wsg.wire import ArmCommand, ArmStatus, GripperCommand, GripperStatus
from funnelflow.actors.lab.limits import Fault, joint_margins
from funnelflow.actors.lab.motion import PERIOD, Motion
from funnelflow.actors.sim.carrot import CarrotWorld

CELL = Cell("iiwa14", (0.6, 0, 0), 0.2)
ASKEW = Cell("iiwa7", (0.4, 0.3, 0.05), 0.17, heading_degrees=70, mount_degrees=-45, flange_length=0.071)
HOME = np.array([-0.035, 0.09, pi / 2, 0.07])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("lcmt_iiwa_command", ArmCommand),
        ("lcmt_iiwa_status", ArmStatus),
        ("lcmt_schunk_wsg_command", GripperCommand),
        ("lcmt_schunk_wsg_status", GripperStatus),
    ],
)
def test_messages_have_drakes_bytes_both_ways(data, name, kind):
    sample = json.loads((data / "robot/lcm_messages.json").read_text())[name]
    values = {field.name: sample["values"][field.name] for field in fields(kind)}
    message = kind(**{key: np.array(v) if isinstance(v, list) else v for key, v in values.items()})
    assert message.encode().hex() == sample["hex"]
    decoded = kind.decode(bytes.fromhex(sample["hex"]))
    assert {key: np.asarray(value).tolist() for key, value in vars(decoded).items()} == values


def test_link_7_of_the_iiwa_14_is_where_pybullet_has_it(data):
    for sample in json.loads((data / "robot/iiwa14_link7_poses.json").read_text()):
        posture = CELL.arm.posture(np.array(sample["q"]))
        assert posture.anchors[-1] == pytest.approx(sample["p"], abs=1e-6)
        assert posture.flange.rotation.ravel() == pytest.approx(sample["R"], abs=1e-6)


@pytest.mark.parametrize("cell", [CELL, ASKEW])
def test_mujocos_fingertip_is_at_the_grip_that_ik_was_given(cell):
    grip = np.array([0.03, 0.1, 1.9, 0.11])
    physics = ArmPhysics(CarrotWorld().carrot(0), cell, cell.start_posture(grip).joints)
    assert physics.grip == pytest.approx(grip, abs=1e-5)
    assert cell.grip(cell.flange(grip), grip[3]) == pytest.approx(grip)


def follow(goal, cell=CELL, steps=500, **limits):
    motion = Motion(cell, GripLimits(**limits), cell.start_posture(HOME), HOME)
    postures, grips = [motion.posture], [HOME]
    motion.aim(np.array(goal))
    for _ in range(steps):
        motion.step()
        postures.append(motion.posture)
        grips.append(cell.grip(motion.posture.flange, motion.grip[3]))
    return postures, np.array(grips)


def test_a_jump_of_the_command_becomes_a_smooth_motion():
    postures, grips = follow(goal := [0.05, 0.04, 2.1, 0.03])
    joints = np.array([posture.joints for posture in postures])
    assert grips[-1] == pytest.approx(goal, abs=1e-5)
    assert (np.abs(np.diff(grips, axis=0)) / PERIOD <= np.multiply(GripLimits().speeds, 1.01)).all()
    assert np.abs(np.diff(np.vstack([joints[0], joints]), 2, axis=0)).max() / PERIOD**2 < 15


def test_the_left_fingertip_stays_put_while_the_fingers_close():
    postures, grips = follow([*HOME[:3], 0.01], steps=250)
    assert np.abs(grips[:, :3] - HOME[:3]).max() < 1e-5
    assert np.linalg.norm(postures[-1].flange.position - postures[0].flange.position) == pytest.approx(0.03, 0.01)


def test_a_slow_joint_slows_the_whole_grip_on_its_path():
    postures, grips = follow([0.065, 0.19, *HOME[2:]], steps=100, speeds=(5, 5, 5, 5), joint_speed=0.1)
    shares = np.abs(np.diff([posture.joints for posture in postures], axis=0)) / PERIOD / CELL.arm.model.speeds
    assert shares.max() == pytest.approx(0.1)
    assert grips[:, 0] - HOME[0] == pytest.approx(grips[:, 1] - HOME[1], abs=1e-5)


def test_a_command_beyond_the_workspace_ends_at_its_edge():
    _, grips = follow([0.5, 0.5, 0.0, 0.5], highest=(0.0, 0.12, 2.4, 0.08))
    assert grips[-1] == pytest.approx([0.0, 0.12, GripLimits().lowest[2], 0.08], abs=1e-5)


@pytest.mark.parametrize("phi", [1.1, pi / 2, 2.3])
def test_a_command_into_the_table_ends_just_above_it(phi):
    postures, _ = follow([0, -0.05, phi, 0.07])
    physics = ArmPhysics(CarrotWorld().carrot(0.3), replace(CELL, width_offset=0.04), postures[-1].joints)
    fingers = [physics.data.geom(name) for name in physics.fingers]
    lowest = min(f.xpos[1] - np.abs(f.xmat[3:6]) @ physics.model.geom_size[f.id] for f in fingers)
    assert lowest == pytest.approx(GripLimits().clearance, abs=1e-5)
    assert min(CELL.height(posture, HOME) for posture in postures) > 0.0009


def test_the_motion_stops_short_of_a_joints_limit():
    motion = Motion(cell := replace(CELL, heading_degrees=-90), GripLimits(), cell.start_posture(HOME), HOME)
    motion.aim(np.array([-0.2, 0.09, 2.0, 0.07]))
    with pytest.raises(Fault, match=r"joint \d would be at"):
        for _ in range(1000):
            motion.step()
    assert joint_margins(cell.arm.model, motion.posture.joints).min() == pytest.approx(0.2, abs=0.2)


def test_the_motion_stops_at_the_end_of_the_arms_reach():
    with pytest.raises(Fault, match="out of the arm's reach"):
        follow([0.9, 0.09, pi / 2, 0.07], steps=3000, highest=(1, 1, 3, 0.1), speeds=(1, 1, 1, 1))


def test_a_push_builds_up_unlike_a_knock_and_the_next_must_be_stronger():
    detector = PushDetector(1.5)

    def feels(*forces):
        return any([detector.feels_push(x, 0) for x in (*forces, *[0] * 200)])

    assert not feels(6, 2) and feels(0.6, 1.2, 2)
    detector.raise_threshold()
    assert not feels(0.6, 1.2, 2) and feels(2, 4, 6)


def test_a_low_hand_rises_straight_up_before_it_crosses():
    low = CELL.start_posture(np.array([0.1, 0.01, pi / 2, 0.07]))
    start = CELL.start_posture(HOME)
    way = plan_approach(CELL, GripLimits(), low.joints, start, HOME)
    grips = np.array([CELL.grip(CELL.arm.posture(joints).flange, 0.07) for joints in way])
    assert grips[grips[:, 1] < 0.08, 0] == pytest.approx(0.1, abs=2e-4)
    assert grips[-1] == pytest.approx(HOME, abs=1e-5)
    assert np.abs(np.diff(way, axis=0) / PERIOD / CELL.arm.model.speeds).max() <= 0.1


@pytest.mark.parametrize(
    ("degrees", "cause"), [((0, 70, 0, -80, 0, 30, 0), "inside the table"), ((0, 60, 0, -100, 0, -100, 0), "too near")]
)
def test_an_approach_that_is_not_clear_is_refused(degrees, cause):
    with pytest.raises(Fault, match=cause):
        plan_approach(CELL, GripLimits(), np.radians(degrees), CELL.start_posture(HOME), HOME)


@pytest.mark.parametrize(
    ("cell", "limits", "cause"),
    [
        (replace(CELL, origin=(1.2, 0, 0)), GripLimits(), "the start is out of the arm's reach"),
        (replace(CELL, heading_degrees=-90), GripLimits(), "the second turn: joint 4 would be at"),
        (replace(CELL, finger_thickness=0.05), GripLimits(), "too near the table"),
        (CELL, GripLimits(highest=(0.15, 0.2, 2.0, 0.1)), "at the second turn"),
    ],
)
def test_a_dry_run_says_where_the_plan_does_not_fit(plan, cell, limits, cause):
    fast = replace(limits, speeds=(1, 1, 5, 1))
    assert cause in rehearse_flip(plan, cell, fast, HOME).problems[0]
