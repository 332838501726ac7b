"""The actors between ROS's messages and ours. They need no ROS: tests/ros has those that do."""

import numpy as np
import pytest
from funnelflow.actors.messages import Joints
from funnelflow.actors.ros import messages as ros
from funnelflow.actors.ros.camera import Camera
from funnelflow.actors.ros.driver import ForwardPosition
from funnelflow.runtime import BadInput
from funnelflow.runtime.testing import Harness


def header(seconds):
    return ros.Header(ros.Time(int(seconds), round(seconds % 1 * 1e9)))


def state(seconds, **positions):
    return ros.JointState(header(seconds), list(positions), np.array(list(positions.values()), float))


async def test_commands_are_in_the_controllers_order_and_its_other_joints_stay_put():
    async with Harness(ForwardPosition, controller_joints={"b_joint": "b", "jaw": "jaw", "a_joint": "a"}) as driver:
        await driver.send("joint_states", state(1e9, a_joint=1, jaw=0.5, b_joint=2))
        await driver.send("target", Joints(0.0, ["a", "b"], np.array([1.1, 2.1])))
        await driver.send("joint_states", state(1e9, a_joint=1, jaw=0.4, b_joint=2))  # it sags
        await driver.send("target", Joints(0.005, ["a", "b"], np.array([1.2, 2.2])))
        with pytest.raises(BadInput, match="lacks"):
            await driver.send("target", Joints(0.01, ["a", "b", "c"], np.zeros(3)))
    assert driver.sent["joints"][0].names == ["a", "jaw", "b"]
    assert [command.data.tolist() for command in driver.sent["commands"]] == [[2.1, 0.5, 1.1], [2.2, 0.5, 1.2]]


async def test_a_state_is_as_old_as_its_stamp_says_whatever_the_clock():
    async with Harness(ForwardPosition, controller_joints=["a"]) as driver:
        for stamp in (500.0, 500.1, 500.1, 500.1, 500.4, 7.0, 0.0):  # it freezes, recovers, restarts, and gives none
            await driver.advance(0.1)
            await driver.send("joint_states", state(stamp, a=0))
            await driver.send("joint_states", state(9e8, gripper=0))
    assert [joints.time for joints in driver.sent["joints"]] == pytest.approx([0.1, 0.2, 0.2, 0.2, 0.5, 0.6, 0.7], 1e-2)


async def test_the_camera_reads_its_lens_once_and_gives_grey_frames(tmp_path):
    pose = tmp_path / "pose.yaml"
    pose.write_text("position: [0, 0, 1]\nrotation: [[1, 0, 0], [0, -1, 0], [0, 0, -1]]")
    matrix = np.array([600.0, 0, 320, 0, 600, 240, 0, 0, 1])
    info = ros.CameraInfo(480, 640, "equidistant", np.full(4, 0.01), matrix, 2, 2, ros.RegionOfInterest(0, 0, 0, 0))
    async with Harness(Camera, pose=pose, latency=0.03) as camera:
        await camera.send("camera_info", info)
        await camera.send("camera_info", info)
        await camera.send("image", ros.Image(header(5), 1, 2, "rgb8", 0, 6, np.uint8([255, 0, 0, 0, 0, 255])))
        with pytest.raises(BadInput, match="not calibrated"):
            await camera.send("camera_info", ros.CameraInfo(**vars(info) | {"k": np.zeros(9)}))
    (lens,) = [each.lens for each in camera.sent["info"]]
    assert (lens.fisheye, lens.size, lens.matrix[0, 0]) == (True, (320, 240), 300)
    assert (camera.sent["frame"][0].time, camera.sent["frame"][0].image.tolist()) == (pytest.approx(-0.03), [[76, 29]])
