"""The carrot's world in Pymunk, a planar engine, in place of MuJoCo. It uses public names only."""

from math import cos, pi, sin

import numpy as np
import pymunk
from funnelflow.actors.messages import Grip, Prism, Scene, Truth
from funnelflow.runtime import Actor, Output, every, on

RADIUS, LENGTH, MASS = 0.036, 0.11, 0.0066
FINGER = np.array([[-0.04, -0.0075], [0.04, -0.0075], [0.04, 0.0075], [-0.04, 0.0075]])  # x runs up it
HOME = np.array([-0.035, 0.09, pi / 2, 0.07])
PERIOD, STEPS = 0.01, 20
LAG, STRONGEST = 0.035, 5.0  # of a finger's servo: seconds and newtons


def finger_poses(grip):
    """The middle of the right finger, and of the left. The grip's x and y are the left one's inner corner."""
    x, y, phi, w = grip
    along, leftwards = np.array([cos(phi), sin(phi)]), np.array([-sin(phi), cos(phi)])
    return [(x, y) + 0.04 * along + side * leftwards for side in (-w - 0.0075, 0.0075)]


class PymunkWorld(Actor):
    scene = Output(Scene, retain=True)
    truth = Output(Truth)
    reading = Output(Grip)

    async def setup(self):
        self._space = space = pymunk.Space()
        space.gravity, space.collision_slop, space.iterations = (0, -9.81), 2e-5, 30
        table = pymunk.Poly(space.static_body, [(-1, -0.1), (1, -0.1), (1, 0), (-1, 0)])
        table.friction = 0.5  # Pymunk multiplies the frictions of two shapes
        space.add(table)

        angles = np.linspace(0, pi, 97)
        self._outline = RADIUS * np.c_[np.cos(angles), -np.sin(angles)]
        self._object = self._add(self._outline, MASS, 1.0, (self.rng.uniform(-0.01, 0.01), RADIUS), 0)
        self._fingers = [self._add(FINGER, 0.3, 0.3, middle, HOME[2]) for middle in finger_poses(HOME)]
        self._goal = HOME

    def _add(self, outline, mass, friction, position, angle):
        body = pymunk.Body()
        body.position, body.angle = tuple(position), angle
        shape = pymunk.Poly(body, outline.tolist())
        shape.mass, shape.friction = mass, friction
        self._space.add(body, shape)
        return shape

    async def start(self):
        prisms = [Prism("carrot", self._outline, LENGTH / 2), Prism("right", FINGER, 0.01), Prism("left", FINGER, 0.01)]
        await self.scene.send(Scene(prisms, tag_at=np.array([0, -0.015, LENGTH / 2]), upright=True))

    @on
    async def target(self, target: Grip):
        self._goal = target.position

    @every(PERIOD)
    async def tick(self):
        goals = [pymunk.Vec2d(*middle) for middle in finger_poses(self._goal)]
        for _ in range(STEPS):
            for finger, goal in zip(self._fingers, goals, strict=True):
                self._servo(finger.body, goal, self._goal[2])
            self._space.step(PERIOD / STEPS)
        await self.reading.send(Grip(self.now(), self._grip()))
        await self.truth.send(self._truth())

    def _servo(self, body, position, angle):
        """A spring and a damper, with the finger's weight taken off."""
        force = 2000 * (position - body.position - LAG * body.velocity)
        body.force = force * (STRONGEST / max(force.length, STRONGEST)) - body.mass * self._space.gravity
        body.torque = 5 * (angle - body.angle - LAG * body.angular_velocity)

    def _grip(self):
        right, left = (finger.body for finger in self._fingers)
        tip = left.local_to_world((-0.04, -0.0075))
        return np.array([*tip, left.angle, -left.world_to_local(right.position).y - 0.015])

    def _truth(self):
        carrot = self._object.body
        bodies = [carrot, *(finger.body for finger in self._fingers)]
        turns = [(cos(body.angle), sin(body.angle)) for body in bodies]
        return Truth(
            time=self.now(),
            theta=carrot.angle,
            positions=np.array([[*body.position, 0] for body in bodies]),
            rotations=np.array([[[c, -s, 0], [s, c, 0], [0, 0, 1]] for c, s in turns]),
            speed=carrot.velocity.length,
            spin=abs(carrot.angular_velocity),
            grip=self._grip(),
            touching=self._touching(),
            disturbed=False,
        )

    def _touching(self):
        touched = []
        self._object.body.each_arbiter(lambda contact: touched.extend(contact.shapes))
        return [finger in touched for finger in self._fingers]
