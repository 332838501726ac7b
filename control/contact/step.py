"""The one contact step: an object under gravity or on a table, pushed by fingers on position servos.

It is an implicit Euler step with Coulomb friction, in which each contact may stick, slide or part. NumPy runs it in the
control loop. JAX runs it for many worlds at once in the planner, and differentiates it for the linear models.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..limits import Array
from .friction import Balance, solve_contacts
from .geometry import Contacts, as_pairs, as_points, position, rotation, wrench
from .model import Model, Physical
from .scene import GRAVITY

CARRYING = 0.01  # the share of the object's weight above which a contact counts as closed
AT_CONE = 0.98  # the share of the friction cone above which it counts as sliding


class Mode(IntEnum):
    APART = 0
    STICKING = 1
    SLIDING = 2


class Stepped(NamedTuple):
    x: Array
    velocity: Array  # of the centre of mass, and then the rate of turning
    finger_forces: Array  # on the object, as complex numbers
    modes: Array  # of each fixed body, and then each finger


def step(model: Model, physical: Physical, x: Array, velocity: Array, target: Array, h: float) -> Stepped:
    """Advance the state `x` by `h` seconds, with each finger's servo held at its x and y in `target`.

    The unknown is the displacement of the centre of mass, of the angle and of each finger.
    """
    xp = x.__array_namespace__()
    centre = position(x) + rotation(x[2]) * physical.centre
    contacts = model.contacts(x)
    weight = physical.mass * GRAVITY

    inertia = physical.mass * xp.asarray([1, 1, model.gyration**2])
    pull = physical.mass * xp.asarray([model.gravity.real, model.gravity.imag, 0])
    servo = xp.full(len(target), model.stiffness * (1 + model.lag / h))
    balance = Balance(
        stiffness=xp.concatenate([inertia / h**2, servo]),
        load=xp.concatenate([pull + inertia * velocity / h, model.stiffness * (target - x[3:])]),
        table=physical.table_friction * weight,
        table_radius=physical.table_radius,
        gap=contacts.gap,
        normals=_rows(model, contacts, contacts.normal, centre),
        tangents=_rows(model, contacts, 1j * contacts.normal, centre),
        friction=physical.friction[contacts.body],
        weight=weight,
    )
    move, pressing, rubbing = solve_contacts(balance)

    angle = x[2] + move[2]
    origin = centre + position(move) - rotation(angle) * physical.centre
    after = xp.concatenate([xp.stack([origin.real, origin.imag, angle]), x[3:] + move[3:]])
    on_fingers = pressing @ balance.normals[:, 3:] + rubbing @ balance.tangents[:, 3:]
    return Stepped(after, move[:3] / h, -as_points(on_fingers), _modes(physical, contacts, pressing, rubbing))


def gaps(model: Model, x: np.ndarray) -> np.ndarray:
    """Return the distance from the object to each finger. It is negative where they overlap."""
    return model.contacts(x).gap[-2 * len(model.radii) :: 2]


def _rows(model: Model, contacts: Contacts, directions: Array, centre: Array) -> Array:
    """Return the matrix that takes a displacement to how far the object moves past each contact, in its direction."""
    xp = directions.__array_namespace__()
    is_of_finger = contacts.body[:, None] == xp.arange(-len(model.radii), 0)
    of_fingers = as_pairs(-directions[:, None] * is_of_finger)
    return xp.concatenate([wrench(directions, contacts.point - centre), of_fingers], axis=1)


def _modes(physical: Physical, contacts: Contacts, pressing: Array, rubbing: Array) -> Array:
    xp = pressing.__array_namespace__()
    bodies = len(physical.friction)
    is_of_body = xp.arange(bodies)[:, None] == contacts.body % bodies
    normal = xp.sum(is_of_body * pressing, axis=1)
    is_sliding = xp.sum(is_of_body * xp.abs(rubbing), axis=1) > AT_CONE * physical.friction * normal
    closed = xp.where(is_sliding, int(Mode.SLIDING), int(Mode.STICKING))
    return xp.where(normal > CARRYING * physical.mass * GRAVITY, closed, int(Mode.APART))
