"""An actor's counters, in a mapped file. They can be read while it hangs, and after it has died."""

import mmap
import os
from pathlib import Path

from ..graph import JOURNAL, Graph

BUSY_SINCE, BLOCKED_ON, CALLS, TOTAL_NS, LONGEST_NS, UNRECORDED, _FIXED = range(7)


class Gauges:
    """BUSY_SINCE is a monotonic time, and BLOCKED_ON an edge's number plus one. Zero means that it is not."""

    def __init__(self, folder: Path, graph: Graph, actor: str) -> None:
        outputs = [*graph.outputs(actor), JOURNAL]
        inlets = [k for k, edge in enumerate(graph.edges) if edge.consumer == actor]
        size = 8 * (_FIXED + len(outputs) + 2 * len(inlets))
        descriptor = os.open(folder / f"{list(graph.actors).index(actor)}.gauges", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            os.posix_fallocate(descriptor, 0, size)
            self.values = values = memoryview(mmap.mmap(descriptor, size)).cast("q")
        finally:
            os.close(descriptor)
        # For each output, its last sequence number. For each edge, the last one taken and the count of drops.
        self.sent = {port: values[_FIXED + k :][:1] for k, port in enumerate(outputs)}
        self.taken = {edge: values[_FIXED + len(outputs) + 2 * k :][:2] for k, edge in enumerate(inlets)}
