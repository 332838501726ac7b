"""The driver of an arm behind ros2_control."""

from math import inf
from typing import Annotated, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Joints
from funnelflow.actors.ros.messages import Float64MultiArray, JointState, StampClock
from funnelflow.runtime import Actor, BadInput, Output, State, on

PAUSE = 0.5  # seconds without a target, after which the joints that the bridge does not move are read afresh


class ForwardPosition(Actor):
    """Between the bridge, and a joint state broadcaster and a forward position controller.

    `controller_joints` is the controller's own parameter `joints`, in its order, since a command has no names.
    Where the model has other names, it is a mapping from each of ROS's to the model's.
    """

    controller_joints: Final[list[str] | dict[str, str]]  # pyright: ignore[reportGeneralTypeIssues]
    expires_after: Annotated[float, Gt(0)] = 0.1  # seconds, after which a command that is held up is not published

    stamps = State(StampClock())
    measured = State[dict[str, float]]({})  # by the model's names
    held = State[dict[str, float]]({})  # where the joints were when the targets began
    last_target = State(-inf)  # its time

    joints = Output(Joints)
    commands = Output(Float64MultiArray)

    def validate(self) -> None:
        given = self.controller_joints
        self._model_names = given if isinstance(given, dict) else dict(zip(given, given, strict=True))
        if not given or len(set(self._model_names.values())) < len(given):
            raise ValueError("controller_joints must name each of the controller's joints once, in its order")

    @on
    async def joint_states(self, state: JointState) -> None:
        """Other nodes, such as a gripper's, may publish on the same topic, with clocks of their own."""
        names = [self._model_names.get(name, name) for name in state.name]
        is_ours = not self._model_names.keys().isdisjoint(state.name)
        if is_ours and len(state.position) == len(names):
            self.measured.update(zip(names, state.position.tolist(), strict=True))
        elif self.measured:
            return
        time = self.stamps.time_of(state.header.stamp, self.now()) if is_ours else self.now()
        await self.joints.send(Joints(time, names, state.position))

    @on
    async def target(self, target: Joints) -> None:
        """A joint that the controller has and the bridge does not move, such as a jaw, stays where it is."""
        if target.time > self.last_target + PAUSE:
            self.held = dict(self.measured)
        self.last_target = target.time
        wanted = self.held | dict(zip(target.names, target.positions.tolist(), strict=True))
        order = list(self._model_names.values())
        if uncommanded := [name for name in target.names if name not in order]:
            raise BadInput("controller_joints", f"it lacks {uncommanded}, which lie between the base and the flange")
        if unread := [name for name in order if name not in wanted]:
            raise BadInput("controller_joints", f"it has {unread}, which no joint state has told of")
        positions = np.array([wanted[name] for name in order])
        await self.commands.send(Float64MultiArray(positions, expires=target.time + self.expires_after))
