"""Where a scene's object is by now, given where the camera last saw it and how the fingers have moved since."""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..contact.geometry import as_pairs, as_points
from ..contact.model import Model, Physical
from ..contact.scene import GRAVITY, Scene
from ..contact.step import gaps, step
from .estimator import PoseEstimator

STEP = 0.04  # seconds for which the contact step runs: about the age of a frame
TOUCHING = 0.0004  # A finger whose measured gap is smaller than this is taken to press on the object.
SQUEEZE = 0.0001  # how far it is then drawn into the object
GRIP = 4.0  # the force that this gives, in weights of the object: enough to hold it between two fingers
STRAIGHT = 0.0002  # how far the fingers may stray from a line along which the object's motion is known
FURTHEST = 1.2  # how far that line goes on, as a share of the stroke that it comes from
LEARNS_OVER = 0.005  # metres of the fingers' travel, over which the model's error is averaged
MOST_DRIFT = np.array([0.5, 0.5, 15.0])  # for each metre of that travel. More is no error of the model, but a shove.


@dataclass
class Carried:
    """The newest contact step: while the fingers went by `stroke` to `grip`, the object went by `move` to `pose`."""

    seen: np.ndarray  # the pose in the frame from which the steps began
    pose: np.ndarray
    grip: np.ndarray
    stroke: np.ndarray
    move: np.ndarray = field(default_factory=lambda: np.zeros(3))
    drift: np.ndarray = field(default_factory=lambda: np.zeros(3))  # what the model misses, for each metre of stroke
    is_touched: bool = False  # since that frame

    def continued(self, grip: np.ndarray) -> np.ndarray | None:
        """Return the pose at a grip that is on the line of the stroke, or else None."""
        further = grip - self.grip
        share = np.clip(further @ self.stroke / max(self.stroke @ self.stroke, 1e-12), -1, FURTHEST)
        if np.abs(further - share * self.stroke).max() > STRAIGHT:
            return None
        return self.pose + share * self.move


class Carrier:
    """The contact step, with the fingers on stiff servos so that they end where they were measured.

    A step costs more than the rest of the control loop. So there is one for each frame, and between frames its motion
    is continued for as long as the fingers keep their direction. Each frame also shows by how much the step was wrong,
    since it knows neither the true frictions nor the centre of mass, and the next steps are corrected by that.
    """

    def __init__(self, scene: Scene) -> None:
        self._physical = Physical.nominal(scene)
        stiffness = GRIP * scene.object.mass.high * GRAVITY / SQUEEZE
        self._model = Model.of(scene)._replace(stiffness=stiffness, lag=0.0)

    def estimate(self, estimator: PoseEstimator, last: Carried | None) -> tuple[np.ndarray, Carried | None]:
        """Return the pose at the newest reading, and `last` for the next call. An untouched object keeps its speed."""
        memory = estimator.memory
        assert memory.belief
        pose = None
        if memory.grip_then is not None:
            since = [reading.position for reading in memory.readings if reading.time > memory.belief.time]
            grips = [memory.grip_then, *since[:-1], memory.readings[-1].position]
            pose, last = self.carry(memory.belief.pose, grips, last)
        return (estimator.extrapolated().pose if pose is None else pose), last

    def carry(
        self, seen: np.ndarray, grips: list[np.ndarray], last: Carried | None
    ) -> tuple[np.ndarray | None, Carried]:
        """Return the pose now, or None if no finger has touched the object, and `last` for the next call.

        `grips` runs from the moment of the frame until now.
        """
        grip = grips[-1]
        if last is None or not np.array_equal(last.seen, seen):
            drift = _learn(last, seen, grips[0]) if last else np.zeros(3)
            last = Carried(seen, seen, self._before_touching(seen, grips), stroke=np.zeros_like(grip), drift=drift)
        pose = last.continued(grip)
        if pose is None:
            last = self._step(last, grip)
            pose = last.pose
        return (pose if last.is_touched else None), last

    def _before_touching(self, seen: np.ndarray, grips: list[np.ndarray]) -> np.ndarray:
        """Return the last grip before a finger touches. A straight line from an earlier one might cut a corner."""
        for before, grip in pairwise(grips):
            if gaps(self._model, np.concatenate([seen, grip])).min() < TOUCHING:
                return before
        return grips[-1]

    def _step(self, last: Carried, grip: np.ndarray) -> Carried:
        x = np.concatenate([last.pose, last.grip])
        stroke = grip - last.grip
        contacts = self._model.contacts(x).take(slice(-len(grip), None, 2))  # the nearest of each finger
        closing = np.maximum((as_points(stroke) / contacts.normal).real, 0)
        is_touching = contacts.gap - closing < TOUCHING
        if not is_touching.any():
            return Carried(last.seen, last.pose, grip, np.zeros_like(grip), is_touched=last.is_touched)
        squeeze = as_pairs(contacts.normal * SQUEEZE * is_touching)
        pose = step(self._model, self._physical, x, np.zeros(3), grip + squeeze, STEP).x[:3]
        pose += last.drift * np.linalg.norm(stroke)
        return Carried(last.seen, pose, grip, stroke, pose - last.pose, last.drift, is_touched=True)


carrier_of = lru_cache(maxsize=2)(Carrier)  # for callers that ask at every step


def _learn(last: Carried, seen: np.ndarray, grip_then: np.ndarray) -> np.ndarray:
    """Return the drift, corrected by how far a new frame is from what was predicted for its moment."""
    expected = last.continued(grip_then)
    if expected is None or not last.stroke.any():
        return np.zeros(3)
    drift = last.drift + (seen - expected) / max(LEARNS_OVER, float(np.linalg.norm(last.stroke)))
    return drift if (np.abs(drift) < MOST_DRIFT).all() else np.zeros(3)
