"""The contact mode, from the gap at each contact."""

import numpy as np


def next_mode(mode: int, gaps: np.ndarray, touches_below: float, parts_above: float) -> int:
    """Return the mode, whose bit k is set while contact k is open.

    A contact keeps its state while its gap lies between the two thresholds.
    """
    result = 0
    for k, gap in enumerate(gaps):
        was_open = mode >> k & 1
        if gap > (touches_below if was_open else parts_above):
            result |= 1 << k
    return result
