"""What we know of the environment: the T, the goal, and how the pusher follows an action. Lengths are in its pixels."""

from math import pi, sqrt

import numpy as np

from ...contact.scene import Bound, Finger, Goal, Object, Pace, Point, Range, Scene, Servo, box, placed

OUTLINE = np.array([(-60, 0), (60, 0), (60, 30), (15, 30), (15, 120), (-15, 120), (-15, 30), (-60, 30)], float)
# The block loses all its speed in each tick, so its inertia acts as a limit surface would: of radius √(I/m).
CENTRE = (0.0, 45.0)
RADIUS = sqrt(3000)
GOAL = np.array([256, 256, pi / 4])
SIZE = 512
AREA = 347  # the side of the square in which the block's centre may be, for it to turn clear of the walls
FINGER_RADIUS = 15.0
PERIOD = 0.1
METRES = 0.001  # for each pixel, in the messages that are in SI units

TOLERANCE = Bound(0.0014, 0.02)  # of the block's centre. Every such pose covers more than 95% of the goal.
ERROR = Bound(0.0002, 0.002)  # The state is exact, but the model is not.


def centred(pose: np.ndarray) -> np.ndarray:
    """Return the scene's pose, which is that of the block's centre in metres, for the environment's."""
    return np.append(METRES * placed(np.array(CENTRE), pose), pose[2])


def _square(side: float) -> tuple[Point, ...]:
    middle = METRES * SIZE / 2
    return box(side, side, (middle, middle))


# The table is so rough that the block has no momentum, and the servo so stiff that the pusher is never held back.
SCENE = Scene(
    view="top",
    object=Object(
        outline=tuple(map(tuple, (METRES * (OUTLINE - CENTRE)).tolist())),
        mass=Range(0.05, 0.05),
        friction=Range(2.0, 2.0),
        centre_of_mass=(0.0, 0.0),
        table_radius=METRES * RADIUS,
        table_radius_shares=Range(0.95, 1.05),
    ),
    fixed=(),
    fingers=(Finger("pusher", METRES * FINGER_RADIUS, (0.0, 0.0), friction=Range(0.0, 0.0)),),
    servo=Servo(stiffness=10_000.0, lag=0.0, delay=0.005, speed=1.0, force=100.0),
    error=ERROR,
    start=(0.0, 0.0, 0.0),
    goal=Goal(*centred(GOAL).tolist()),
    tolerance=Bound(TOLERANCE.position + ERROR.position, TOLERANCE.angle + ERROR.angle),
    pace=Pace(contact_speed=0.2, travel_speed=0.7, clearance=0.01),
    area=_square(METRES * AREA),
    reach=_square(METRES * SIZE),
)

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
