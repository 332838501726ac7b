"""How many cores this process can keep busy. A container sees all of its host's, but may have a quota of fewer."""

import math
import os
from contextlib import suppress
from pathlib import Path

OWN_GROUPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that it may run on, or its tightest quota of CPU time in whole cores, if that is less."""
    quotas = [quota for folder in _group_folders() if (quota := _quota(folder))]
    return math.ceil(min([len(os.sched_getaffinity(0)), *quotas]))


def _group_folders() -> list[Path]:
    """Those of its control groups and of all above them, in either version of cgroups."""
    folders = []
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                root = CGROUPS / "cpu" if controllers else CGROUPS
                own = Path(group.lstrip("/"))
                folders += [root / path for path in (own, *own.parents)]
    return folders


def _quota(folder: Path) -> float | None:
    """In cores. A group that has none says `max` or -1, and a container may not see its group's own folder."""
    try:
        if (folder / "cpu.max").exists():
            quota, period = (folder / "cpu.max").read_text().split()
        else:
            quota = (folder / "cpu.cfs_quota_us").read_text()
            period = (folder / "cpu.cfs_period_us").read_text()
        return int(quota) / int(period) if int(quota) > 0 else None
    except (OSError, ValueError):
        return None
