"""A program that prints a MAT-file's variables as JSON, and fails if it cannot."""

import json
import resource
import sys
from typing import Any

import numpy as np
import scipy.io

LARGEST = 64  # numbers in an array that is kept
MEMORY, SECONDS = 3 * 2**30, 10


def to_plain(value: Any) -> Any:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        raise TypeError("an object")
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items() if not key.startswith("__")}
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    is_small = isinstance(value, np.ndarray) and value.size <= LARGEST and value.dtype.kind in "biuf"
    return value.tolist() if is_small else value if isinstance(value, int | float | str) else None


if __name__ == "__main__":
    for kind, limit in ((resource.RLIMIT_DATA, MEMORY), (resource.RLIMIT_CPU, SECONDS), (resource.RLIMIT_CORE, 0)):
        if not 0 <= resource.getrlimit(kind)[1] < limit:
            resource.setrlimit(kind, (limit, limit))
    print(json.dumps(to_plain(scipy.io.loadmat(sys.argv[1], appendmat=False, simplify_cells=True))))
