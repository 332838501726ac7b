"""A recording as a small GIF."""

import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...runtime.problems import BadInput
from ...runtime.recording.reader import Recording
from .story import Story, placed

WIDTH, HEIGHT, FINE = 480, 260, 2  # it is drawn FINE times as large, to smooth the edges
PERIOD = 0.05


def animate(recording: Recording) -> bytes:
    story = Story.read(recording)
    if not (story.scene and story.frames):
        raise BadInput(recording.path, "it has no simulated scene to animate. Write FILE.html instead.")
    shape, goal = story.scene["outlines"][0], story.scene.get("goal")
    low, high = _window(story.scene, [frame["poses"][0] for frame in story.frames] + [goal] * bool(goal))
    scale = FINE * min((WIDTH, HEIGHT) / (high - low))
    origin = complex(FINE * WIDTH / 2 - scale * (low[0] + high[0]) / 2, FINE * HEIGHT + scale * low[1])

    def pixels(points: Any, pose: Any = (0, 0, 0)) -> list[tuple[float, float]]:
        return [(point.real, point.imag) for point in origin + scale * np.conj(placed(points, pose))]

    times = [frame["time"] for frame in story.frames]
    images = []
    font = ImageFont.load_default(14 * FINE)
    for k in np.searchsorted(times, np.arange(times[0], times[-1] + 1e-9, PERIOD) - 1e-6):
        frame = story.frames[k]
        image = Image.new("RGB", (FINE * WIDTH, FINE * HEIGHT), "#fef3c7" if frame["disturbed"] else "#f9fafb")
        pen = ImageDraw.Draw(image)
        if story.scene["upright"]:
            pen.rectangle((0, origin.imag, image.width, image.height), "#d6d3d1")
        colours = ["#f97316", *("#16a34a" if touching else "#6b7280" for touching in frame["touching"])]
        if goal:
            pen.polygon(pixels(shape, goal), "#d1d5db")
        for outline, pose, colour in zip(story.scene["outlines"], frame["poses"], colours, strict=False):
            pen.polygon(pixels(outline, pose), colour)
        for plan in [plan for plan in story.scene.get("plans", ()) if plan["time"] <= frame["time"]][-1:]:
            for line in plan["lines"]:
                pen.line(pixels(line), "#2563eb", FINE)
        doing = "someone interferes" if frame["disturbed"] else frame["caption"].partition(",")[0]
        pen.text((8 * FINE, 6 * FINE), f"{frame['time']:.1f} s\n{doing}", "#111827", font)
        images.append(image.reduce(FINE).quantize(16, dither=Image.Dither.NONE))
    images[0].save(file := io.BytesIO(), "GIF", save_all=True, append_images=images[1:], duration=1000 * PERIOD, loop=0)
    return file.getvalue()


def _window(scene: dict[str, Any], poses: list[list[float]]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest corners of what is shown."""
    if scene["upright"]:
        xs = [pose[0] for pose in poses]
        return np.array([min(xs) - 0.09, -0.01]), np.array([max(xs) + 0.09, 0.17])
    covered = np.concatenate([placed(scene["outlines"][0], pose) for pose in poses])
    points = np.c_[np.real(covered), np.imag(covered)]
    return points.min(axis=0) - 0.03, points.max(axis=0) + 0.03
