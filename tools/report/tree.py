"""A tree of funnels in a report, from a plan's bare arrays."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.spatial import ConvexHull

from ...control.funnel.polytope import corners


def draw_tree(axes: Any, plan: dict[str, np.ndarray], visited: set[int], shown: list[int], colour: str) -> None:
    """Every branch as a line, and the shadow of each visited polytope."""
    z, firsts = plan["tree_z"], np.r_[0, plan["tree_ends"]]
    steps = np.stack([z, plan["tree_after"]], axis=1)[..., shown]
    axes.add_collection(LineCollection(list(steps), colors="#9ca3af", linewidths=0.4, label="the tree's branches"))
    for k, node in enumerate(sorted(visited & set(range(len(z))))):
        points = z[node] + corners(plan["tree_faces"][firsts[node] : firsts[node + 1]], np.random.default_rng(0))[0]
        outline = points[ConvexHull(points[:, shown], qhull_options="QJ").vertices][:, shown]
        axes.fill(*outline.T, color=colour, alpha=0.05, linewidth=0, label=None if k else "polytopes on the way")
