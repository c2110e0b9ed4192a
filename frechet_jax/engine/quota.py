"""How many cores this process may use."""

import contextlib
import functools
import math
import os
from pathlib import Path


def _limit(group: Path) -> float:
    """A Linux control group's limit in cores, under either version of its files."""
    for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # no limit reads "max" or -1
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
            if quota > 0:
                return quota / period
    return math.inf


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest limit, in cores, on the groups that hold this process, as a container's does."""
    mount, limits = root / "sys/fs/cgroup", [math.inf]
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                limits += [_limit(mount / controllers / group) for group in (own, *own.parents)]
    return min(limits)


def core_count() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(visible, cpu_quota()))
