"""Forking a worker, which is far quicker than starting a new interpreter."""

from pathlib import Path

from . import may_use_tricks


def can_fork() -> bool:
    """It is safe only while this process has one thread. Only the kernel knows of those that libraries start."""
    try:
        return may_use_tricks() and len(list(Path("/proc/self/task").iterdir())) == 1
    except OSError:
        return False
