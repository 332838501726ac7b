"""How long one handler's calls take and wait, as histograms among the gauges."""

from bisect import bisect_left
from itertools import accumulate

from ..graph import Plain

# The upper bound of each bucket, from 1 µs to 18 minutes. Each is 9% above the one before, so the middle of a
# bucket is within 5% of all that it holds. One more bucket takes what is longer still.
BUCKETS_PER_OCTAVE = 8
BOUNDS_NS = [round(1000 * 2 ** (k / BUCKETS_PER_OCTAVE)) for k in range(30 * BUCKETS_PER_OCTAVE)]
BUCKETS = len(BOUNDS_NS) + 1
PERCENTILES = (50, 90, 99)

TOTAL_NS = 0
LONGEST_NS = 1
LONGEST_WAIT_NS = 2
PERIOD_NS = 3  # of a timer, and otherwise 0
SKIPPED = 4  # ticks
HEAD = 5
SIZE = HEAD + 2 * BUCKETS  # gauges


class Timing:
    """The timing of one handler since the run began. It carries on through swaps and restarts."""

    def __init__(self, gauges: memoryview) -> None:
        self._head = gauges[:HEAD]
        self._times = gauges[HEAD : HEAD + BUCKETS]
        self._waits = gauges[HEAD + BUCKETS : SIZE]

    def add_call(self, waited_ns: int, took_ns: int) -> None:
        """Count a call that began `waited_ns` after its message was sent, or after its timer was due."""
        head = self._head
        self._waits[bisect_left(BOUNDS_NS, waited_ns)] += 1
        self._times[bisect_left(BOUNDS_NS, took_ns)] += 1
        head[TOTAL_NS] += took_ns
        if took_ns > head[LONGEST_NS]:
            head[LONGEST_NS] = took_ns
        if waited_ns > head[LONGEST_WAIT_NS]:
            head[LONGEST_WAIT_NS] = waited_ns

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
    def total_ns(self) -> int:
        return self._head[TOTAL_NS]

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
        middle_ns = 1000 * 2 ** ((bucket - 0.5) / BUCKETS_PER_OCTAVE) if bucket else 0
        found[f"p{percent}"] = round(min(middle_ns, longest_ns) / 1e6, 4)
    found["max"] = round(longest_ns / 1e6, 4)
    return found
