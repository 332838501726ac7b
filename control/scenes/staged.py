"""A task that is also a scene, so that the one contact step knows how it moves."""

from abc import abstractmethod

import numpy as np

from ..contact.scene import Scene
from ..task import Task


class StagedTask(Task):
    """Its equations give the paper's force-level plan, and its scene is what a robot with position servos meets."""

    @property
    @abstractmethod
    def scene(self) -> Scene | None:
        """The object, what it rests on, and the robot. A subclass with other dynamics has none."""

    @abstractmethod
    def pose(self, x: np.ndarray) -> np.ndarray:
        """Return the object's x, y and θ in the scene, given the task's state. This undoes `observe`."""


def scene_of(task: object) -> Scene | None:
    """Return a task's scene, if it has one."""
    return task.scene if isinstance(task, StagedTask) else None
