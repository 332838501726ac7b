"""The certificate of one node: a polytope that its law takes into the next one, on the nonlinear closed loop.

It starts as a box, and is cut down. Wherever a corner or a point between corners fails, jaxopt finds where the ray
to it stops passing, and the tangent there becomes a face. So the shape comes from the dynamics, and needs no
coordinates. Points are sampled, so the result is numerical evidence and not a proof.
"""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..limits import Array
from ..polytope import along_chords, corners, largest_faces
from .plant import Plant

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

MOST_FACES, SEEDS = 24, 8  # for each dimension: in all, and taken over from the linearisation to save rounds
MOST_ROUNDS = 30
BATCH, RAYS, CHORDS = 256, 32, 1024  # points in one call, cuts in one round, and points between corners
SLACK = 1.2  # the effect of errors and disturbances is found at the centre, and counts as this much larger
LEAST_ROOM = 1e-6
WIDEST = 0.7, 2.0  # the first box, in the scales of the states and of the commands

# Shares of each constraint's room. What is above PASSES is kept for the points that were not tried.
PASSES, SEED_LEVEL = 0.997, 0.995
CUT_LEVELS = (0.97, 0.9, 0.7)  # a deeper cut needs fewer faces

REMEDY = "Widen the goal, give the limits larger margins, or state smaller bounds in `loop`."


class NoRoom(Exception):
    """No polytope was found about a node."""


class Node(NamedTuple):
    z: np.ndarray
    u: np.ndarray
    K: np.ndarray
    next_z: np.ndarray
    next_faces: np.ndarray  # padded with zeros, so that one compiled function serves every node


