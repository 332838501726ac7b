"""The forces of one step, by a primal-dual interior-point method.

Each contact has three pairs of which one side must be zero: its normal force and its gap, and for each way that it can
slide, the friction that is left and the slip. Newton's method drives the product of each pair towards zero. Unlike
Gauss-Seidel sweeps, it needs no more iterations for a light object between stiff fingers than for a heavy one.
The products stop just short of zero, so a contact creeps by about 2 mm/s when it is within 5% of sliding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..limits import Array

ITERATIONS = 12
CENTRING = 0.1  # Each iteration aims at this share of the pairs' mean product.
TO_BOUNDARY = 0.98  # No iteration takes more than this share of any side of a pair.
FIRST_SLACK = 2e-3  # metres: the gap and the slip from which the method starts
LAST_SLACK = 2e-7  # metres: what is left of them in a contact that carries the object's weight
FAR = 0.03  # Wider gaps count as this, which no step closes.
COMPLIANCE = 1e-5  # m/N. It shares the load among contacts that could each bear all of it.
CREEP = 1e-7  # m/N for each step: the same, along the surface
STILL = 1e-6  # metres of sliding in one step, below which the table's friction is viscous


class Balance(NamedTuple):
    """The equation `stiffness * move = load + contact forces − the table's friction`."""

    stiffness: Array
    load: Array
    table: Array  # the force at which the object slides. Its limit surface is an ellipsoid.
    table_radius: Array
    gap: Array  # of each contact
    normals: Array  # a row for each contact, which takes the move to its parting
    tangents: Array  # and to its slip
    friction: Array
    weight: Array  # the scale of the forces


class _Iterate(NamedTuple):
    move: Array
    pressing: Array
    rubbing: Array
    slacks: Array  # three rows: the gaps, the slips against the friction, and the slips the other way
    on_table: Array  # the table's friction, as a point in the unit ball


def solve_contacts(balance: Balance) -> tuple[Array, Array, Array]:
    """Return the move, and the normal and the tangential force of each contact."""
    xp = balance.gap.__array_namespace__()
    balance = balance._replace(gap=xp.minimum(balance.gap, FAR))
    gap = xp.maximum(balance.gap, 0) + FIRST_SLACK
    pressing = 2 * balance.weight * FIRST_SLACK / gap
    slip = gap / xp.maximum(balance.friction, 0.2)
    first = _Iterate(0 * balance.load, pressing, 0 * pressing, xp.stack([gap, slip, slip]), xp.zeros(3))
    last = _repeat(lambda iterate: _improve(balance, iterate), first)
    return last.move, last.pressing, last.rubbing


def _improve(balance: Balance, now: _Iterate) -> _Iterate:
    """Take one Newton step. The forces are eliminated contact by contact, which leaves a small system for the move."""
    xp = now.move.__array_namespace__()
    forces = _paired_forces(balance, now.pressing, now.rubbing)
    product = xp.maximum(CENTRING * xp.mean(forces * now.slacks), LAST_SLACK * balance.weight)
    wanted = product / forces
    rates = now.slacks / forces

    # Each force's change is affine in the move's: a constant, less its slopes times the move's change.
    gap = balance.gap + _times(balance.normals, now.move) + COMPLIANCE * now.pressing
    normal_give = rates[0] + COMPLIANCE
    more_pressing = (wanted[0] - gap) / normal_give
    pressing_slopes = balance.normals / normal_give[:, None]

    slip = _times(balance.tangents, now.move) + CREEP * now.rubbing
    tangent_give = rates[1] + rates[2] + CREEP
    coupling = (rates[1] - rates[2]) * balance.friction
    more_rubbing = (wanted[2] - wanted[1] - slip + coupling * more_pressing) / tangent_give
    rubbing_slopes = (balance.tangents + coupling[:, None] * pressing_slopes) / tangent_give[:, None]

    table = _Table.about(balance, now, product / balance.weight)
    matrix = xp.diag(balance.stiffness) + xp.pad(table.stiffness, (0, len(now.move) - 3))
    matrix += _outer_sum(balance.normals, pressing_slopes) + _outer_sum(balance.tangents, rubbing_slopes)
    unbalanced = balance.load - balance.stiffness * now.move - xp.pad(table.force, (0, len(now.move) - 3))
    unbalanced += _times(balance.normals.T, now.pressing + more_pressing)
    unbalanced += _times(balance.tangents.T, now.rubbing + more_rubbing)
    change = _solve(matrix, unbalanced)

    more_pressing -= _times(pressing_slopes, change)
    more_rubbing -= _times(rubbing_slopes, change)
    more_forces = _paired_forces(balance, more_pressing, more_rubbing)
    more_slacks = wanted - now.slacks - rates * more_forces
    taken = xp.max(xp.maximum(-more_forces / forces, -more_slacks / now.slacks))
    share = TO_BOUNDARY / xp.maximum(taken, TO_BOUNDARY)
    return _Iterate(
        move=now.move + share * change,
        pressing=now.pressing + share * more_pressing,
        rubbing=now.rubbing + share * more_rubbing,
        slacks=now.slacks + share * more_slacks,
        on_table=table.direction_after(share * change[:3]),
    )


def _paired_forces(balance: Balance, pressing: Array, rubbing: Array) -> Array:
    """Return the normal force, and the friction that is left in each direction."""
    xp = pressing.__array_namespace__()
    return xp.stack([pressing, balance.friction * pressing - rubbing, balance.friction * pressing + rubbing])


class _Table(NamedTuple):
    """The table's friction, linearised as Chan, Golub and Mulet do, so that Newton's method converges from afar."""

    scale: Array  # takes a move to a space in which the limit surface is a ball
    direction: Array
    turning: Array  # the derivative of the direction in that space
    strength: Array

    @classmethod
    def about(cls, balance: Balance, now: _Iterate, smoothing: Array) -> "_Table":
        xp = now.move.__array_namespace__()
        scale = xp.asarray([1, 1, balance.table_radius])
        sliding = scale * now.move[:3]
        distance = xp.sqrt(xp.sum(sliding**2) + xp.maximum(smoothing, STILL) ** 2)
        direction = sliding / distance
        turning = (xp.eye(3) - now.on_table[:, None] * direction) / distance
        return cls(scale, direction, turning, balance.table)

    @property
    def force(self) -> Array:
        return self.strength * self.scale * self.direction

    @property
    def stiffness(self) -> Array:
        return self.strength * self.scale[:, None] * self.turning * self.scale

    def direction_after(self, change: Array) -> Array:
        xp = change.__array_namespace__()
        direction = self.direction + _times(self.turning, self.scale * change)
        return direction / xp.sqrt(xp.maximum(xp.sum(direction**2), 1))


# For matrices this small, JAX is several times quicker with sums of products than with BLAS and LAPACK.


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(axis=1)


def _outer_sum(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).sum(axis=0)


def _solve(matrix: Array, right: Array) -> Array:
    xp = matrix.__array_namespace__()
    if xp is np:
        return np.linalg.solve(matrix, right)
    rows = xp.concatenate([matrix, right[:, None]], axis=1)
    for k in range(len(rows)):
        pivot = rows[k, 1:] / rows[k, 0]
        is_pivot = xp.arange(len(rows))[:, None] == k
        rows = xp.where(is_pivot, pivot, rows[:, 1:] - rows[:, :1] * pivot)
    return rows[:, 0]


def _repeat(improve: Callable[[_Iterate], _Iterate], iterate: _Iterate) -> _Iterate:
    if isinstance(iterate.move, np.ndarray):
        for _ in range(ITERATIONS):
            iterate = improve(iterate)
        return iterate
    import jax  # The arrays are JAX's, so it is loaded already. Its loop is compiled once, not for each iteration.

    return jax.lax.fori_loop(0, ITERATIONS, lambda _, iterate: improve(iterate), iterate)
