"""A driver for an arm whose maker gives a Python library. Here that library is `maker`."""

import numpy as np
from funnelflow.actors.messages import Joints
from funnelflow.runtime import Actor, Output, every, on

NAMES = ["pan", "shoulder", "elbow", "twist", "bend", "roll"]  # the model's names, in the library's order


class Driver(Actor):
    owns_device = True

    port: str = "/dev/ttyACM0"
    joints = Output(Joints)

    async def start(self):
        import maker

        self.arm = maker.connect(self.port)

    async def stop(self):
        self.arm.close()  # which must leave the motors holding

    @every(0.01)
    async def read(self):
        await self.joints.send(Joints(self.now(), NAMES, np.radians(self.arm.read_degrees())))

    @on
    async def target(self, target: Joints):
        if self.now() < target.time + 0.1:  # an old one would move an arm that has been stopped since
            wanted = dict(zip(target.names, np.degrees(target.positions), strict=True))
            self.arm.write_degrees([wanted[name] for name in NAMES])
