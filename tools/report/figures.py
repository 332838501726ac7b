"""The figures of a report that have no time axis, as inline SVG. Only these need Matplotlib."""

import io
import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from ...control.funnel.polytope import corners
from .pushes import BLUE, GREY, ORANGE, draw_pushes
from .story import Story

STYLE: Any = {"svg.fonttype": "none", "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
LABEL_WIDTH = 40  # characters of a condition's name on one line


def run_figures(story: Story) -> Iterator[tuple[str, str]]:
    """Each figure's title and SVG."""
    for title, draw, is_possible in (
        ("The outline, the pushes and the path", draw_pushes, story.pushes() and story.scene()),
        (
            "The funnel's projection, and the path through it",
            _funnel,
            story.decisions() and story.plan.keys() & {"G", "tree_z"},
        ),
        ("The certified funnel, and the path through it", _certified, {"G", "tree_z"} <= set(story.plan)),
    ):
        if is_possible:
            with matplotlib.rc_context(STYLE):
                figure = Figure((5.6, 3.1), layout="constrained")
                draw(figure.subplots(), story)
                yield title, _svg(figure)


def suite_figure(variants: dict[str, dict[str, Any]], conditions: list[str]) -> str:
    """The success rate of each variant in each condition."""
    labels = [textwrap.fill(name, LABEL_WIDTH) for name in conditions]
    most_lines = max((label.count("\n") + 1 for label in labels), default=1)
    row_height = max(0.2 + 0.13 * len(variants), 0.2 * most_lines)  # inches
    with matplotlib.rc_context(STYLE):
        figure = Figure((9, 0.8 + len(conditions) * row_height), layout="constrained")
        axes = figure.subplots()
        for k, results in enumerate(variants.values()):
            offset = 0.7 * ((k + 0.5) / len(variants) - 0.5)
            rows = [conditions.index(name) + offset for name in results]
            rates = np.array([100 * result["successes"] / result["trials"] for result in results.values()])
            intervals = 100 * np.array([result["interval"] for result in results.values()])
            axes.errorbar(rates, rows, xerr=np.abs(intervals.T - rates), fmt="o", markersize=4, color=variant_colour(k))
        axes.set_yticks(range(len(conditions)), labels)
        axes.set(xlabel="successes (%), with 95% intervals", xlim=(-2, 102), ylim=(len(conditions) - 0.5, -0.5))
        return _svg(figure)


def variant_colour(k: int) -> str:
    """Ten strong colours, and then their ten light ones."""
    return to_hex(matplotlib.colormaps["tab20"](2 * (k % 10) + k // 10 % 2))


def _funnel(axes: Any, story: Story) -> None:
    plan = story.plan
    decisions = story.decisions()
    names = plan["state_names"].tolist()
    if {"theta", "theta_dot"} <= set(names):
        shown = [names.index("theta"), names.index("theta_dot")]
    else:
        shown = [0, min(1, len(names) - 1)]
    if "G" in plan:
        for centre, generators in zip(plan["x"][:, shown], plan["G"][:, shown], strict=True):
            axes.fill(*(centre + _zonotope(generators.T)).T, color=BLUE, alpha=0.08, linewidth=0)
        axes.plot(*plan["x"][:, shown].T, color=BLUE, linewidth=1, label="plan")
    else:
        _tree(axes, plan, {decision["index"] for decision in decisions if decision.get("certified")}, shown)
    path = np.reshape([decision["x"][shown] for decision in decisions if decision["branch"] != "approach"], (-1, 2))
    axes.plot(*path.T, ".-", color=ORANGE, linewidth=0.6, markersize=2, label="estimated state")
    _label(axes, plan["state_names"], plan["state_units"], shown)


def _certified(axes: Any, story: Story) -> None:
    """The funnel of position servos, in the first two states of their model."""
    plan = story.plan
    _tree(axes, plan, set(range(len(plan["tree_z"]))), [0, 1])
    decisions = [decision for decision in story.decisions() if decision.get("z") is not None]
    for is_certified, colour, label in ((True, ORANGE, "certified"), (False, GREY, "not certified")):
        path = [decision["z"][:2] for decision in decisions if decision["certified"] == is_certified]
        axes.plot(*np.reshape(path, (-1, 2)).T, ".", color=colour, markersize=3, label=label)
    _label(axes, plan["tree_state_names"], plan["tree_state_units"], [0, 1])


def _tree(axes: Any, plan: dict[str, np.ndarray], visited: set[int], shown: list[int]) -> None:
    """Every branch of a tree of funnels as a line, and the shadow of each visited polytope."""
    centres = plan["tree_z"]
    first_faces = np.r_[0, plan["tree_ends"]]
    steps = np.stack([centres, plan["tree_after"]], axis=1)[..., shown]
    axes.add_collection(LineCollection(list(steps), colors="#9ca3af", linewidths=0.4, label="the tree's branches"))
    for k, node in enumerate(sorted(visited & set(range(len(centres))))):
        faces = plan["tree_faces"][first_faces[node] : first_faces[node + 1]]
        points = (centres[node] + corners(faces, np.random.default_rng(0))[0])[:, shown]
        outline = points[ConvexHull(points, qhull_options="QJ").vertices]
        axes.fill(*outline.T, color=BLUE, alpha=0.05, linewidth=0, label=None if k else "polytopes on the way")


def _zonotope(generators: np.ndarray) -> np.ndarray:
    """The outline of a cube's shadow: its edges in order of angle, there and back."""
    upwards = generators * np.where(generators[:, 1:] < 0, -1, 1)
    edges = 2 * upwards[np.argsort(np.arctan2(np.abs(upwards[:, 1]), upwards[:, 0]))]
    return np.cumsum(np.vstack([edges, -edges]), axis=0) - upwards.sum(axis=0)


def _label(axes: Any, names: np.ndarray, units: np.ndarray, shown: list[int]) -> None:
    across, up = shown
    axes.set(xlabel=f"{names[across]} ({units[across]})", ylabel=f"{names[up]} ({units[up]})")
    axes.legend(frameon=False)


def _svg(figure: Figure) -> str:
    file = io.StringIO()
    figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    text = file.getvalue()
    return text[text.index("<svg") :]
