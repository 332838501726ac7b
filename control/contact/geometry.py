"""Where bodies touch. Points and vectors are complex numbers, and the functions take NumPy's arrays or JAX's.

Two polygons touch where a corner of one meets an edge of the other. A finger touches the nearest point of an edge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..limits import Array
from .scene import TOUCHING

APART = 1.0  # the gap that stands for a corner and an edge that do not face each other
DEEPEST = 0.004  # A corner that is further than this behind an edge is on the body's other side.
FACING = -0.35  # A corner faces an edge unless one of its own edges dips towards it by more than this sine.
STRAIGHT = 1e-6  # the sine of a turn that is too small to make a corner


class Edges(NamedTuple):
    """The boundary of one or more polygons. The material lies on the left of each edge."""

    start: Array
    direction: Array  # of length 1
    length: Array
    incoming: Array  # the direction of the edge that ends at `start`
    starts_convex: Array
    ends_convex: Array

    @classmethod
    def of(cls, rings: Sequence[np.ndarray]) -> "Edges":
        """Each ring lists its corners once."""
        parts = [cls._of_ring(ring) for ring in rings or [np.zeros(0, complex)]]
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def _of_ring(cls, corners: np.ndarray) -> "Edges":
        spans = np.roll(corners, -1) - corners
        direction = spans / np.abs(spans)
        incoming = np.roll(direction, 1)
        is_convex = cross(incoming, direction) > STRAIGHT
        return cls(corners, direction, np.abs(spans), incoming, is_convex, np.roll(is_convex, -1))

    @property
    def outward(self) -> Array:
        return -1j * self.direction

    def at(self, pose: Array) -> "Edges":
        """Return these edges, moved from their own frame to a pose."""
        turn = rotation(pose[2])
        start = position(pose) + turn * self.start
        return self._replace(start=start, direction=turn * self.direction, incoming=turn * self.incoming)


class Contacts(NamedTuple):
    """Places where the object touches another body, or may soon."""

    gap: Array
    normal: Array  # the direction in which the other body pushes the object
    point: Array
    body: Array  # counted through the fixed bodies and then the fingers

    def take(self, chosen: Array) -> "Contacts":
        return Contacts(*(array[chosen] for array in self))


def dot(a: Array, b: Array) -> Array:
    return a.real * b.real + a.imag * b.imag


def cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


def rotation(angle: Array) -> Array:
    xp = angle.__array_namespace__()
    return xp.cos(angle) + 1j * xp.sin(angle)


def position(poses: Array) -> Array:
    return poses[..., 0] + 1j * poses[..., 1]


def as_points(pairs: Array) -> Array:
    """Return x₀, y₀, x₁, y₁, … as complex numbers."""
    return pairs[..., 0::2] + 1j * pairs[..., 1::2]


def as_pairs(points: Array) -> Array:
    """Return complex numbers as x₀, y₀, x₁, y₁, …"""
    xp = points.__array_namespace__()
    return xp.stack([points.real, points.imag], axis=-1).reshape(*points.shape[:-1], 2 * points.shape[-1])


def wrench(force: Array, arm: Array) -> Array:
    """Return a force and its moment. As a row, it also takes a twist to the velocity of `arm` along `force`."""
    xp = force.__array_namespace__()
    return xp.stack([force.real, force.imag, cross(arm, force)], axis=-1)


def fixed_contacts(outline: Edges, fixed: Edges, owners: Array) -> Contacts:
    """Return a contact for every corner and edge of the object and the fixed bodies, always in the same order.

    `owners` gives the body of each fixed edge.
    """
    xp = outline.start.__array_namespace__()
    shape = len(outline.start), len(fixed.start)

    def both(of_object_corners: Array, of_fixed_corners: Array) -> Array:
        halves = xp.broadcast_to(of_object_corners, shape), xp.broadcast_to(of_fixed_corners, shape)
        return xp.stack(halves).reshape(-1)

    return Contacts(
        gap=both(_corner_gaps(outline, fixed), _corner_gaps(fixed, outline).T),
        normal=both(fixed.outward, -outline.outward[:, None]),
        point=both(outline.start[:, None], fixed.start),
        body=both(owners, owners),
    )


def finger_contacts(outline: Edges, centre: Array, radius: Array, body: int) -> Contacts:
    """Return a contact between a finger and each edge. The finger's centre is taken to be outside the object."""
    xp = outline.start.__array_namespace__()
    along = xp.clip(dot(centre - outline.start, outline.direction), 0, outline.length)
    point = outline.start + along * outline.direction
    offset = point - centre
    distance = xp.sqrt(dot(offset, offset) + 1e-18)
    return Contacts(distance - radius, offset / distance, point, xp.full(len(point), body))


def nearest(contacts: Contacts, count: int) -> Contacts:
    """Return the contacts with the smallest gaps. For so few, picking one at a time is far quicker than sorting."""
    xp = contacts.gap.__array_namespace__()
    gaps = contacts.gap
    chosen = []
    for _ in range(min(count, len(gaps))):
        chosen.append(xp.argmin(gaps))
        gaps = xp.where(xp.arange(len(gaps)) == chosen[-1], xp.inf, gaps)
    return contacts.take(xp.asarray(chosen, dtype=int))


def _corner_gaps(corners: Edges, edges: Edges) -> Array:
    """Return the height of each corner (a row) above each edge (a column), or APART where they do not face."""
    xp = corners.start.__array_namespace__()
    offset = corners.start[:, None] - edges.start
    height = dot(offset, edges.outward)
    along = dot(offset, edges.direction)

    # An edge reaches a little past a hollow corner, so that nothing slips through there.
    from_start = along + xp.where(edges.starts_convex, 0, DEEPEST)
    from_end = edges.length - along + xp.where(edges.ends_convex, 0, DEEPEST)
    inset = xp.minimum(from_start, from_end)
    # Near the end of an edge, a corner that is deeper than it is inset has come in through the next edge.
    is_over = (inset > -TOUCHING) & (height > -xp.minimum(DEEPEST, inset + 3 * TOUCHING))

    leaves = dot(corners.direction[:, None], edges.outward) > FACING
    arrives = dot(-corners.incoming[:, None], edges.outward) > FACING
    return xp.where(is_over & leaves & arrives & corners.starts_convex[:, None], height, APART)
