"""Finding, during a push, the line on which the finger must really push.

The centre of mass and the table's radius are known only within ranges. Either error acts as if the finger were to one
side of its place, and a linear law would answer that with a lasting error several times as large. But how the object
turns for each metre shows the true moment arm, whether the finger sticks or slides. The plan's finger is moved over by
the difference, which is called the trim.
"""

from dataclasses import dataclass

import numpy as np

from ..contact.geometry import as_pairs, as_points, cross, dot, position, rotation
from .moves import Move
from .rim import Rim
from .workspace import Workspace

MEMORY = 0.02  # metres of pushing over which the trim is averaged
EDGE_ROOM = 0.004  # metres of its face that a trimmed finger keeps beside it
MOVING = 1e-6  # metres in a step


@dataclass(frozen=True, eq=False)
class Trim:
    """What the estimate needs at each node of a stroke. It is all zeros where nothing is pushed across a table."""

    sideways: np.ndarray  # the change of the planned state for a trim of 1 m
    bounds: np.ndarray  # the lowest and the highest trim that keep the finger on its face
    radius_share: float = 1.0  # of the table's usual radius, with which the object turns under this push

    @classmethod
    def along(cls, space: Workspace, rims: list[Rim], move: Move, z: np.ndarray) -> "Trim":
        trim = cls(np.zeros_like(z), np.zeros((len(z), 2)), move.radius_share)
        if space.scene.view == "side":
            return trim
        ((finger, place),) = move.places.items()
        rim = rims[finger]
        motion = np.diff(position(z))
        moving = np.flatnonzero(np.abs(motion) > MOVING)
        nodes = np.arange(moving[0], len(z))
        left = 1j * np.sign(motion[np.minimum(nodes, moving[-1])])

        places = rim.rolled(place, z[nodes, 2] - z[0, 2])
        along_face = -1j * rim.touch(places).at(z[nodes, :3]).normal
        slant = np.minimum(dot(along_face, left), -0.3)  # Anticlockwise on the rim is to the right of the push.
        of_fingers = as_pairs(np.outer(along_face / slant, np.arange(len(rims)) == finger))
        trim.sideways[nodes, 3:] = np.hstack([of_fingers, of_fingers])
        clockwise, anticlockwise = np.maximum(rim.room(places) - EDGE_ROOM, 0)
        trim.bounds[nodes] = np.column_stack([anticlockwise * slant, -clockwise * slant])
        return trim

    def updated(
        self, space: Workspace, trim: np.ndarray, node: int, planned: np.ndarray, measured: np.ndarray
    ) -> np.ndarray:
        """Return the trim at a node. The last axes of `planned` and `measured` hold the node before it, and itself."""
        inputs = 2 * len(space.scene.fingers)
        sideways = as_points(self.sideways[node, 3 : 3 + inputs])
        to_contact = -1j * np.sign(sideways) @ space.model.radii

        def unexplained(z: np.ndarray) -> np.ndarray:
            """Return the finger's distance to the left of the line that explains the turn, times the step's length."""
            contact = as_points(z[..., 3 : 3 + inputs]) @ (sideways != 0) + to_contact * rotation(
                z[..., 2] - planned[1, 2]
            )
            arm = (contact - position(z)).mean(axis=-1)
            motion = z[..., 1, :3] - z[..., 0, :3]
            return (self.radius_share * space.nominal.table_radius) ** 2 * motion[..., 2] - cross(arm, position(motion))

        length = abs(position(planned[1] - planned[0]))
        change = (unexplained(measured) - unexplained(planned) - trim * length) / MEMORY
        return np.clip(trim + change * (length > MOVING), *self.bounds[node])
