"""One topic that a page shows: its recent numbers, and its last message."""

import io
import threading
from collections import deque
from math import ceil
from typing import Any

import numpy as np

from ...runtime.client import Client
from ...runtime.messages import codec
from ...runtime.problems import BadInput, Refused
from ...runtime.recording.columns import Place, name_columns
from ...runtime.recording.parts import MOST_SERIES, ImageFile, Part, Pixels, parts_of

KEPT = 2000  # messages that may wait for the page
MOST_NUMBERS, MOST_POINTS, MOST_TEXT, LONGEST_SIDE = 1024, 1000, 500, 1280


class WatchedTopic:
    def __init__(self, topic: str) -> None:
        self.topic, self.asked_at = topic, 0.0
        self.value: Any = None
        self._messages: deque[tuple[int, float, dict[str, float]]] = deque(maxlen=KEPT)
        self._parts: dict[str, Part] = {}
        self._error = ""
        self._is_listening, self._closed = False, threading.Event()

    def listen(self, client: Client) -> None:
        if not self._is_listening:
            self._is_listening = True
            threading.Thread(target=self._take_all, args=(client,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def news(self, after: int) -> dict[str, Any]:
        """The numbers of the messages after this one, and all else of the last."""
        if not (rows := [row for row in list(self._messages) if row[0] > after]):
            return {"rows": [], "error": self._error}
        parts = self._parts.items()
        return {
            "rows": rows,
            "texts": {name: part[:MOST_TEXT] for name, part in parts if isinstance(part, str)},
            "curves": {name: _curve(part) for name, part in parts if isinstance(part, np.ndarray)},
            "images": {name: _caption(part) for name, part in parts if isinstance(part, Pixels | ImageFile)},
        }

    def image(self, field: str) -> tuple[bytes, str] | None:
        part = self._parts.get(field)
        if isinstance(part, ImageFile):
            return part.data, part.media_type
        return (_to_png(part.array), "image/png") if isinstance(part, Pixels) else None

    def _take_all(self, client: Client) -> None:
        try:
            for sequence, time, payload in client.listen(self.topic, is_sampled=True, until=self._closed):
                self.value = codec.decode(payload)
                parts = _named_parts(self.value)
                numbers = [(name, part) for name, part in parts.items() if isinstance(part, float)]
                self._parts = parts
                self._messages.append((sequence, time, dict(numbers[:MOST_NUMBERS])))
        except (Refused, BadInput) as error:
            self._error = str(error)


def _named_parts(value: Any) -> dict[str, Part]:
    """Named as in CSV. A small array is spread into its numbers."""
    parts: dict[Place, Part] = {}
    for place, part in parts_of(value):
        if isinstance(part, np.ndarray) and part.size <= MOST_SERIES:
            for index, number in np.ndenumerate(part):
                parts[(*place, *(("item", k) for k in index))] = float(number)
        else:
            parts[place] = part
    return {name: parts[place] for place, name in name_columns(parts).items()}


def _curve(array: np.ndarray) -> dict[str, Any]:
    """A large array against its index. A table with few columns has a line for each."""
    table = array if array.ndim == 2 and array.shape[1] < 8 else array.reshape(-1, 1)
    step = ceil(len(table) / MOST_POINTS)
    return {"caption": _shape(array), "step": step, "lines": table[::step].T.astype(float)}


def _caption(image: Pixels | ImageFile) -> str:
    if isinstance(image, ImageFile):
        return f"{image.media_type}, {len(image.data) / 1e3:.0f} kB"
    scale = "" if image.array.dtype == "u1" else ", from {:.4g} (black) to {:.4g} (white)".format(*_range(image.array))
    return _shape(image.array) + scale


def _shape(array: np.ndarray) -> str:
    return f"{array.dtype} {'×'.join(map(str, array.shape))}"


def _range(array: np.ndarray) -> tuple[float, float]:
    finite = array[np.isfinite(array)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def _to_png(array: np.ndarray) -> bytes:
    from PIL import Image

    step = ceil(max(array.shape[:2]) / LONGEST_SIDE)
    shown = array[::step, ::step]
    if array.dtype != "u1":
        low, high = _range(array)
        with np.errstate(all="ignore"):
            shown = (np.nan_to_num((shown.astype(float) - low) / (high - low or 1)).clip(0, 1) * 255).astype("u1")
    Image.fromarray(shown).save(file := io.BytesIO(), "png", compress_level=0)  # it only crosses loopback
    return file.getvalue()
