"""The contact mode, from the gap at each contact."""

import numpy as np


def next_mode(mode: int, gaps: np.ndarray, touches_below: float, parts_above: float) -> int:
    """A contact keeps its state while its gap lies between the two thresholds."""
    return sum(1 << k for k, gap in enumerate(gaps) if gap > (touches_below if mode >> k & 1 else parts_above))
