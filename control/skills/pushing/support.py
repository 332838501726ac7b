"""The limit surface's radius, from the points on which the object rests.

No one ellipsoid fits a long object, which turns far more readily when it is pushed from the side than from an end. So
each place of contact gets the radius with which the ellipsoid turns as the exact limit surface does.
"""

import numpy as np

ROUNDS = 12
LEAST_ARM = 0.25  # in mean radii. A push with a shorter arm is steered with about this one.


def matching_radii(support: np.ndarray, points: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """Return the radius for each unit force at its point.

    All are complex, from the centre of friction. The support's points bear alike.
    """
    size = abs(support).mean()
    arms = np.imag(points.conjugate() * forces)
    arms = np.copysign(np.maximum(abs(arms), LEAST_ARM * size), arms)
    wrenches = np.c_[np.real(forces), np.imag(forces), arms]
    moves = np.c_[np.ones(len(support)), np.full(len(support), 1j), 1j * support]  # of each point, for each unit twist
    products = np.real(moves[:, :, None] * moves[:, None].conjugate()).reshape(-1, 9)
    # The twist is the one that wastes least for the work done on it, found by reweighted least squares.
    twists = wrenches / [1, 1, size**2]
    for _ in range(ROUNDS):
        speeds = abs(twists @ moves.T)
        weights = 1 / (speeds + 0.02 * speeds.mean(axis=1, keepdims=True))
        twists = np.linalg.solve((weights @ products).reshape(-1, 3, 3), wrenches[..., None])[..., 0]
    squares = arms * (twists[:, :2] * wrenches[:, :2]).sum(axis=1) / twists[:, 2]
    return np.sqrt(np.clip(squares, (0.3 * size) ** 2, (2 * size) ** 2))
