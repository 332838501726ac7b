"""`scene-ros`, against the stand-in arm and camera behind ROS nodes of another run."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.lab.model import read_model

ARMS = Path(__file__).parents[1] / "actors" / "lab"
CONTROLLER = dict.fromkeys(["builder", "tags", "estimator", "modes", "tracker", "attendant"])
FAR_SIDE = """
extends: scene-arm
args: {python: null, controller: null}
actors:
  <<: %s
  robot:
  referee:
  world:
    inputs: {target: nodes/target, goal: null}
  nodes:
    use: stand_in.py:Nodes
    params: {controller: "${controller}", pose_file: pose.yaml}
    inputs: {joints: world/joints, commands: ros/commands, info: camera/info, frame: camera/frame}
  ros:
    use: funnelflow.runtime:Ros
    python: ${python}
    on_failure: restart
    params:
      subscribe: {commands: {topic: /forward_position_controller/commands, type: std_msgs/Float64MultiArray}}
      publish:
        /joint_states: sensor_msgs/JointState
        /camera/image_raw: {type: sensor_msgs/Image, depth: 2}
        /camera/camera_info: sensor_msgs/CameraInfo
    inputs:
      joint_states: {from: nodes/joint_states, queue: latest}
      camera_image_raw: {from: nodes/image, queue: latest}
      camera_camera_info: {from: nodes/camera_info, queue: latest}
"""
STIRRING = """
extends: scene-ros
actors:
  <<: %s
  ros_camera:
  camera:
  ros: {on_failure: restart}
  stirrer: {use: stand_in.py:Stirrer, inputs: {grip: robot/grip}}
  robot:
    inputs: {command: stirrer/command, plan: null}
"""


class Cell:
    """Starts the far side, and has the settings that `scene-ros` needs for it."""

    def __init__(self, lab, python, model, flange, *far_settings):
        self.lab = lab
        shutil.copy(Path(__file__).with_name("stand_in.py"), lab.folder)
        names = read_model(model, flange).names
        controller = names[2:] + names[:2]
        shared = {"scene": str(ARMS / "nudge.yaml"), "model": str(model), "flange": flange, "python": python}
        shared |= {"tool_length": 0.15, "origin": [0.5, 0, 0], "tag_size": 0.04}
        far = [*settings(shared | {"controller": controller}), *far_settings]
        self.far = lab.start(lab.write("far.yaml", FAR_SIDE % json.dumps(CONTROLLER)), *far, "--no-record", name="far")
        self.far.wait((lab.folder / "pose.yaml").exists)
        joints = {f"{name}_joint": name for name in controller}
        self.settings = settings(
            shared | {"controller_joints": joints, "camera_pose": "pose.yaml", "tag_at": [0, 0, 0.02]}
        )

    def start(self, graph, stale_after, *arguments):
        """The limits are wider than a lab's, so that a busy machine does not trip the guards."""
        limits = settings({"robot.limits": {"stale_after": stale_after, "follow_degrees": 10}})
        self.run = self.lab.start(graph, *self.settings, *limits, *arguments)

    def until(self, *phases):
        return self.run.first("robot/state", lambda state: state["phase"] in phases)

    def arm(self):
        """As a person would: again, while it is refused."""
        request = 0
        while self.until("ready", "stopped", "running")["phase"] != "running":
            request += 1 + self.run.first("robot/state")["request"]
            self.run.client.set("robot", {"arm_request": request}, "arm")
            self.run.first("robot/state", lambda state, request=request: state["request"] == request)

    def travel(self, seconds):
        """How far the true fingertip strays in this time."""
        tips = []

        def note(truth):
            tips.append([truth["time"], *truth["grip"]])
            return truth["time"] > tips[0][0] + seconds

        self.far.first("world/truth", note)
        return np.ptp(tips, axis=0)[1:].max()


def settings(values):
    return [word for name, value in values.items() for word in ("--set", f"{name}={json.dumps(value)}")]


def test_each_fault_leaves_the_arm_holding_still_until_it_is_armed_again(lab, ros_python):
    cell = Cell(lab, ros_python, ARMS / "elbow.urdf", "tool0", "--set", "camera.rate=1")
    cell.start(lab.write("stirring.yaml", STIRRING % json.dumps(CONTROLLER)), 1, "--no-record")
    cell.until("ready")
    assert cell.travel(0.3) < 1e-4

    def freeze_stamps():
        cell.far.client.set("nodes", {"is_frozen": True}, "test")
        cell.until("stopped")
        cell.far.client.set("nodes", {"is_frozen": False}, "test")

    faults = {
        "stale joint states": freeze_stamps,
        "the arm's node dies": lambda: cell.far.kill("ros"),
        "our node dies": lambda: cell.run.kill("ros"),
        "a swap": lambda: cell.run.swap("robot", timeout=60),
    }
    for name, strike in faults.items():
        cell.arm()
        assert cell.travel(0.3) > 0.003, name
        strike()
        cell.until("stopped", "waiting", "ready")
        cell.travel(0.3)  # in which it settles
        heard = cell.run.actors()["driver"]["calls"]
        before = cell.far.first("world/truth")["grip"]
        cell.run.until(lambda actors, heard=heard: actors["driver"]["calls"] > heard + 50)  # all is well again
        assert cell.travel(0.3) < 1e-4, name
        assert cell.far.first("world/truth")["grip"] == pytest.approx(before, abs=1e-4), name

    cell.arm()
    assert cell.travel(0.3) > 0.003
    os.kill(cell.run.process.pid, signal.SIGINT)
    cell.run.end(code=130)
    cell.travel(0.3)
    assert cell.travel(0.5) < 1e-4


def test_a_scene_is_pushed_to_its_goal_and_replays_with_no_ros(lab, ros_python, data):
    cell = Cell(lab, ros_python, data / "arms" / "ur5e.xml", "attachment_site", "--set", "camera.rate=10")
    exact = settings({"camera.latency": 0.035, "estimator.accuracy": None})  # since this camera has no flaws
    patient = settings({"tracker.stale_after": 5, "tracker.blind_after": 10})
    cell.start("scene-ros", 10, *exact, *patient, "--record", "run.mcap")
    cell.arm()
    while cell.run.process.poll() is None:
        assert "stopped:" not in cell.run.log
        time.sleep(0.1)
    assert cell.run.end()["ok"]
    truth = cell.far.first("world/truth")
    assert np.linalg.norm(truth["positions"][0, :2] - [0, 0.04]) < 0.008
    assert abs(truth["theta"]) < 0.08
    cell.far.stop()
    assert lab.json("replay", "run.mcap", "--check", "--actor", "driver", "--actor", "camera")["ok"]
