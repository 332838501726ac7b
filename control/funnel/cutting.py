"""The certificate of one node: a polytope that its law takes into the next one, on the nonlinear closed loop.

It starts as a box, and is cut down. Wherever a corner or a point between corners fails, jaxopt finds where the ray
to it stops passing, and the tangent there becomes a face. So the shape comes from the dynamics, and needs no
coordinates. Points are sampled, so the result is numerical evidence and not a proof.

A constraint's *excess* is by how much it is broken. Its *room* is how far the excess may rise from the centre's, once
errors and disturbances are allowed for. Its *use* at a point is the share of that room which the point takes.
"""

import warnings
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..limits import Array
from ..optimise import inside
from .plant import Law, Plant
from .polytope import along_chords, corners, largest_faces

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

MOST_FACES = 24  # for each dimension
SEEDS = 8  # faces for each dimension that are taken over from the linearisation, to save rounds
MOST_ROUNDS = 30
BATCH = 64  # points in one call of the compiled function
RAYS = 32  # cuts in one round, at most
CHORDS = 1024  # points between corners that are tried
HALVINGS = 13  # of a ray's logarithm, in the search for its crossing
SHORTEST_RAY = -8.0  # the logarithm of the least share of a ray that is searched
NUDGE = 1e-5  # the step of a finite difference
SLACK = 1.2  # the effect of errors and disturbances is found at the centre, and counts as this much larger
LEAST_ROOM = 1e-6
WIDEST_STATE = 0.7  # the first box, in the scales of the states,
WIDEST_COMMAND = 2.0  # and of the lagging and pending commands

PASSES = 0.997  # the most use that a point may make. The rest is kept for the points that were not tried.
SEED_LEVEL = 0.995  # the use at which a seed's face lies
CUT_LEVELS = (0.97, 0.9, 0.7)  # and a cut's. A deeper cut needs fewer faces, so these are tried in turn.

REMEDY = "Widen the goal, give the limits larger margins, or state smaller bounds in `loop`."


class NoRoom(Exception):
    """No polytope was found about a node."""


class Node(NamedTuple):
    law: Law
    next_z: np.ndarray
    next_faces: np.ndarray  # padded with zeros, so that one compiled function serves every node


class Centre(NamedTuple):
    """A node's constraints, at its centre."""

    node: Node
    excess: np.ndarray
    slopes: np.ndarray  # of each excess, by the state
    room: np.ndarray  # it is infinite for a constraint that does not apply
    reserve: float


