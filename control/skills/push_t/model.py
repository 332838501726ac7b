"""What we know of the environment: the T, the goal, and how the pusher follows an action."""

from math import pi, sqrt

import numpy as np

OUTLINE = np.array([(-60, 0), (60, 0), (60, 30), (15, 30), (15, 120), (-15, 120), (-15, 30), (-60, 30)], float)
# The block loses all its speed in each tick, so its inertia acts as a limit surface would: of radius √(I/m).
CENTRE = (0.0, 45.0)
RADIUS = sqrt(3000)
GOAL = np.array([256, 256, pi / 4])
SIZE = 512
WALLS = (7, 504)
FINGER_RADIUS = 15.0
PERIOD = 0.1
METRES = 0.001  # for each pixel, in the messages that are in SI units

# The pusher follows its action by a PD law, in ten ticks of semi-implicit Euler. Row k takes its offset from the
# action, and its velocity, to its offset after k + 1 ticks.
_STIFFNESS = 100
_DAMPING = 20
_TICK = 0.01
_ONE_TICK = np.array([[1, _TICK], [0, 1]]) @ [[1, 0], [-_STIFFNESS * _TICK, 1 - _DAMPING * _TICK]]
_RESPONSE = np.array([np.linalg.matrix_power(_ONE_TICK, k + 1)[0] for k in range(10)])


def aim(finger: complex, velocity: complex, target: complex) -> complex:
    """Return the allowed action that ends the step nearest to the target."""
    stays, coasts = _RESPONSE[-1]
    action = (target - stays * finger - coasts * velocity) / (1 - stays)
    return complex(*np.clip([action.real, action.imag], 0, SIZE))


def sweep(finger: complex, velocity: complex, action: complex) -> np.ndarray:
    """Return where the pusher is after each tick. Nothing that it meets slows it."""
    return action + _RESPONSE @ [finger - action, velocity]
