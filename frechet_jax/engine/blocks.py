"""How large a batch's blocks are, and how many cores there are to run them."""

import contextlib
import contextvars
import functools
import math
import os
from pathlib import Path

import jax

from frechet_jax.core.arrays import settings

# A block waits for its slowest row and should stay in cache; an accelerator wants to be filled.
_CPU_BLOCK_VALUES = 2**14
_ACCELERATOR_BLOCK_VALUES = 2**23
BLOCKS_AT_ONCE, BLOCKS_PER_CALL = 8, 64
for_one_core = contextvars.ContextVar("for_one_core", default=False)  # of the code being lowered
WIDE_BLOCK = 4096  # rows, from which an accelerator gains by leaving out those whose searches have ended
in_wide_lanes = contextvars.ContextVar("in_wide_lanes", default=False)  # each such block is on one device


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


def platform() -> str:
    """Where work runs that is not tied to a device: "cpu", "gpu" or "tpu"."""
    chosen = settings.jax_default_device
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def on_cpu() -> bool:
    return platform() == "cpu"


def on_one_cpu() -> bool:
    return on_cpu() and jax.local_device_count() == 1


def block_rows(width: int) -> int:
    """Rows in a block, a power of two, for rows that each hold `width` values."""
    values = _CPU_BLOCK_VALUES if on_cpu() else _ACCELERATOR_BLOCK_VALUES
    return 1 << max(0, (values // max(width, 16)).bit_length() - 1)


def blocks_per_call(width: int) -> int:
    """On a CPU. Ctrl-C waits for a call to end, so rows that overfill a block go fewer at a time."""
    return max(1, BLOCKS_PER_CALL * _CPU_BLOCK_VALUES // max(width, _CPU_BLOCK_VALUES))


def blocks_at_once() -> int:
    """In a caller's own program XLA shares each operation among the cores, if it is large enough."""
    return BLOCKS_AT_ONCE if on_one_cpu() and core_count() > 1 and not for_one_core.get() else 1
