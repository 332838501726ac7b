"""A stroke's funnel: at each node, a polytope round the states that its rollouts reach."""

import numpy as np

from ..funnel.tree import Tree
from .rollouts import Law, Rollouts
from .stroke import Stroke, pose_error
from .workspace import Workspace

WIDENING = 1.5  # for the worlds that were not drawn
UNMODELLED = 0.001  # metres along each face, for what the contact step leaves out


def enclose(
    space: Workspace, law: Law, linear: tuple[np.ndarray, ...], rollouts: Rollouts, lets_go: int, end: np.ndarray
) -> Stroke:
    """Return the stroke. It is certified only if every rollout kept its limits and arrived, and then not in a fall."""
    good = rollouts.faults == ""
    steps, inputs = law.u.shape
    size = law.z.shape[1]
    scale = np.r_[1 / space.pose_scale, np.ones(size - 3)]
    deviations = (rollouts.z[good] - law.z) / scale
    faces = [_faces(deviations[:, node]) / scale for node in range(steps + 1)]

    def from_the_end(of_steps: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros_like(of_steps[:1]), of_steps[::-1]])

    A, B, after = linear
    tree = Tree(
        z=law.z[::-1],
        u=from_the_end(law.u),
        K=from_the_end(law.K),
        A=from_the_end(A),
        B=from_the_end(B),
        after=from_the_end(after),
        next=np.maximum(np.arange(steps + 1) - 1, 0),
        faces=np.concatenate(faces[::-1]),
        ends=np.cumsum([len(each) for each in faces]),
        bounds=np.outer([-1, 1], np.full(inputs, space.scene.servo.speed)),
        error=np.r_[pose_error(space), np.zeros(size - 3)],
        disturbance=np.zeros(size - inputs),
        z_scale=space.standoff * scale,
        u_scale=np.full(inputs, space.speed),
    )
    falls = space.distance(end, law.z[-1, :3]) > 1e-6
    return Stroke(
        tree=tree,
        trim=law.trim,
        lets_go=lets_go,
        certified=int(good.all()) * (lets_go if falls else steps),
        end=end,
        drop=float(law.z[-1, 1] - end[1]) if falls else 0.0,
        worlds=len(good),
        failures=int((~good).sum()),
        peak_force=float(rollouts.peak_forces[good].max()),
    )


def _faces(deviations: np.ndarray) -> np.ndarray:
    """Return faces across the deviations' principal axes and across the pose's own, on both sides of the origin."""
    axes = np.linalg.eigh(deviations.T @ deviations)[1].T
    axes = np.vstack([axes, np.eye(len(axes))[:3]])
    normals = np.vstack([axes, -axes])
    reaches = np.maximum((deviations @ normals.T).max(axis=0), 0)
    return normals / (WIDENING * reaches + UNMODELLED)[:, None]
