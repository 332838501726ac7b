"""A recording as a small GIF."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...runtime.problems import BadInput
from ...runtime.recording.reader import Recording
from .story import Story

WIDTH, HEIGHT, FINE = 480, 260, 2  # it is drawn FINE times as large, to smooth the edges
PERIOD = 0.05


def animate(recording: Recording) -> bytes:
    story = Story.read(recording)
    if not (story.scene and story.frames):
        raise BadInput(recording.path, "it has no simulated scene to animate. Write FILE.html instead.")
    path = np.array([frame["poses"][0][:2] for frame in story.frames])
    low, high = path.min(axis=0) - 0.09, path.max(axis=0) + 0.09
    if story.scene["upright"]:
        low[1], high[1] = -0.01, 0.17
    scale = FINE * min((WIDTH, HEIGHT) / (high - low))
    origin = complex(FINE * WIDTH / 2 - scale * (low[0] + high[0]) / 2, FINE * HEIGHT + scale * low[1])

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
        for outline, (x, y, angle), colour in zip(story.scene["outlines"], frame["poses"], colours, strict=False):
            points = origin + scale * np.conj(np.array(outline) @ [1, 1j] * np.exp(1j * angle) + complex(x, y))
            pen.polygon([(point.real, point.imag) for point in points], colour)
        doing = "someone interferes" if frame["disturbed"] else frame["caption"].partition(",")[0]
        pen.text((8 * FINE, 6 * FINE), f"{frame['time']:.1f} s\n{doing}", "#111827", font)
        images.append(image.reduce(FINE).quantize(16, dither=Image.Dither.NONE))
    images[0].save(file := io.BytesIO(), "GIF", save_all=True, append_images=images[1:], duration=1000 * PERIOD, loop=0)
    return file.getvalue()
