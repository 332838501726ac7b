"""The one contact step: an object under gravity or on a table, pushed by fingers on position servos.

It is an implicit Euler step with Coulomb friction, in which each contact may stick, slide or part. NumPy runs it in the
control loop. JAX runs it for many worlds at once in the planner, and differentiates it for the linear models.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..limits import Array
from .friction import Balance, solve_contacts
from .geometry import APART, position, rotation, wrench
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
    gaps: Array  # to each of those, before the step


def step(model: Model, physical: Physical, x: Array, velocity: Array, target: Array, h: float) -> Stepped:
    """Advance the state `x` by `h` seconds, with the hand's servos held at the grip `target`.

    The unknown is the displacement of the centre of mass, of the angle and of the hand's axes.
    """
    xp = x.__array_namespace__()
    centre = position(x) + rotation(x[2]) * physical.centre
    contacts = model.contacts(x)
    hand = model.hand
    axes = hand.axes(x[3:])
    weight = physical.mass * GRAVITY

    inertia = physical.mass * xp.asarray([1, 1, model.gyration**2])
    pull = physical.mass * xp.asarray([model.gravity.real, model.gravity.imag, 0])
    springs = hand.stiffnesses(model.stiffness)

    def rows(directions: Array) -> Array:
        """Return the matrix that takes a displacement to how far the object moves past each contact."""
        of_object = wrench(directions, contacts.point - centre)
        return xp.concatenate([of_object, -hand.rows(contacts, directions, axes)], axis=1)

    balance = Balance(
        stiffness=xp.concatenate([inertia / h**2, springs * (1 + model.lag / h)]),
        load=xp.concatenate([pull + inertia * velocity / h, springs * (hand.axes(target) - axes)]),
        table=physical.table_friction * weight,
        table_radius=physical.table_radius,
        gap=contacts.gap,
        normals=rows(contacts.normal),
        tangents=rows(1j * contacts.normal),
        friction=physical.friction[contacts.body],
        weight=weight,
    )
    move, pressing, rubbing = solve_contacts(balance)

    angle = x[2] + move[2]
    origin = centre + position(move) - rotation(angle) * physical.centre
    after = xp.concatenate([xp.stack([origin.real, origin.imag, angle]), hand.grip(axes + move[3:])])
    bodies = len(physical.friction)
    is_of_body = xp.arange(bodies)[:, None] == contacts.body % bodies
    forces = xp.sum(is_of_body * (pressing + 1j * rubbing) * contacts.normal, axis=1)
    return Stepped(
        x=after,
        velocity=move[:3] / h,
        finger_forces=forces[-len(model.radii) :],
        modes=_modes(physical, is_of_body, pressing, rubbing),
        gaps=xp.min(xp.where(is_of_body, contacts.gap, APART), axis=1),
    )


def gaps(model: Model, x: np.ndarray) -> np.ndarray:
    """Return the distance from the object to each finger. It is negative where they overlap."""
    return model.contacts(x).gap[-2 * len(model.radii) :: 2]


def _modes(physical: Physical, is_of_body: Array, pressing: Array, rubbing: Array) -> Array:
    xp = pressing.__array_namespace__()
    normal = xp.sum(is_of_body * pressing, axis=1)
    is_sliding = xp.sum(is_of_body * xp.abs(rubbing), axis=1) > AT_CONE * physical.friction * normal
    closed = xp.where(is_sliding, int(Mode.SLIDING), int(Mode.STICKING))
    return xp.where(normal > CARRYING * physical.mass * GRAVITY, closed, int(Mode.APART))
