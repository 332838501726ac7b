"""The radius of the limit surface, from the points on which the object rests.

No one ellipsoid fits a long object, which turns far more readily when it is pushed from the side than from an end. So
each place of contact gets the radius with which the ellipsoid turns as the exact limit surface does.
"""

import numpy as np

from ..contact.geometry import cross, dot
from ..contact.model import coordinates

ROUNDS = 12
LEAST_ARM = 0.25  # in mean radii. A push with a shorter arm is steered with about this one.
ON_CORNERS = 1.1  # The points are moved out by this much, since the corners bear more than their share.
SHARES = (0.3, 2.0)  # the least and the most that a radius may be, in mean radii


def radius_shares(support: np.ndarray, points: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """Return the radius for each unit force at its point, as a share of the support's mean radius.

    All are complex numbers, from the centre of friction.
    """
    size = np.abs(support).mean()
    support = ON_CORNERS * support / size
    arms = cross(points, forces) / size
    arms = np.copysign(np.maximum(np.abs(arms), LEAST_ARM), arms)
    wrenches = np.column_stack([coordinates(forces), arms])
    moves = np.column_stack([np.ones(len(support)), np.full(len(support), 1j), 1j * support])  # for each unit twist
    products = dot(moves[:, :, None], moves[:, None]).reshape(-1, 9)

    # The twist is the one that wastes least for the work done on it, found by reweighted least squares.
    twists = wrenches
    for _ in range(ROUNDS):
        speeds = np.abs(twists @ moves.T)
        weights = 1 / (speeds + 0.02 * speeds.mean(axis=1, keepdims=True))
        twists = np.linalg.solve((weights @ products).reshape(-1, 3, 3), wrenches[..., None])[..., 0]
    squares = arms * (twists[:, :2] * wrenches[:, :2]).sum(axis=1) / twists[:, 2]
    return np.sqrt(np.clip(squares, *np.square(SHARES)))
