"""A pushed shape in a report: its outline, the pushes that were chosen, and its path."""

from itertools import groupby
from typing import Any

import numpy as np

from .story import Story, placed

HEAD = ("push", "chosen at (s)", "the plan's lengths (mm)", "to be pushed now (mm)", "and turned (°)")


def draw_pushes(axes: Any, story: Story, colours: tuple[str, str, str]) -> None:
    assert story.scene
    outline, (blue, orange, grey) = story.scene["outlines"][0], colours

    def shape(pose: Any, **style: Any) -> None:
        points = placed(outline, pose)
        axes.fill(np.real(points), np.imag(points), **style)

    shape(story.frames[0]["poses"][0], color=grey, alpha=0.35, linewidth=0, label="start")
    for chosen in story.pushes[1:]:
        shape(chosen["poses"][0, 0], fill=False, color=grey, alpha=0.4, linewidth=0.5)
    shape(story.frames[-1]["poses"][0], color=orange, alpha=0.6, linewidth=0, label="end")
    shape(story.scene["goal"], fill=False, color="black", linestyle="--", linewidth=0.8, label="goal")
    path = np.array([placed([story.scene["tag_at"]], frame["poses"][0])[0] for frame in story.frames])
    axes.plot(np.real(path), np.imag(path), color=orange, linewidth=1.2, label="object's path")
    for k, (touches, frames) in enumerate(groupby(story.frames, lambda frame: any(frame["touching"]))):
        finger = np.array([frame["poses"][1][:2] for frame in frames])
        style = {"color": blue, "linewidth": 2} if touches else {"color": grey, "linewidth": 0.6, "linestyle": ":"}
        axes.plot(*finger.T, **style, label=None if k > 1 else "finger, pushing" if touches else "finger, free")
    for number, chosen in enumerate(story.pushes, 1):
        axes.annotate(
            str(number), chosen["fingers"][0, 0], xytext=(2, 2), textcoords="offset points", color=blue, size=8
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def push_rows(story: Story) -> list[tuple[Any, ...]]:
    """One for each choice, numbered as in the figure."""
    rows = []
    for number, chosen in enumerate(story.pushes, 1):
        lengths, angles = chosen["lengths"], chosen["poses"][0, :, 2]
        turn = np.degrees(angles[-1] - angles[0]) * chosen["taken"] / max(lengths[0], 1e-12)
        planned = ", ".join(f"{1000 * length:.0f}" for length in lengths)
        rows.append((number, f"{chosen['time']:.2f}", planned, f"{1000 * chosen['taken']:.0f}", f"{turn:.0f}"))
    return rows