class Cutter:
    """It holds compiled code and no state, so threads may share it.

    A `reserve` is a further share of each constraint's room that is left unused.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._most_faces = MOST_FACES * plant.d
        self._widest = plant.z_scale * np.where(np.arange(plant.d) < plant.n, WIDEST_STATE, WIDEST_COMMAND)
        # One function of one shape is all that is compiled. Derivatives are differences of it.
        self._batch = jax.jit(jax.vmap(self._excess, (0, None)))
        self._units = np.concatenate([self._widest, plant.disturbance, plant.error])

    def goal(self, z: np.ndarray, u: np.ndarray, reserve: float = 0.0) -> np.ndarray:
        """Return the faces of a polytope about z that lies in the goal. Raises NoRoom."""
        law = Law(z, u, np.zeros((self.plant.m, self.plant.d)))
        no_faces = np.zeros((self._most_faces, self.plant.d))
        return self._cut(self._at_centre(Node(law, z, no_faces), reserve, is_goal=True))

    def before(self, law: Law, next_z: np.ndarray, next_faces: np.ndarray, reserve: float = 0.0) -> np.ndarray:
        """Return the faces of a polytope about the law's centre, which it takes into the next. Raises NoRoom."""
        padded = np.pad(next_faces, ((0, self._most_faces - len(next_faces)), (0, 0)))
        return self._cut(self._at_centre(Node(law, next_z, padded), reserve, is_goal=False))

    def _cut(self, centre: Centre) -> np.ndarray:
        rng = np.random.default_rng(0)
        half_box = np.diag(1 / self._widest)
        box = np.vstack([half_box, -half_box])
        applies = centre.room < np.inf
        tangents = centre.slopes[applies] / centre.room[applies, None] / (SEED_LEVEL * (1 - centre.reserve))
        seeds = largest_faces(np.vstack([box, tangents[tangents.any(axis=1)]]), SEEDS * self.plant.d, rng)
        for level in CUT_LEVELS:
            faces = self._cut_until_it_passes(np.vstack([box, seeds]), centre, level, rng)
            if faces is None:
                continue
            if (np.abs(faces) @ self.plant.error).max() >= 1:
                raise NoRoom(f"it is narrower than the error of a measurement. {REMEDY}")
            return faces
        raise NoRoom("the dynamics are too rough for a polytope. Try a shorter step, or a softer contact.")

    def _cut_until_it_passes(
        self, faces: np.ndarray, centre: Centre, level: float, rng: np.random.Generator
    ) -> np.ndarray | None:
        """Returns None if that takes too many faces or rounds."""
        for _ in range(MOST_ROUNDS):
            points, faces = corners(faces, rng)
            if len(faces) > self._most_faces:
                return None
            failing = self._failing(points, centre, rng)
            if not len(failing):
                failing = self._failing(along_chords(points, CHORDS, rng), centre, rng)
            if not len(failing):
                return faces
            faces = np.vstack([faces, self._cuts(failing, points, centre, level)])
        return None

    def _at_centre(self, node: Node, reserve: float, is_goal: bool) -> Centre:
        """The goal's limits apply to the goal's polytope, and all the others to the rest. Raises NoRoom."""
        d = self.plant.d
        node = jax.device_put(node)
        found = self._excesses(np.vstack([0 * self._units, NUDGE * np.diag(self._units)]), node)
        excess = found[0]
        slopes = (found[1:] - excess).T / NUDGE
        room = -excess - SLACK * np.abs(slopes[:, d:]).sum(axis=1)
        is_final = np.arange(len(excess)) < len(self.plant.final_names)
        room = np.where(is_final == is_goal, room, np.inf)
        has_room = room > LEAST_ROOM
        if not has_room.all():
            row = int(has_room.argmin())
            raise NoRoom(self._explain(row, excess.item(row)))
        return Centre(node, excess, slopes[:, :d] / self._widest, room, reserve)

    def _explain(self, row: int, excess: float) -> str:
        names = [*self.plant.final_names, *self.plant.followed_names]
        if row >= len(names):
            return f"errors and disturbances may take it out of the next polytope. {REMEDY}"
        if excess < -LEAST_ROOM:
            return f"errors and disturbances may break {names[row]!r}. Give that limit a larger margin."
        return f"the plan touches {names[row]!r}. Give that limit a margin or a tolerance."

    def _failing(self, points: np.ndarray, centre: Centre, rng: np.random.Generator) -> np.ndarray:
        """Return a sample of the points that fail."""
        fails = self._use(points, centre).max(axis=1) > PASSES
        return rng.permutation(points[fails])[:RAYS]

    def _cuts(self, failing: np.ndarray, points: np.ndarray, centre: Centre, level: float) -> np.ndarray:
        """Return faces that cut off the failing points: the deepest first, and none for one that is cut off already."""
        shares = self._crossings(failing, centre, level)
        crossings = shares[:, None] * failing
        normals = self._gradients(crossings, centre)

        # A tangent that passes near the centre would cut most of the polytope away, so it is turned outwards.
        outwards = np.linalg.solve(points.T @ points, crossings.T).T
        outwards /= _dot_rows(outwards, crossings)
        normals += outwards * np.maximum(0.5 * level - _dot_rows(normals, crossings), 0)
        cuts = normals / _dot_rows(normals, crossings)

        removes = cuts @ failing.T > 1
        chosen = []
        for k in np.argsort(shares):
            if not removes[chosen, k].any():
                chosen.append(k)
        return cuts[chosen]

    def _crossings(self, offsets: np.ndarray, centre: Centre, level: float) -> np.ndarray:
        """Return the share of each offset at which the largest use is `level`."""
        rays = np.resize(offsets, (RAYS, offsets.shape[1]))

        def miss(logarithms: Array) -> np.ndarray:
            shares = np.exp(np.asarray(logarithms))
            return self._use(shares[:, None] * rays, centre).max(axis=1) - level

        lowest: Any = np.full(RAYS, SHORTEST_RAY)
        highest: Any = np.zeros(RAYS)
        search = jaxopt.Bisection(miss, lowest, highest, check_bracket=False, jit=False)
        logarithms = None
        with inside("jaxopt"):
            state = search.init_state()
            for _ in range(HALVINGS):
                logarithms, state = search.update(logarithms, state)
        return np.exp(np.asarray(logarithms))[: len(offsets)]

    def _gradients(self, offsets: np.ndarray, centre: Centre) -> np.ndarray:
        """Return the gradient of the largest use at each offset. It is that of one constraint, though several tie."""
        count, d = offsets.shape
        near = offsets[:, None] + NUDGE * np.vstack([np.zeros(d), np.diag(self._widest)])
        uses = self._use(near.reshape(-1, d), centre).reshape(count, d + 1, -1)
        largest = uses[np.arange(count), :, uses[:, 0].argmax(axis=1)]
        with np.errstate(invalid="ignore"):
            gradients = (largest[:, 1:] - largest[:, :1]) / (NUDGE * self._widest)
        return np.nan_to_num(gradients, posinf=0, neginf=0)

    def _use(self, offsets: np.ndarray, centre: Centre) -> np.ndarray:
        """Return each constraint's use at each offset. It is 0 at the centre, and 1 where the constraint fails."""
        with np.errstate(invalid="ignore"):
            added = self._excesses(offsets, centre.node) - centre.excess
            use = added / (centre.room * (1 - centre.reserve))
        return np.where(np.isnan(use), np.inf, use)

    def _excesses(self, changes: np.ndarray, node: Node) -> np.ndarray:
        """Return `_excess` for each row. Columns that are missing count as zero."""
        count, given = changes.shape
        padded = np.zeros((ceil(count / BATCH) * BATCH, len(self._units)))
        padded[:count, :given] = changes
        batches = [self._batch(batch, node) for batch in padded.reshape(-1, BATCH, len(self._units))]
        return np.concatenate(batches)[:count]

    def _excess(self, change: Array, node: Node) -> Array:
        """Return the excess of the goal's limits, the step's, the commands' bounds, and the next polytope's faces.

        `change` is the offset from the centre, then the disturbance, then the error of the measurement.
        """
        offset, push, error = jnp.split(change, [self.plant.d, self.plant.d + self.plant.n])
        z = node.law.z + offset
        after, within = self.plant.follow(z, node.law, error, push)
        faces = (node.next_faces * (after - node.next_z)).sum(axis=1) - 1
        return jnp.concatenate([self.plant.final_excess(z), within, faces])


def _dot_rows(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the dot product of each pair of rows, as a column."""
    return (first * second).sum(axis=1, keepdims=True)
