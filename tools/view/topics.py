"""One topic that a page shows: its recent numbers, and its last message."""

import threading
from collections import deque
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from ...runtime.client import Client
from ...runtime.messages import codec
from ...runtime.problems import BadInput, Refused
from ...runtime.recording.columns import Place, name_columns
from ...runtime.recording.parts import MOST_SERIES, ImageFile, Part, Pixels, parts_of
from ..web.images import describe_array, describe_image, to_file

KEPT = 2000  # messages that may wait for the page
MOST_NUMBERS = 1024  # of one message
MOST_POINTS = 1000  # of a large array
MOST_TEXT = 500  # characters


class Row(NamedTuple):
    """The numbers of one message."""

    sequence: int
    time: float | None  # None for one that was sent before anybody listened
    numbers: dict[str, float]


class WatchedTopic:
    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.asked_at = 0.0
        self.value: Any = None  # the last message
        self.time = -inf  # at which it was sent, if that is known
        self._rows: deque[Row] = deque(maxlen=KEPT)
        self._parts: dict[str, Part] = {}
        self._error = ""
        self._is_listening = False
        self._closed = threading.Event()

    def listen(self, client: Client) -> None:
        if not self._is_listening:
            self._is_listening = True
            threading.Thread(target=self._take_all, args=(client,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def news(self, after: int) -> dict[str, Any]:
        """The numbers of the messages after this one, and all else of the last."""
        kept = list(self._rows)
        rows = [row for row in kept if row.sequence > after]
        if not rows:
            return {"rows": [], "error": self._error}
        parts = self._parts.items()
        return {
            "rows": rows,
            "follows_gap": kept[0].sequence > after,  # nobody listened, or the page fell behind
            "texts": {name: part[:MOST_TEXT] for name, part in parts if isinstance(part, str)},
            "curves": {name: _curve(part) for name, part in parts if isinstance(part, np.ndarray)},
            "images": {name: describe_image(part) for name, part in parts if isinstance(part, Pixels | ImageFile)},
        }

    def image(self, field: str) -> ImageFile | None:
        part = self._parts.get(field)
        return to_file(part) if isinstance(part, Pixels | ImageFile) else None

    def _take_all(self, client: Client) -> None:
        try:
            sent_before = self._count_sent(client)
            for sequence, time, payload in client.listen(self.topic, is_sampled=True, until=self._closed):
                self.value = codec.decode(payload)
                self._parts = _named_parts(self.value)
                numbers = [(name, part) for name, part in self._parts.items() if isinstance(part, float)]
                is_new = sequence > sent_before
                self.time = time if is_new else -inf
                self._rows.append(Row(sequence, time if is_new else None, dict(numbers[:MOST_NUMBERS])))
        except BadInput as error:
            self._error = str(error)
        except Refused:
            pass  # the run has ended, which the page says

    def _count_sent(self, client: Client) -> int:
        actor, _, port = self.topic.partition("/")
        outputs = client.status()["actors"].get(actor, {}).get("outputs", {})
        return outputs[port]["sent"] if port in outputs else 0


def _named_parts(value: Any) -> dict[str, Part]:
    """The parts are named as in CSV. A small array is spread into its numbers."""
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
    caption = f"{describe_array(array)}, by index" + (f", one in every {step}" if step > 1 else "")
    return {"caption": caption, "step": step, "lines": table[::step].T.astype(float)}
