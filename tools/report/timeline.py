"""Every field of every topic against time, in a size that does not grow with the recording."""

from base64 import b64encode
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...runtime.recording.columns import Place, name_columns
from ...runtime.recording.parts import MOST_SERIES, ImageFile, Part, Pixels, parts_of
from ..web.images import describe_image, to_thumbnail
from .thinning import Sample, Series

BATCH = 1024  # messages whose numbers are gathered before NumPy takes them
LONGEST_TEXT = 200  # characters
SUMMARY = (" (lowest)", " (mean)", " (highest)")  # the lines of an array that is too large for a line for each number


@dataclass
class Budget:
    """Shares out what a report may hold of one kind, among the fields of that kind."""

    in_all: int
    most_each: int
    most_fields: int
    fields: int = 0

    def admit(self) -> bool:
        """Whether there is room for one more field, which is then counted."""
        if self.fields == self.most_fields:
            return False
        self.fields += 1
        return True

    @property
    def each(self) -> int:
        return min(self.most_each, self.in_all // max(self.fields, 1))


class NumberField:
    """One plot: a number, or an array with a line for each of its numbers."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.is_incomplete = False  # a line has found no room
        self._lines: dict[str, Series] = {}  # by what follows the field's name, such as [2]
        self._times: list[float] = []
        self._rows: list[Any] = []
        self._shape: tuple[int, ...] | None = None  # of the rows that are gathered, or None for a summary

    def add(self, time: float, value: float | np.ndarray) -> None:
        if not isinstance(value, np.ndarray):
            shape, row = (), value
        elif value.size <= MOST_SERIES:
            shape, row = value.shape, value.astype(float)  # a copy, or it would keep its whole message
        else:
            shape, row = None, _summarise(value)
        if shape != self._shape or len(self._rows) == BATCH:
            self.flush()
            self._shape = shape
        self._times.append(time)
        self._rows.append(row)
        if not (self._lines or self.is_incomplete):
            self.flush()  # so that fields get their room in the order of their first messages

    def flush(self) -> None:
        if not self._rows:
            return
        times = np.array(self._times)
        columns = np.array(self._rows, float).reshape(len(times), -1).T
        self._times = []
        self._rows = []
        for suffix, column in zip(_suffixes(self._shape), columns, strict=True):
            if suffix not in self._lines and self._budget.admit():
                self._lines[suffix] = Series()
            if suffix in self._lines:
                self._lines[suffix].extend(times, column, self._budget.each)
            else:
                self.is_incomplete = True

    def to_plain(self, name: str) -> dict[str, Any]:
        self.flush()
        for series in self._lines.values():
            series.thin(self._budget.each)
        return {
            "name": name,
            "interval": max((series.interval for series in self._lines.values()), default=0),
            "lines": [{"name": suffix.strip(), **series.to_plain()} for suffix, series in self._lines.items()],
        }


class Timeline:
    def __init__(self, topics: Sequence[str]) -> None:
        self.topics = topics
        self.counts: Counter[str] = Counter()  # of messages, by topic
        self._points = Budget(in_all=400_000, most_each=20_000, most_fields=2000)
        self._pictures = Budget(in_all=200, most_each=200, most_fields=40)
        self._words = Budget(in_all=10_000, most_each=2000, most_fields=200)
        self._numbers: dict[str, dict[Place, NumberField]] = defaultdict(dict)  # by topic, as are the next
        self._images: dict[str, dict[Place, Sample[dict[str, str]]]] = defaultdict(dict)
        self._texts: dict[str, dict[Place, Sample[str]]] = defaultdict(dict)
        self._last_texts: dict[tuple[str, Place], str] = {}
        self._incomplete: set[str] = set()  # topics of which a field has found no room

    def add(self, topic: str, time: float, value: Any) -> None:
        self.counts[topic] += 1
        numbers = self._numbers[topic]
        for place, part in parts_of(value):
            if not isinstance(part, float | np.ndarray):
                self._add_other(topic, place, time, part)
            elif place in numbers:
                numbers[place].add(time, part)
            elif self._points.fields < self._points.most_fields:
                numbers[place] = NumberField(self._points)
                numbers[place].add(time, part)
            else:
                self._incomplete.add(topic)

    def to_plain(self, topic: str) -> dict[str, Any]:
        numbers = self._numbers[topic]
        names = name_columns(numbers | self._images[topic] | self._texts[topic])
        plots = [field.to_plain(names[place]) for place, field in numbers.items()]
        return {
            "name": topic,
            "plots": plots,
            "images": [_to_plain(names[at], it, self._pictures) for at, it in self._images[topic].items()],
            "texts": [_to_plain(names[at], it, self._words) for at, it in self._texts[topic].items()],
            "is_incomplete": topic in self._incomplete or any(field.is_incomplete for field in numbers.values()),
        }

    def _add_other(self, topic: str, place: Place, time: float, part: Part) -> None:
        fields, budget = (self._texts, self._words) if isinstance(part, str) else (self._images, self._pictures)
        if place not in fields[topic]:
            if not budget.admit():
                self._incomplete.add(topic)
                return
            fields[topic][place] = Sample()
        if isinstance(part, Pixels | ImageFile):
            self._images[topic][place].add(time, lambda: _picture(part), budget.each)
        elif isinstance(part, str) and (text := part[:LONGEST_TEXT]) != self._last_texts.get((topic, place)):
            self._last_texts[topic, place] = text
            self._texts[topic][place].add(time, lambda: text, budget.each)


def _to_plain(name: str, sample: Sample[Any], budget: Budget) -> dict[str, Any]:
    items = sample.items(budget.each)
    return {"name": name, "x": [round(time, 6) for time, _ in items], "items": [item for _, item in items]}


def _picture(image: Pixels | ImageFile) -> dict[str, str]:
    thumbnail = to_thumbnail(image)
    if thumbnail is None:
        return {"url": "", "caption": f"{describe_image(image)}, which cannot be decoded"}
    url = f"data:{thumbnail.media_type};base64,{b64encode(thumbnail.data).decode()}"
    return {"url": url, "caption": describe_image(image)}


def _summarise(array: np.ndarray) -> tuple[float, ...]:
    finite = array[np.isfinite(array)]
    return (finite.min(), finite.mean(dtype=float), finite.max()) if finite.size else (np.nan,) * 3


def _suffixes(shape: tuple[int, ...] | None) -> list[str]:
    if shape is None:
        return list(SUMMARY)
    return ["".join(f"[{k}]" for k in index) for index in np.ndindex(shape)]
