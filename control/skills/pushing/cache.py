"""A shape's plan, from the cache or else built."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ...plans.planning import alone, cache_folder
from ...plans.sources import digest_code
from .plan import PushPlan, Setup


def get_push_plan(outline: np.ndarray, setup: Setup, progress: Callable[[str], None]) -> bytes:
    """For `PushPlan.from_bytes`. Raises BadTask. A cache that is damaged or cannot be written only costs time."""
    inputs = digest_code([Path(__file__).with_name("plan.py")]) + repr((outline.tolist(), setup)).encode()
    path = cache_folder() / f"pushes-{hashlib.sha256(inputs).hexdigest()[:20]}.npz"
    with alone(path.with_suffix(".lock")):
        with suppress(OSError, EOFError, ValueError, KeyError, BadZipFile):
            PushPlan.from_bytes(data := path.read_bytes())
            progress("using the cached plan")
            return data
        data = PushPlan.build(outline, setup, progress).to_bytes()
        try:
            (partial := path.with_suffix(f".{os.getpid()}")).write_bytes(data)
            partial.replace(path)
        except OSError as error:
            progress(f"cannot cache the plan in {path.parent}: {error.strerror}")
        return data
