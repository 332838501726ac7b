"""The certificate of one node: a polytope that its law takes into the next one, on the nonlinear closed loop.

It starts as a box, and is cut down. Wherever a corner or a point between corners fails, jaxopt finds where the ray
to it stops passing, and the tangent there becomes a face. So the shape comes from the dynamics, and needs no
coordinates. Points are sampled, so the result is numerical evidence and not a proof.
"""

import warnings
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

MOST_FACES, SEEDS = 24, 8  # for each dimension: in all, and taken over from the linearisation to save rounds
MOST_ROUNDS = 30
BATCH, RAYS, CHORDS = 64, 32, 1024  # points in one call, cuts in one round, and points between corners
HALVINGS, NUDGE = 13, 1e-5  # of a ray, in the search for its crossing, and the step of a difference
SLACK = 1.2  # the effect of errors and disturbances is found at the centre, and counts as this much larger
LOCAL_SLACK = 1.15  # the same, where it is found at the point itself
LEAST_ROOM = 1e-6
WIDEST = 0.7, 2.0  # the first box, in the scales of the states and of the commands

# Shares of each constraint's room. What is above PASSES is kept for the points that were not tried.
PASSES, SEED_LEVEL = 0.997, 0.995
CUT_LEVELS = (0.97, 0.9, 0.7)  # a deeper cut needs fewer faces

REMEDY = "Widen the goal, give the limits larger margins, or state smaller bounds in `loop`."


class NoRoom(Exception):
    """No polytope was found about a node."""


class Node(NamedTuple):
    law: Law
    next_z: np.ndarray
    next_faces: np.ndarray  # padded with zeros, so that one compiled function serves every node


