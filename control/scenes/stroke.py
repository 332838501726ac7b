"""A stroke: all that the policy needs to take the object from one rest to the next."""

from dataclasses import dataclass

import numpy as np

from ..contact.scene import wrap
from ..funnel.tree import Tree
from .trim import Trim
from .workspace import Workspace

FEEDBACK_SHARE = 1.5  # of the speed in contact: the most that feedback adds to the targets' velocity
ENTRY = 3.0  # times the error of a measurement: how far from its planned start the object may lie
LEAST_ENTRY = np.array([0.001, 0.001, 0.01])
ASTRAY = 0.3  # of the object's size: how far its corners may be from the plan's, outside the funnel or at the end


@dataclass(frozen=True, eq=False)
class Stroke:
    """Its states z are the pose of the centre of mass, each finger's position and each finger's target.

    Its inputs are the targets' velocities. The tree is one chain, whose node 0 is the stroke's end.
    """

    tree: Tree
    trim: Trim
    lets_go: int  # the step from which the fingers no longer press
    certified: int  # how many steps, from the first, the certificate covers
    end: np.ndarray  # the pose in which the object comes to rest
    drop: float  # how far it falls once the fingers have let go
    worlds: int  # in how many worlds from the ranges the stroke was rolled out
    failures: int  # in how many of those it broke a limit, or did not arrive
    peak_force: float  # of a finger, in any of those that did not fail

    @property
    def steps(self) -> int:
        return len(self.tree.z) - 1

    @property
    def z(self) -> np.ndarray:
        """The planned state at each node, in order of time."""
        return self.tree.z[::-1]

    def node(self, step: int) -> int:
        """Return the tree's node at which a step begins."""
        return self.steps - step


def pose_error(space: Workspace) -> np.ndarray:
    """Return the bound on the error of the measured centre of mass, and of its angle."""
    error = space.scene.error
    position = error.position + error.angle * abs(space.origin)
    return np.array([position, position, error.angle])


def entry(space: Workspace) -> np.ndarray:
    """Return the half-widths of the box of poses, about a stroke's first, from which it is certified."""
    return np.maximum(ENTRY * pose_error(space), LEAST_ENTRY)


def is_in_entry(space: Workspace, stroke: Stroke, pose: np.ndarray) -> bool:
    """Say whether the true pose is in a stroke's entry, whatever the error of this measured one."""
    start = stroke.z[0, :3]
    return bool((np.abs(near(pose, start) - start) <= entry(space) - pose_error(space)).all())


def near(pose: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the pose with whole turns added, so that its angle is nearest to the other's."""
    return np.array([pose[0], pose[1], other[2] + wrap(pose[2] - other[2])])


def is_astray(space: Workspace, poses: np.ndarray, planned: np.ndarray) -> np.ndarray:
    return space.distance(poses, planned) > max(ASTRAY * space.size, 3 * space.distance(entry(space), np.zeros(3)))
