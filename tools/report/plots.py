"""The figures of a report, as inline SVG."""

import io
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...control.skills.flip.diagnosis import MEANINGS
from .pushes import draw_pushes
from .story import Story
from .tree import draw_tree

BLUE, ORANGE, GREY = "#2563eb", "#ea580c", "#6b7280"
COLOURS = {
    "funnel": BLUE,
    "approach": GREY,
    "route": "#d1d5db",
    "look": "black",
    "probe": "#9333ea",
    "failed": "#dc2626",
    "blind": "black",
    "goal": "#16a34a",
}
STYLE: Any = {"svg.fonttype": "none", "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


def run_figures(story: Story) -> Iterator[tuple[str, str]]:
    """Each figure's title and SVG."""
    has_theta = "theta" in story.plan.get("state_names", ())
    for title, draw, is_possible in (
        ("The outline, the pushes and the path", _pushes, story.scene and "goal" in story.scene),
        ("Nearest node, and the branch that gave the command", _index, story.decisions),
        ("Contact mode: bit k is set while contact k is open", _mode, story.decisions),
        ("The funnel's projection, and the path through it", _funnel, story.decisions and story.plan),
        ("The certified funnel, and the path through it", _certified, {"G", "tree_z"} <= set(story.plan)),
        ("Estimate against truth", _estimate, story.estimates and has_theta),
        ("The lab's errors, as they were found", _errors, story.calibrations),
        ("Latency from a frame's capture to its first command", _latency, story.latencies),
    ):
        if is_possible:
            with matplotlib.rc_context(STYLE):
                figure = Figure((5.6, 3.1), layout="constrained")
                draw(figure.subplots(), story)
                yield title, _svg(figure)


def suite_figure(variants: dict[str, dict[str, Any]], conditions: list[str]) -> str:
    with matplotlib.rc_context(STYLE):
        figure = Figure((9, 1.2 + len(conditions) * (0.2 + 0.13 * len(variants))), layout="constrained")
        axes, bars = figure.subplots(), []
        for k, results in enumerate(variants.values()):
            rows = [conditions.index(name) + 0.7 * ((k + 0.5) / len(variants) - 0.5) for name in results]
            rates = np.array([100 * r["successes"] / r["trials"] for r in results.values()])
            spans = np.abs(100 * np.array([r["interval"] for r in results.values()]).T - rates)
            bars.append(axes.errorbar(rates, rows, xerr=spans, fmt="o", markersize=4))
        axes.set_yticks(range(len(conditions)), conditions)
        axes.set(xlabel="successes (%), with 95% intervals", xlim=(-2, 102), ylim=(len(conditions) - 0.5, -0.5))
        figure.legend(bars, list(variants), loc="outside upper center", ncols=2, frameon=False)
        return _svg(figure)


def _pushes(axes: Any, story: Story) -> None:
    draw_pushes(axes, story, (BLUE, ORANGE, GREY))


def _index(axes: Any, story: Story) -> None:
    for branch in dict.fromkeys(d["branch"] for d in story.decisions):
        points = [(d["time"], d["index"]) for d in story.decisions if d["branch"] == branch]
        axes.plot(*np.transpose(points), ".", markersize=3, color=COLOURS.get(branch, ORANGE), label=branch)
    _against_time(axes, story, "node")
    axes.legend(frameon=False, markerscale=3, loc="lower left", bbox_to_anchor=(0, 1), ncols=5, columnspacing=0.5)


def _mode(axes: Any, story: Story) -> None:
    axes.step(*np.transpose([(d["time"], d["mode"]) for d in story.decisions]), where="post", color=BLUE)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _against_time(axes, story, "mode")


def _funnel(axes: Any, story: Story) -> None:
    names, units = story.plan["state_names"].tolist(), story.plan["state_units"].tolist()
    shown = (
        [names.index(name) for name in ("theta", "theta_dot")]
        if {"theta", "theta_dot"} <= set(names)
        else [0, min(1, len(names) - 1)]
    )
    if "G" not in story.plan:
        draw_tree(axes, story.plan, {d["index"] for d in story.decisions if d.get("certified")}, shown, BLUE)
    else:
        for centre, G in zip(story.plan["x"][:, shown], story.plan["G"][:, shown], strict=True):
            axes.fill(*(centre + _zonotope(G.T)).T, color=BLUE, alpha=0.08, linewidth=0)
        axes.plot(*story.plan["x"][:, shown].T, color=BLUE, linewidth=1, label="plan")
    path = np.array([d["x"][shown] for d in story.decisions if d["branch"] != "approach"]).reshape(-1, 2)
    axes.plot(*path.T, ".-", color=ORANGE, linewidth=0.6, markersize=2, label="estimated state")
    axes.set(xlabel=f"{names[shown[0]]} ({units[shown[0]]})", ylabel=f"{names[shown[1]]} ({units[shown[1]]})")
    axes.legend(frameon=False)


def _certified(axes: Any, story: Story) -> None:
    """Of position servos, in the first two states of their model."""
    names, units = story.plan["tree_state_names"].tolist(), story.plan["tree_state_units"].tolist()
    draw_tree(axes, story.plan, set(range(len(story.plan["tree_z"]))), [0, 1], BLUE)
    for is_certified, colour, label in ((True, ORANGE, "certified"), (False, GREY, "not certified")):
        path = [d["z"][:2] for d in story.decisions if d.get("z") is not None and d["certified"] == is_certified]
        axes.plot(*np.reshape(path, (-1, 2)).T, ".", color=colour, markersize=3, label=label)
    axes.set(xlabel=f"{names[0]} ({units[0]})", ylabel=f"{names[1]} ({units[1]})")
    axes.legend(frameon=False)


def _zonotope(generators: np.ndarray) -> np.ndarray:
    """The outline of a cube's shadow: its edges in order of angle, there and back."""
    upwards = generators * np.where(generators[:, 1:] < 0, -1, 1)
    edges = 2 * upwards[np.argsort(np.arctan2(np.abs(upwards[:, 1]), upwards[:, 0]))]
    return np.cumsum(np.vstack([edges, -edges]), axis=0) - upwards.sum(axis=0)


def _estimate(axes: Any, story: Story) -> None:
    k = story.plan["state_names"].tolist().index("theta")
    if story.frames:
        axes.plot(
            *np.transpose([(f["time"], np.degrees(f["theta"])) for f in story.frames]),
            color=GREY,
            linewidth=3,
            alpha=0.5,
            label="truth",
        )
    axes.plot(
        *np.transpose([(e["time"], np.degrees(e["x"][k])) for e in story.estimates]),
        color=ORANGE,
        linewidth=1,
        label="estimate",
    )
    _against_time(axes, story, "θ (°)")
    axes.legend(frameon=False)


def _errors(axes: Any, story: Story) -> None:
    """The lengths among them, each with a band of one standard deviation."""
    times = [calibration["time"] for calibration in story.calibrations]
    for name in story.calibrations[-1]["errors"]:
        if name in MEANINGS and MEANINGS[name].unit == "mm":
            value, doubt = (1000 * np.array([c[key][name] for c in story.calibrations]) for key in ("errors", "doubts"))
            (line,) = axes.plot(times, value, linewidth=1, label=name)
            axes.fill_between(times, value - doubt, value + doubt, color=line.get_color(), alpha=0.12, linewidth=0)
    _against_time(axes, story, "mm")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _latency(axes: Any, story: Story) -> None:
    times, seconds = np.transpose(story.latencies)
    axes.plot(times, 1000 * seconds, ".", color=BLUE, markersize=3)
    _against_time(axes, story, f"ms (median {1000 * np.median(seconds):.1f})")
    axes.set_ylim(0, 1200 * seconds.max() + 1)


def _against_time(axes: Any, story: Story, label: str) -> None:
    axes.set(xlabel="time (s)", ylabel=label)
    for is_disturbed, frames in groupby(story.frames, lambda frame: frame["disturbed"]):
        if is_disturbed:
            times = [frame["time"] for frame in frames]
            axes.axvspan(times[0], times[-1], color="#fde68a", alpha=0.5, linewidth=0)


def _svg(figure: Figure) -> str:
    figure.savefig(text := io.StringIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]