class Cutter:
    """It holds compiled code and no state, so threads may share it."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self._most_faces = plant, MOST_FACES * plant.d
        self._widest = plant.z_scale * np.where(np.arange(plant.d) < plant.n, *WIDEST)
        self._chords = CHORDS if plant.readings == 1 else CHORDS // 4  # each of those is tried with every error
        # One function of one shape is all that is compiled. Derivatives are differences of it.
        self._batch = jax.jit(jax.vmap(self._excess, (0, None)))
        self._units = np.r_[self._widest, plant.disturbance, np.tile(plant.error, plant.readings)]

    def goal(self, z: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The faces of a polytope about z that lies in the goal. Raises NoRoom."""
        plant = self.plant
        law = Law(z, z, u, np.zeros((plant.m, plant.d)))
        return self._cut(Node(law, z, np.zeros((self._most_faces, plant.d))), is_goal=True)

    def before(self, law: Law, next_z: np.ndarray, next_faces: np.ndarray) -> np.ndarray:
        """The faces of a polytope about the law's centre, which it takes into the next. Raises NoRoom."""
        padded = np.pad(next_faces, ((0, self._most_faces - len(next_faces)), (0, 0)))
        return self._cut(Node(law, next_z, padded), is_goal=False)

    def _cut(self, node: Node, is_goal: bool) -> np.ndarray:
        plant, node = self.plant, jax.device_put(node)
        centre, slopes, room, applies = self._at_centre(node, is_goal)
        for row in np.flatnonzero(applies & ~(room > LEAST_ROOM))[:1]:
            raise NoRoom(self._explain(int(row), centre.item(row)))
        about = node, centre, np.where(applies, room, np.inf)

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
                    failing = self._failing(along_chords(points, self._chords, rng), about, rng)
                if len(failing):
                    faces = np.vstack([faces, self._cuts(failing, points, about, level)])
                elif (np.abs(faces) @ plant.error).max() < 1:
                    return faces
                else:
                    raise NoRoom(f"it is narrower than the error of a measurement. {REMEDY}")
        raise NoRoom("the dynamics are too rough for a polytope. Try a shorter step, or a softer contact.")

    def _explain(self, row: int, excess: float) -> str:
        plant = self.plant
        names = [*plant.final_names, *plant.followed_names]
        if row >= len(names):
            return f"errors and disturbances may take it out of the next polytope. {REMEDY}"
        if excess < -LEAST_ROOM:
            return f"errors and disturbances may break {names[row]!r}. Give that limit a larger margin."
        return f"the plan touches {names[row]!r}. Give that limit a margin or a tolerance."

    def _failing(self, points: np.ndarray, about: tuple[Node, Array, Array], rng: np.random.Generator) -> np.ndarray:
        return rng.permutation(points[self._use(points, *about).max(axis=1) > PASSES])[:RAYS]

    def _cuts(
        self, failing: np.ndarray, points: np.ndarray, about: tuple[Node, Array, Array], level: float
    ) -> np.ndarray:
        """The deepest first, and none for a point that is already cut off."""
        shares, normals = self._crossings(failing, about, level)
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

    def _excess(self, change: Array, node: Node) -> Array:
        """Of the goal's limits, of the step's and the commands' bounds, then of the next polytope's faces.

        `change` is the offset from the centre, then the disturbance, then the error of each reading.
        """
        offset, push, errors = jnp.split(change, [self.plant.d, self.plant.d + self.plant.n])
        z = node.law.z + offset
        after, within = self.plant.follow(z, node.law, errors.reshape(-1, len(z)), push)
        faces = (node.next_faces * (after - node.next_z)).sum(axis=1) - 1
        return jnp.concatenate([self.plant.final_excess(z), within, faces])

    def _excesses(self, changes: np.ndarray, node: Node) -> np.ndarray:
        """Missing columns are zero."""
        padded = np.zeros((-(-len(changes) // BATCH) * BATCH, len(self._units)))
        padded[: len(changes), : changes.shape[1]] = changes
        batches = [self._batch(batch, node) for batch in padded.reshape(-1, BATCH, len(self._units))]
        return np.concatenate(batches)[: len(changes)]

    def _at_centre(self, node: Node, is_goal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each excess, its gradient, the room that the worst error and disturbance leave, and whether it applies."""
        d, nudges = self.plant.d, NUDGE * np.diag(self._units)
        found = self._excesses(np.vstack([0 * self._units, nudges]), node)
        excess, slopes = found[0], (found[1:] - found[0]).T / NUDGE
        is_final = np.arange(len(excess)) < len(self.plant.final_names)
        room = -excess - SLACK * np.abs(slopes[:, d:]).sum(axis=1)
        return excess, slopes[:, :d] / self._widest, room, is_final == is_goal

    def _with_effects(self, offsets: np.ndarray, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """Each excess at each point, and the most that a disturbance and an error which last the step add to it."""
        plant, d = self.plant, self.plant.d
        nudges = np.zeros((1 + plant.n + d, len(self._units)))
        nudges[1 : 1 + plant.n, d : d + plant.n] = np.diag(plant.disturbance)
        nudges[1 + plant.n :, d + plant.n :] = np.tile(np.diag(plant.error), plant.readings)
        nudges = nudges[np.r_[True, nudges[1:].any(axis=1)]]
        changes = np.pad(offsets, ((0, 0), (0, nudges.shape[1] - d)))[:, None] + nudges
        found = self._excesses(changes.reshape(-1, nudges.shape[1]), node).reshape(*changes.shape[:2], -1)
        return found[:, 0], np.abs(found[:, 1:] - found[:, :1]).sum(axis=1)

    def _use(self, offsets: np.ndarray, node: Node, centre: np.ndarray, room: np.ndarray) -> np.ndarray:
        """The share of its room that each constraint uses: 0 at the centre, and 1 where it fails."""
        with np.errstate(invalid="ignore"):
            if self.plant.readings == 1:
                added = self._excesses(offsets, node) - centre
            else:  # feedback within the step cancels errors best at the centre, so their effect is found at each point
                excess, effect = self._with_effects(offsets, node)
                allowed_for = np.where(room < np.inf, -centre - room, np.inf)
                added = excess - centre + np.maximum(LOCAL_SLACK * effect - allowed_for, 0)
            use = added / room
        return np.where(np.isnan(use), np.inf, use)

    def _crossings(
        self, offsets: np.ndarray, about: tuple[Node, Array, Array], level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of each offset at which the largest use is `level`, and its gradient there."""
        rays, d = np.resize(offsets, (RAYS, offsets.shape[1])), offsets.shape[1]

        def miss(logarithms: Array) -> np.ndarray:
            return self._use(np.exp(np.asarray(logarithms))[:, None] * rays, *about).max(axis=1) - level

        ends: Any = np.full(RAYS, -8.0), np.zeros(RAYS)
        search = jaxopt.Bisection(miss, *ends, check_bracket=False, jit=False)
        with inside("jaxopt"):
            logarithms, state = None, search.init_state()
            for _ in range(HALVINGS):
                logarithms, state = search.update(logarithms, state)
        shares = np.exp(np.asarray(logarithms))[: len(offsets)]
        near = (shares[:, None] * offsets)[:, None] + NUDGE * np.vstack([np.zeros(d), np.diag(self._widest)])
        uses = self._use(near.reshape(-1, d), *about).reshape(len(offsets), d + 1, -1)
        use = uses[np.arange(len(uses)), :, uses[:, 0].argmax(axis=1)]  # of one constraint, though several may tie
        with np.errstate(invalid="ignore"):
            return shares, np.nan_to_num((use[:, 1:] - use[:, :1]) / (NUDGE * self._widest), posinf=0, neginf=0)
