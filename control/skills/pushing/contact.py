"""How a finger moves an object that slides slowly on a table: an ellipsoidal limit surface, and Coulomb friction.

Vectors are in the object's frame, from its centre of friction. The first index of each is x or y, and any further
ones broadcast. `radius` is the limit surface's: the greatest torque of the table's friction over its greatest force.
The twist is proportional to the wrench, so a force is given as the velocity that it causes. Runs under NumPy and JAX.
"""

from ...limits import Array


def spin(point: Array, force: Array, radius: Array) -> Array:
    """Return the object's rate of turn under `force` at `point`. Its centre moves with the velocity `force`."""
    return (point[0] * force[1] - point[1] * force[0]) / radius**2


def contact_force(
    point: Array, normal: Array, velocity: Array, radius: Array, friction: Array, creep: float = 0.0
) -> tuple[Array, Array]:
    """Return the force of a finger that touches at `point` and moves with `velocity`.

    `normal` is the unit inward one. The finger sticks if that takes a force inside the friction cone, slides if not,
    and leaves if it moves away. A soft one that sticks still slips by `creep` times its sideways force.
    """
    xp = velocity[0].__array_namespace__()
    tangent = (-normal[1], normal[0])
    inwards, along = (velocity[0] * axis[0] + velocity[1] * axis[1] for axis in (normal, tangent))
    # The point's velocity is [[nn, nt], [nt, tt]] times the force, along the normal and the tangent.
    arm_n, arm_t = (radius * spin(point, axis, radius) for axis in (normal, tangent))
    nn = 1 + arm_n**2
    nt = arm_n * arm_t
    tt = 1 + arm_t**2 + creep
    stuck_n = tt * inwards - nt * along
    stuck_t = nn * along - nt * inwards
    slant = xp.clip(stuck_t / xp.maximum(stuck_n, 1e-12), -friction, friction)
    pressing = xp.maximum(inwards, 0) / xp.maximum(nn + nt * slant, 1e-12)
    return pressing * (normal[0] + slant * tangent[0]), pressing * (normal[1] + slant * tangent[1])
