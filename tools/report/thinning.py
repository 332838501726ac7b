"""Keeping a bounded part of a stream of any length, as it is read."""

from collections.abc import Callable
from math import ceil, floor, log2, log10
from typing import Generic, TypeVar

import numpy as np

Item = TypeVar("Item")
DIGITS = 6  # to which a series' values are written, in its own range


class Series:
    """Numbers against time. Once they are too many, each interval of time keeps only its lowest and its highest."""

    def __init__(self) -> None:
        self.times = np.empty(0)
        self.values = np.empty(0)
        self.interval = 0.0  # seconds, or 0 while nothing is left out

    def extend(self, times: np.ndarray, values: np.ndarray, most: int) -> None:
        self.times = np.concatenate([self.times, times])
        self.values = np.concatenate([self.values, values])
        if len(self.times) > 2 * most:
            self.thin(most)

    def thin(self, most: int) -> None:
        """Each interval is a power of two, so that it holds whole intervals of every earlier thinning."""
        if len(self.times) <= most and not self.interval:
            return
        duration = max(float(np.ptp(self.times)), 1e-6)
        self.interval = max(self.interval, 2.0 ** ceil(log2(2 * duration / most)))
        while len(kept := self._extremes()) > most:
            self.interval *= 2
        self.times = self.times[kept]
        self.values = self.values[kept]

    def to_plain(self) -> dict[str, list[float]]:
        finite = self.values[np.isfinite(self.values)]
        digits = 17
        if finite.size and 0 < (spread := float(finite.max()) - float(finite.min())) < np.inf:
            digits = DIGITS + max(ceil(log10(np.abs(finite).max() / spread)), 0)
        values = [
            int(y) if y.is_integer() and abs(y) < 1e15 else float(f"{y:.{digits}g}") for y in self.values.tolist()
        ]
        return {"x": self.times.round(6).tolist(), "y": values}

    def _extremes(self) -> np.ndarray:
        """The indices of each interval's lowest and highest number, and of one that is not finite, if it has any."""
        group = 2 * np.floor(self.times / self.interval) + ~np.isfinite(self.values)
        order = np.lexsort((self.values, group))
        is_boundary = np.diff(group[order]) != 0
        is_lowest = np.r_[True, is_boundary]
        is_highest = np.r_[is_boundary, True] & np.isfinite(self.values[order])
        return np.sort(order[is_lowest | is_highest])


class Sample(Generic[Item]):
    """Items that are spread evenly in time, with the first and the last."""

    def __init__(self) -> None:
        self.interval = 0.0  # seconds, or 0 while nothing is left out
        self._kept: list[tuple[float, Item]] = []
        self._last: tuple[float, Callable[[], Item]] | None = None  # if it is not among those kept

    def add(self, time: float, make: Callable[[], Item], most: int) -> None:
        """`make` is called only for an item that is kept, so it may be costly."""
        if self.interval and self._slot(time) == self._slot(self._kept[-1][0]):
            self._last = time, make
            return
        self._kept.append((time, make()))
        self._last = None
        if len(self._kept) > most:
            self._thin(most)

    def items(self, most: int) -> list[tuple[float, Item]]:
        """At most one more than `most`, each with its time."""
        self._thin(most)
        return self._kept + ([(self._last[0], self._last[1]())] if self._last else [])

    def _thin(self, most: int) -> None:
        while len(self._kept) > max(most, 2):
            last_time, last = self._kept[-1]
            duration = max(last_time - self._kept[0][0], 1e-6)
            self.interval = max(2 * self.interval, 2.0 ** ceil(log2(duration / max(most, 2))))
            firsts: dict[int, tuple[float, Item]] = {}
            for kept in self._kept:
                firsts.setdefault(self._slot(kept[0]), kept)
            if self._last is None and firsts[self._slot(last_time)] is not self._kept[-1]:
                self._last = last_time, lambda last=last: last
            self._kept = list(firsts.values())

    def _slot(self, time: float) -> int:
        return floor(time / self.interval)


class Spans:
    """The stretches of time in which something holds. Of too many, the shortest are left out."""

    MOST = 10_000

    def __init__(self) -> None:
        self._spans: list[list[float]] = []
        self._holds = False

    def add(self, time: float, holds: bool) -> None:
        """It holds, or does not, from this time until the next that is added."""
        if self._holds:
            self._spans[-1][1] = round(time, 6)
        elif holds:
            if len(self._spans) >= self.MOST:
                by_length = sorted(self._spans, key=lambda span: span[1] - span[0])
                self._spans = sorted(by_length[self.MOST // 4 :])
            self._spans.append([round(time, 6), round(time, 6)])
        self._holds = holds

    def to_plain(self) -> list[list[float]]:
        return self._spans