class Cutter:
    """It holds compiled code and no state, so threads may share it."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self._most_faces = plant, MOST_FACES * plant.d
        self._widest = plant.z_scale * np.where(np.arange(plant.d) < plant.n, *WIDEST)
        self._centre = jax.jit(self._at_centre)
        self._worst = jax.jit(jax.vmap(self._use, (0, None, None, None)))
        self._crossings = jax.jit(jax.vmap(self._crossing, (0, None, None, None, None)))

    def goal(self, z: np.ndarray) -> np.ndarray:
        """The faces of a polytope about z that lies in the goal. Raises NoRoom."""
        plant = self.plant
        node = Node(z, np.zeros(plant.m), np.zeros((plant.m, plant.d)), z, np.zeros((self._most_faces, plant.d)))
        return self._cut(node, is_goal=True)

    def before(
        self, z: np.ndarray, u: np.ndarray, K: np.ndarray, next_z: np.ndarray, next_faces: np.ndarray
    ) -> np.ndarray:
        """The faces of a polytope about z that this law takes into the next. Raises NoRoom."""
        padded = np.pad(next_faces, ((0, self._most_faces - len(next_faces)), (0, 0)))
        return self._cut(Node(z, u, K, next_z, padded), is_goal=False)

    def _cut(self, node: Node, is_goal: bool) -> np.ndarray:
        plant, node = self.plant, jax.device_put(node)
        centre, slopes, room, applies = map(np.asarray, self._centre(node, is_goal))
        for row in np.flatnonzero(applies & ~(room > LEAST_ROOM))[:1]:
            raise NoRoom(self._explain(int(row), centre.item(row)))
        about = jax.device_put((node, centre, np.where(applies, room, np.inf)))

        rng, box = np.random.default_rng(0), np.diag(1 / self._widest)
        tangents = slopes[applies] / room[applies, None] / SEED_LEVEL
        seeds = largest_faces(np.vstack([box, -box, tangents[tangents.any(axis=1)]]), SEEDS * plant.d, rng)
        for level in CUT_LEVELS:
            faces = np.vstack([box, -box, seeds])
            for _ in range(MOST_ROUNDS):
                points, faces = corners(faces, rng)
                if len(faces) > self._most_faces:
                    break
                failing = self._failing(points, about, rng)
                if not len(failing):
                    failing = self._failing(along_chords(points, CHORDS, rng), about, rng)
                if len(failing):
                    faces = np.vstack([faces, self._cuts(failing, points, about, level)])
                elif (np.abs(faces) @ plant.error).max() < 1:
                    return faces
                else:
                    raise NoRoom(f"it is narrower than the error of a measurement. {REMEDY}")
        raise NoRoom("the dynamics are too rough for a polytope. Try a shorter step, or a softer contact.")

    def _explain(self, row: int, excess: float) -> str:
        plant = self.plant
        names = [*plant.final_names, *plant.names * plant.substeps, *[*plant.loop.commands] * 2]
        if row >= len(names):
            return f"errors and disturbances may take it out of the next polytope. {REMEDY}"
        if excess < -LEAST_ROOM:
            return f"errors and disturbances may break {names[row]!r}. Give that limit a larger margin."
        return f"the plan touches {names[row]!r}. Give that limit a margin or a tolerance."

    def _failing(self, points: np.ndarray, about: tuple[Node, Array, Array], rng: np.random.Generator) -> np.ndarray:
        batches = np.resize(points, (-(-len(points) // BATCH), BATCH, points.shape[1]))
        use = np.concatenate([self._worst(batch, *about) for batch in batches])[: len(points)]
        return rng.permutation(points[~(use <= PASSES)])[:RAYS]

    def _cuts(
        self, failing: np.ndarray, points: np.ndarray, about: tuple[Node, Array, Array], level: float
    ) -> np.ndarray:
        """The deepest first, and none for a point that is already cut off."""
        found = self._crossings(np.resize(failing, (RAYS, failing.shape[1])), *about, level)
        shares, normals = (np.nan_to_num(part, posinf=0, neginf=0)[: len(failing)] for part in map(np.asarray, found))
        crossings = shares[:, None] * failing
        # A tangent that passes near the centre would cut most of the polytope away, so it is turned outwards.
        outwards = np.linalg.solve(points.T @ points, crossings.T).T
        outwards /= (outwards * crossings).sum(axis=1, keepdims=True)
        normals += outwards * np.maximum(0.5 * level - (normals * crossings).sum(axis=1, keepdims=True), 0)
        cuts = normals / (normals * crossings).sum(axis=1, keepdims=True)
        removes, chosen = cuts @ failing.T > 1, []
        for k in np.argsort(shares):
            if not removes[chosen, k].any():
                chosen.append(k)
        return cuts[chosen]

    def _excess(self, z: Array, command: Array, push: Array | float, node: Node) -> Array:
        """Of the goal's limits, of the step's, of the commands' bounds, then of the next polytope's faces."""
        after, within = self.plant.advance(z, command, push)
        low, high = self.plant.bounds
        faces = (node.next_faces * (after - node.next_z)).sum(axis=1) - 1
        bounds = jnp.maximum(jnp.concatenate([low - command, command - high]), -1e30)
        return jnp.concatenate([self.plant.final_excess(z), within.ravel(), bounds, faces])

    def _at_centre(self, node: Node, is_goal: Array) -> tuple[Array, Array, Array, Array]:
        """Each excess, its gradient, the room that the worst error and disturbance leave, and whether it applies."""
        plant, d = self.plant, self.plant.d

        def moved(change: Array) -> tuple[Array, Array]:
            offset, error, push = jnp.split(change, [d, d + plant.m])
            command = node.u + node.K @ offset + error * (jnp.abs(node.K) @ plant.error)
            return (self._excess(node.z + offset, command, push * plant.disturbance, node),) * 2

        slopes, excess = jax.jacfwd(moved, has_aux=True)(jnp.zeros(d + plant.m + plant.n))
        is_final = jnp.arange(len(excess)) < len(plant.final_excess(node.z))
        return excess, slopes[:, :d], -excess - SLACK * jnp.abs(slopes[:, d:]).sum(axis=1), is_final == is_goal

    def _use(self, offset: Array, node: Node, centre: Array, room: Array) -> Array:
        """The largest share of its room that any constraint uses: 0 at the centre, and 1 where it fails."""
        command = node.u + (node.K * offset).sum(axis=1)
        use = (self._excess(node.z + offset, command, 0.0, node) - centre) / room
        return jnp.where(jnp.isnan(use), jnp.inf, use).max()

    def _crossing(self, offset: Array, node: Node, centre: Array, room: Array, level: Array) -> tuple[Array, Array]:
        """The share of the offset at which the use is `level`, and the use's gradient there."""

        def miss(logarithm: Array) -> Array:
            return self._use(jnp.exp(logarithm) * offset, node, centre, room) - level

        search = jaxopt.Bisection(miss, -8.0, 0.0, maxiter=13, tol=0.0, check_bracket=False, unroll=False)
        share = jnp.exp(search.run().params)
        return share, jax.jacfwd(self._use)(share * offset, node, centre, room)
