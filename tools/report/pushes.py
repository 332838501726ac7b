"""A pushed shape in a report: its outline, the pushes that were chosen, and its path."""

from itertools import groupby
from typing import Any

import numpy as np

from ..web.scene import placed
from .story import Story

HEAD = ("push", "chosen at (s)", "the plan's lengths (mm)", "to be pushed now (mm)", "and turned (°)")
BLUE = "#2563eb"
ORANGE = "#ea580c"
GREY = "#6b7280"


def draw_pushes(axes: Any, story: Story) -> None:
    scene = story.scene()
    assert scene
    frames = story.frames()
    pushes = story.pushes()

    def draw_object(pose: Any, **style: Any) -> None:
        axes.fill(*placed(scene["outlines"][0], pose).T, **style)

    last_pose = frames[-1]["poses"][0]
    draw_object(frames[0]["poses"][0], color=GREY, alpha=0.35, linewidth=0, label="start")
    for chosen in pushes[1:]:
        draw_object(chosen["poses"][0, 0], fill=False, color=GREY, alpha=0.4, linewidth=0.5)
    draw_object(last_pose, color=ORANGE, alpha=0.6, linewidth=0, label="end")
    draw_object(frames[-1]["goal_pose"], fill=False, color="black", linestyle="--", linewidth=0.8, label="goal")
    path = np.concatenate([placed([scene["tag_at"]], frame["poses"][0]) for frame in frames])
    axes.plot(*path.T, color=ORANGE, linewidth=1.2, label="object's path")
    for k, (touches, stretch) in enumerate(groupby(frames, lambda frame: any(frame["touching"]))):
        finger = np.array([frame["poses"][1][:2] for frame in stretch])
        style = {"color": BLUE, "linewidth": 2} if touches else {"color": GREY, "linewidth": 0.6, "linestyle": ":"}
        label = "finger, pushing" if touches else "finger, free"
        axes.plot(*finger.T, **style, label=label if k < 2 else None)
    for number, chosen in enumerate(pushes, 1):
        start = chosen["fingers"][0, 0]
        axes.annotate(str(number), start, xytext=(2, 2), textcoords="offset points", color=BLUE, size=8)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def push_rows(story: Story) -> list[tuple[Any, ...]]:
    """One row for each choice, numbered as in the figure."""
    rows = []
    for number, chosen in enumerate(story.pushes(), 1):
        lengths = chosen["lengths"]
        angles = chosen["poses"][0, :, 2]
        turn = np.degrees(angles[-1] - angles[0]) * chosen["taken"] / max(lengths[0], 1e-12)
        planned = ", ".join(f"{1000 * length:.0f}" for length in lengths)
        rows.append((number, f"{chosen['time']:.2f}", planned, f"{1000 * chosen['taken']:.0f}", f"{turn:z.0f}"))
    return rows
