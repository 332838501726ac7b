"""The certified funnel of a task that has a scene, and its law.

Its state z is the task's coordinates, and then each servo's lead: its target less its position. Its input is the
targets' velocity. The *phase* is the time along the motion, in seconds. A robot may join the motion at any phase.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..contact.scene import NODE
from ..limits import Array
from .tree import Tree

SAMPLES = 5  # for each node: the phases at which the motion may be joined, and at which its rollouts are checked
SAMPLE = NODE / SAMPLES
GRIP_UNITS = {"x": "m", "y": "m", "phi": "rad", "w": "m"}  # One finger has the first two, and a gripper all four.


@dataclass(frozen=True, eq=False)
class ServoFunnel:
    """The tree is one chain, whose node 0 is the end. Each polytope is carried along with the centre, to the next.

    A method that takes a phase also takes an array of them, with a row of z for each.
    """

    tree: Tree
    entry: np.ndarray  # how far from the centre's each measured coordinate may be, to join the motion
    entries: int  # at how many samples, from the first, it may be joined

    @property
    def seconds(self) -> float:
        return (len(self.tree.z) - 1) * NODE

    def node(self, phase: Array) -> Array:
        """Return the node whose law and polytope hold at a phase."""
        steps = np.floor(phase / NODE + 1e-6).astype(int)
        return np.maximum(len(self.tree.z) - 1 - steps, 0)

    def centre(self, phase: Array) -> np.ndarray:
        tree = self.tree
        node = self.node(phase)
        share = phase / NODE - (len(tree.z) - 1 - node)
        return tree.z[node] + share[..., None] * (tree.z[tree.next[node]] - tree.z[node])

    def velocity(self, phase: Array, z: np.ndarray, has_gains: bool = True) -> np.ndarray:
        """Return the targets' velocity, given the measured state."""
        tree = self.tree
        node = self.node(phase)
        feedback = (tree.K[node] @ (z - self.centre(phase))[..., None])[..., 0]
        return np.clip(tree.u[node] + has_gains * feedback, *tree.bounds)

    def gauge(self, phase: float, z: np.ndarray, error: Array = 0.0) -> float:
        """Return by what factor the polytope must grow to hold some state within `error` of z. Up to 1, it does."""
        faces = self.tree.faces_of(int(self.node(phase)))
        return float((faces @ (z - self.centre(phase)) - (np.abs(faces) * error).sum(axis=1)).max())

    def entry_phase(self, coordinates: np.ndarray, inflate: float = 1.0) -> float | None:
        """Return the phase at which measured coordinates join the motion, or None if they are too far from it."""
        shares = (coordinates - self._entry_centres) / self.entry
        distances = np.where((np.abs(shares) <= inflate).all(axis=1), np.square(shares).sum(axis=1), np.inf)
        return SAMPLE * int(distances.argmin()) if distances.min() < np.inf else None

    @cached_property
    def _entry_centres(self) -> np.ndarray:
        return self.centre(SAMPLE * np.arange(self.entries))[:, : len(self.entry)]


def state_units(coordinates: dict[str, str], servos: int) -> dict[str, str]:
    """Return the unit of each number of z, by its name."""
    return coordinates | {f"lead_{name}": unit for name, unit in list(GRIP_UNITS.items())[:servos]}


def target_velocity(u: Array, feedback: Array, most_feedback: float, top_speed: Array) -> Array:
    """Return the planned velocity with its feedback. Too much feedback is scaled down, and keeps its direction."""
    xp = u.__array_namespace__()
    size = xp.sqrt(xp.sum(feedback**2))
    return xp.clip(u + feedback * most_feedback / xp.maximum(size, most_feedback), -top_speed, top_speed)
