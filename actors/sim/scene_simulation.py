"""An episode of a scene in MuJoCo, with no runtime and no camera."""

import numpy as np
from funnelflow.actors.messages import Truth
from funnelflow.actors.sim.physics import TIMESTEP
from funnelflow.actors.sim.scene_hand import Hand
from funnelflow.actors.sim.scene_physics import Drawn, ScenePhysics
from funnelflow.control.contact.scene import PERIOD, Scene


class Simulation:
    """The seed draws the ranges, the shove and the errors of measurement. `drawn` takes the place of the first."""

    def __init__(self, scene: Scene, seed: int = 0, shove: bool = False, drawn: Drawn | None = None) -> None:
        self._rng = np.random.default_rng(seed)
        self.scene = scene
        self.physics = ScenePhysics(scene, drawn or Drawn.of(scene, self._rng))
        self.hand = Hand.drawn(scene.view, self._rng) if shove else None
        self.truth: Truth = self.physics.truth(disturbed=False)
        self.peak_force = 0.0  # on a finger, until any shove
        self.peak_speed = 0.0  # of the object's centre of mass, until any shove

    @property
    def x(self) -> np.ndarray:
        """The true state."""
        return self.physics.x

    def measure(self) -> np.ndarray:
        """Return the state, with the object's pose wrong by up to the scene's `error`."""
        error = self.scene.error
        x = self.x
        x[:2] += self._rng.uniform(-1, 1, 2) * error.position / np.sqrt(2)
        x[2] += self._rng.uniform(-1, 1) * error.angle
        return x

    def step(self, u: np.ndarray) -> None:
        """Send the fingers' targets, and let 10 ms pass."""
        physics = self.physics
        hand = self.hand
        physics.send(u)
        steps = round(PERIOD / TIMESTEP)
        if hand:
            hand.advance(physics, steps)
        else:
            physics.advance(steps)
        self.truth = physics.truth(disturbed=hand is not None and hand.is_shoving)
        if not (hand and hand.episode):
            self.peak_force = max(self.peak_force, physics.finger_force)
            self.peak_speed = max(self.peak_speed, self.truth.speed)
