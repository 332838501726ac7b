"""How long one handler's calls take and wait, as histograms among the gauges."""

from bisect import bisect_left
from itertools import accumulate
from math import floor, log2

from ..graph import Plain

# Bucket k holds the times from 2 ** (k / 8) nanoseconds up to the next bucket's. So each is 9% wider than the one
# before, and its middle is within 5% of all that it holds. There is one for any 64-bit time.
BUCKETS_PER_OCTAVE = 8.0
BUCKETS = 512
PERCENTILES = (50, 90, 99)

LONGEST_NS = 0
LONGEST_WAIT_NS = 1
PERIOD_NS = 2  # of a timer, and otherwise 0
SKIPPED = 3  # ticks
HEAD = 4
SIZE = HEAD + 2 * BUCKETS  # gauges


class Timing:
    """The timing of one handler since the run began. It carries on through swaps and restarts."""

    def __init__(self, gauges: memoryview) -> None:
        self._head = gauges[:HEAD]
        self._times = gauges[HEAD : HEAD + BUCKETS]
        self._waits = gauges[HEAD + BUCKETS : SIZE]
        self._longest_ns = 0  # of the calls that this object has counted, which is quicker to ask than a gauge
        self._longest_wait_ns = 0

    def add_call(self, waited_ns: int, took_ns: int) -> None:
        """Count a call that began `waited_ns` after its message was sent, or after its timer was due.

        This runs for every message, so each step in it counts.
        """
        self._waits[floor(log2(waited_ns) * BUCKETS_PER_OCTAVE) if waited_ns > 0 else 0] += 1
        self._times[floor(log2(took_ns) * BUCKETS_PER_OCTAVE) if took_ns > 0 else 0] += 1
        if took_ns > self._longest_ns:
            self._longest_ns = self._head[LONGEST_NS] = max(took_ns, self._head[LONGEST_NS])
        if waited_ns > self._longest_wait_ns:
            self._longest_wait_ns = self._head[LONGEST_WAIT_NS] = max(waited_ns, self._head[LONGEST_WAIT_NS])

    def add_tick(self, period_ns: float, skipped: int) -> None:
        """Note that the call was a timer's, and that so many later ticks were past when it ended."""
        self._head[PERIOD_NS] = round(period_ns)
        self._head[SKIPPED] += skipped

    @property
    def calls(self) -> int:
        return sum(self._times)

    @property
    def skipped(self) -> int:
        return self._head[SKIPPED]

    @property
    def total_ns(self) -> float:
        """The time that all calls have taken, to within 5%."""
        longest_ns = self.longest_ns
        return sum(count * min(_middle_ns(bucket), longest_ns) for bucket, count in enumerate(self._times) if count)

    @property
    def longest_ns(self) -> int:
        return self._head[LONGEST_NS]

    def describe(self) -> dict[str, Plain]:
        """The figures that `status` and a run's result give. A timer's wait is called its lateness."""
        head = self._head
        common: dict[str, Plain] = {"calls": self.calls, "time_ms": _percentiles(self._times, head[LONGEST_NS])}
        waits = _percentiles(self._waits, head[LONGEST_WAIT_NS])
        if head[PERIOD_NS]:
            return common | {"late_ms": waits, "period_ms": head[PERIOD_NS] / 1e6, "skipped": head[SKIPPED]}
        return common | {"wait_ms": waits}


def _percentiles(histogram: memoryview, longest_ns: int) -> dict[str, Plain]:
    """The percentiles and the maximum, in milliseconds."""
    counts_up_to = list(accumulate(histogram))
    found: dict[str, Plain] = {}
    for percent in PERCENTILES:
        bucket = bisect_left(counts_up_to, counts_up_to[-1] * percent / 100)
        found[f"p{percent}"] = round(min(_middle_ns(bucket), longest_ns) / 1e6, 4)
    found["max"] = round(longest_ns / 1e6, 4)
    return found


def _middle_ns(bucket: int) -> float:
    return 2 ** ((bucket + 0.5) / BUCKETS_PER_OCTAVE)
