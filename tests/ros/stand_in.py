"""The far side of ROS: what makes the stand-in look like ros2_control and a camera's node. And someone to move it."""

import time
from pathlib import Path

import numpy as np
from funnelflow.actors import messages
from funnelflow.actors.ros import messages as ros
from funnelflow.actors.vision.camera_pose import CameraPose
from funnelflow.runtime import Actor, Output, on


class Nodes(Actor):
    """ROS's name for a joint ends in _joint. It publishes them backwards, and its controller has another order."""

    controller: list[str]
    pose_file: Path
    is_frozen: bool = False  # as when the hardware is lost, and its last state is sent again and again

    joint_states = Output(ros.JointState)
    image = Output(ros.Image)
    camera_info = Output(ros.CameraInfo)
    target = Output(messages.Joints)

    async def start(self):
        self.epoch = time.time() - self.now() - 3600  # its computer's clock is an hour behind

    def header(self, seconds):
        return ros.Header(ros.Time(*divmod(round((self.epoch + seconds) * 1e9), 10**9)))

    @on
    async def joints(self, joints: messages.Joints):
        if not self.is_frozen:
            names = [f"{name}_joint" for name in joints.names]
            self.state = ros.JointState(self.header(joints.time), names[::-1], joints.positions[::-1])
        await self.joint_states.send(self.state)

    @on
    async def commands(self, command: ros.Float64MultiArray):
        assert len(command.data) == len(self.controller)
        await self.target.send(messages.Joints(self.now(), self.controller, command.data))

    @on(optional=True)
    async def info(self, info: messages.CameraInfo):
        self.lens = info.lens
        position = -info.rotation.T @ info.translation
        self.pose_file.write_text(CameraPose(position.tolist(), info.rotation.T.tolist()).to_yaml())

    @on(optional=True)
    async def frame(self, frame: messages.Frame):
        height, width = frame.image.shape
        whole = ros.RegionOfInterest(0, 0, 0, 0)
        matrix = self.lens.matrix.ravel()
        await self.camera_info.send(ros.CameraInfo(height, width, "plumb_bob", np.zeros(5), matrix, 0, 0, whole))
        await self.image.send(ros.Image(self.header(frame.time), height, width, "mono8", 0, width, frame.image.ravel()))


class Stirrer(Actor):
    """In place of the controller. The finger never rests while it is armed."""

    command = Output(messages.Command)

    @on
    async def grip(self, grip: messages.Grip):
        turn = 2 * grip.time
        await self.command.send(messages.Command([0, -0.12] + 0.02 * np.array([np.cos(turn), np.sin(turn)]), grip.time))
