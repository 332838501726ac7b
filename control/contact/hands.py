"""What touches the object: round fingers, or a parallel gripper. A grip is the position of all of a hand.

Each hand moves along axes that have one servo each. Its fingers are the last bodies of a scene, and are counted from
the end: the last finger is −1.
"""

from typing import NamedTuple

import numpy as np

from ..limits import Array
from .geometry import Contacts, Edges, as_pairs, as_points, cross, dot, finger_contacts, fixed_contacts, rotation
from .scene import Gripper


class RoundFingers(NamedTuple):
    """A grip is each finger's x and y, and those are also the axes."""

    radii: Array

    def contacts(self, outline: Edges, grip: Array) -> list[Contacts]:
        """Return every possible contact of each finger."""
        fingers = enumerate(as_points(grip))
        return [finger_contacts(outline, centre, self.radii[k], k - len(self.radii)) for k, centre in fingers]

    def axes(self, grip: Array) -> Array:
        return grip

    def grip(self, axes: Array) -> Array:
        return axes

    def stiffnesses(self, stiffness: Array) -> Array:
        """Return the stiffness of each axis, given that of one servo."""
        return stiffness * np.ones(2 * len(self.radii))

    def rows(self, contacts: Contacts, directions: Array, axes: Array) -> Array:
        """Return the matrix that takes a move of the axes to how far each contact moves in its direction."""
        is_of_finger = contacts.body[:, None] == np.arange(-len(self.radii), 0)
        return as_pairs(directions[:, None] * is_of_finger)


class Jaws(NamedTuple):
    """A grip is the left fingertip's x and y, the fingers' angle φ, and their opening w. The right finger is first.

    The fingers open about the point midway between their tips, so the axes are that point's x and y, φ and w.
    """

    right: Edges  # each in the frame of its own tip, with x up the finger
    left: Edges
    turning: Array  # the stiffness of φ, over that of a finger's servo

    @classmethod
    def of(cls, gripper: Gripper, thickness: float, stiffness: float) -> "Jaws":
        left = np.array([0, gripper.length, gripper.length + 1j * thickness, 1j * thickness])
        right = left - 1j * thickness
        return cls(Edges.of([right]), Edges.of([left]), gripper.turning_stiffness / stiffness)

    def contacts(self, outline: Edges, grip: Array) -> list[Contacts]:
        xp = grip.__array_namespace__()
        right = self.right.at(_moved_right(grip, 1.0))
        left = self.left.at(grip)
        return [fixed_contacts(outline, right, xp.full(4, -2)), fixed_contacts(outline, left, xp.full(4, -1))]

    def axes(self, grip: Array) -> Array:
        return _moved_right(grip, 0.5)

    def grip(self, axes: Array) -> Array:
        return _moved_right(axes, -0.5)

    def stiffnesses(self, stiffness: Array) -> Array:
        """The opening gives way at both fingers."""
        return stiffness * (np.array([1, 1, 0, 0.5]) + self.turning * np.array([0, 0, 1, 0]))

    def rows(self, contacts: Contacts, directions: Array, axes: Array) -> Array:
        xp = axes.__array_namespace__()
        x, y, phi, _ = axes
        is_right = contacts.body == -2
        is_left = contacts.body == -1
        turning = cross(contacts.point - (x + 1j * y), directions)
        opening = dot(_rightwards(phi), directions) * xp.where(is_right, 0.5, -0.5)
        return xp.stack([directions.real, directions.imag, turning, opening], axis=1) * (is_right | is_left)[:, None]


def _rightwards(phi: Array) -> Array:
    """Return the direction from the left finger to the right one."""
    return -1j * rotation(phi)


def _moved_right(grip: Array, share: float) -> Array:
    """Return the grip with its point moved across the hand, by this share of the opening."""
    xp = grip.__array_namespace__()
    x, y, phi, w = grip
    move = share * w * _rightwards(phi)
    return xp.stack([x + move.real, y + move.imag, phi, w])
