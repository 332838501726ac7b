"""A stroke's funnel: at each node, a polytope round the states that its rollouts reach."""

import numpy as np

from ..funnel.enclosing import chain
from .rollouts import Law, Rollouts
from .stroke import Stroke, pose_error
from .workspace import Workspace


def enclose(
    space: Workspace, law: Law, linear: tuple[np.ndarray, ...], rollouts: Rollouts, lets_go: int, end: np.ndarray
) -> Stroke:
    """Return the stroke. It is certified only if every rollout kept its limits and arrived, and then not in a fall."""
    good = rollouts.faults == ""
    steps, inputs = law.u.shape
    size = law.z.shape[1]
    scale = np.r_[1 / space.pose_scale, np.ones(size - 3)]
    tree = chain(
        (law.z, law.u, law.K),
        linear,
        deviations=list(np.swapaxes(rollouts.z[good] - law.z, 0, 1)),
        scale=scale,
        own_axes=3,
        top_speeds=space.scene.top_speeds,
        error=np.r_[pose_error(space), np.zeros(size - 3)],
        z_scale=space.standoff * scale,
        u_scale=np.full(inputs, space.speed),
    )
    falls = law.falls_to(end)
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
