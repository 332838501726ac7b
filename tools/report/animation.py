"""A recording's scene as a small GIF, drawn as scene.js draws it."""

import io
from math import inf
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...runtime.problems import BadInput
from ...runtime.recording.events import read_events
from ...runtime.recording.reader import Recording
from ..web.scene import Plain, placed
from .reading import read_story, span_in

WIDTH = 480
HEIGHT = 260
FINE = 2  # it is drawn this many times as large, to smooth the edges
PERIOD = 0.05  # seconds for which each image is shown
MOST_IMAGES = 2400  # a longer run is sped up


def animate(recording: Recording, start: float = 0.0, end: float = inf) -> bytes:
    story = read_story(recording, read_events(recording), span_in(recording, start, end))
    if not (scene := story.scene()):
        raise BadInput(recording.path, "it has no simulated scene to animate. Write FILE.html instead.")
    frames = story.frames()
    times = [frame["time"] for frame in frames]
    step = max(PERIOD, (times[-1] - times[0]) / MOST_IMAGES)
    shown = np.searchsorted(times, np.arange(times[0], times[-1] + 1e-9, step) - 1e-6)
    first, *rest = [_draw(scene, frames[k]) for k in shown]
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 * PERIOD, loop=0)
    return file.getvalue()


def _draw(scene: Plain, frame: Plain) -> Image.Image:
    image = Image.new("RGB", (FINE * WIDTH, FINE * HEIGHT), "#fef3c7" if frame["disturbed"] else "#f9fafb")
    pen = ImageDraw.Draw(image)
    left, bottom, right, top = scene["window"]
    scale = min(image.width / (right - left), image.height / (top - bottom))
    origin = np.array([image.width / 2 - scale * (left + right) / 2, image.height + scale * bottom])

    def pixels(points: Any, pose: Any = (0, 0, 0)) -> list[float]:
        return (origin + placed(points, pose) * (scale, -scale)).ravel().tolist()

    if scene["has_table"]:
        pen.rectangle((0, origin[1], image.width, image.height), "#d6d3d1")
    for outline in scene["fixed"]:
        pen.polygon(pixels(outline), "#d6d3d1")
    if goal := frame["goal_pose"]:
        pen.polygon(pixels(scene["outlines"][0], goal), "#dbeafe")
    colours = ["#f97316", *("#16a34a" if touching else "#6b7280" for touching in frame["touching"])]
    for outline, pose, colour in zip(scene["outlines"], frame["poses"], colours, strict=False):
        pen.polygon(pixels(outline, pose), colour)
    planned = [strokes["lines"] for strokes in scene["strokes"] if strokes["time"] <= frame["time"]]
    for line in planned[-1] if planned else ():
        pen.line(pixels(line), "#2563eb", FINE)
    doing = "someone interferes" if frame["disturbed"] else frame["doing"]
    pen.text((8 * FINE, 6 * FINE), f"{frame['time']:.1f} s\n{doing}", "#111827", ImageFont.load_default(14 * FINE))
    return image.reduce(FINE).quantize(16, dither=Image.Dither.NONE)
