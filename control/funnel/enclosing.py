"""A funnel from rollouts: at each node, a polytope round the states that they reach. Fresh rollouts then test it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc

from .tree import Tree
from .verdict import RISK, Verdict

WIDENING = 1.5  # for the worlds that were not drawn
UNMODELLED = 0.001  # metres along each face, for what the contact step leaves out
DOUBT = 0.01  # A count of failures that is less likely than this, at that risk, refutes the certificate.


def chain(
    law: tuple[np.ndarray, np.ndarray, np.ndarray],
    linear: tuple[np.ndarray, ...],
    deviations: Sequence[np.ndarray],
    *,
    scale: np.ndarray,
    own_axes: int,
    top_speeds: np.ndarray,
    error: np.ndarray,
    z_scale: np.ndarray,
    u_scale: np.ndarray,
) -> Tree:
    """Return a tree that is one chain, whose node 0 is the end of the motion.

    In order of time, `law` has the planned states, inputs and gains, `linear` has A, B and the next states, and
    `deviations` has the rollouts' offsets from each node. `scale` is how much of each state counts as a metre. So
    many of the first states, `own_axes`, get faces of their own.
    """
    z, u, K = law
    A, B, after = linear
    faces = [_faces(at_node / scale, own_axes) / scale for at_node in reversed(deviations)]

    def from_the_end(of_steps: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros_like(of_steps[:1]), of_steps[::-1]])

    return Tree(
        z=z[::-1],
        u=from_the_end(u),
        K=from_the_end(K),
        A=from_the_end(A),
        B=from_the_end(B),
        after=np.vstack([z[-1], after[::-1]]),
        next=np.maximum(np.arange(len(z)) - 1, 0),
        faces=np.concatenate(faces),
        ends=np.cumsum([len(each) for each in faces]),
        bounds=np.outer([-1, 1], top_speeds),
        error=error,
        disturbance=np.zeros(len(scale) - len(top_speeds)),
        z_scale=z_scale,
        u_scale=u_scale,
    )


def is_outside(tree: Tree, node: int, deviations: np.ndarray) -> np.ndarray:
    """Say of each offset from a node's centre whether it is outside the polytope."""
    return ~((deviations @ tree.faces_of(node).T).max(axis=-1) <= 1)


def judge(name: str, faults: np.ndarray, escapes: np.ndarray) -> Verdict:
    """Return the verdict on a motion, from each fresh rollout's fault in words and whether it left the funnel."""
    has_failed = escapes | (faults != "")
    failures = np.count_nonzero(has_failed)
    complaints = []
    if bdtrc(failures - 1, len(faults), RISK) < DOUBT:
        complaints = [f"{name} fails in {failures} of {len(faults)} worlds: {commonest(faults[has_failed])}"]
    return Verdict(len(faults), int(escapes.sum()), int((faults != "").sum()), complaints)


def commonest(faults: np.ndarray) -> str:
    """Return the commonest fault of rollouts that have failed. One that has none has escaped."""
    ((fault, _),) = Counter(faults.tolist()).most_common(1)
    return fault or "it leaves its funnel"


def _faces(deviations: np.ndarray, own_axes: int) -> np.ndarray:
    """Return faces across the deviations' principal axes and across the states' own, on both sides of the origin."""
    axes = np.linalg.eigh(deviations.T @ deviations)[1].T
    axes = np.vstack([axes, np.eye(len(axes))[:own_axes]])
    normals = np.vstack([axes, -axes])
    reaches = np.maximum((deviations @ normals.T).max(axis=0), 0)
    return normals / (WIDENING * reaches + UNMODELLED)[:, None]
