"""The cores and the memory that this process was given: by the machine, a cgroup or Slurm."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

ROOT = Path("/")
# The files with a cgroup's limit on memory and its use of it, in version 2 and in version 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def cores() -> int:
    """Return the fewest that the affinity, a cgroup's quota and ``SLURM_CPUS_PER_TASK`` allow."""
    allowed = [_affinity() or os.cpu_count() or 1, *_quotas(ROOT)]
    by_slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if by_slurm.isdecimal() and int(by_slurm) > 0:
        allowed.append(int(by_slurm))
    return min(allowed)


def _affinity() -> int:
    """Return the number of cores that this process may run on; 0 where that cannot be asked."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    try:
        return len(psutil.Process().cpu_affinity())  # Windows has it, and macOS does not
    except (AttributeError, OSError, psutil.Error):
        return 0


def free_memory() -> int:
    """Return the bytes that are available, within any cgroup's limit; its file cache is free."""
    found = [psutil.virtual_memory().available]
    for names in _MEMORY_FILES:
        for folder, (limit, used) in _numbers(ROOT, *names):
            with suppress(OSError, ValueError):
                words = (folder / "memory.stat").read_text().split()
                used -= int(words[words.index("inactive_file") + 1])
            found.append(max(limit - used, 0))
    return min(found)


@cache
def _quotas(root: Path) -> list[int]:
    """Return the cores that each cgroup's quota of processor time amounts to."""
    version_2 = _numbers(root, "cpu.max")
    version_1 = _numbers(root, "cpu.cfs_quota_us", "cpu.cfs_period_us")
    found = [*version_2, *version_1]
    return [math.ceil(quota / period) for _, (quota, period) in found if quota > 0]


def _numbers(root: Path, *names: str) -> Iterator[tuple[Path, list[int]]]:
    """Yield the numbers in these files of each cgroup (version 1 or 2) that holds this process."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            own = Path(place.lstrip("/"))
            for group in (own, *own.parents):
                folder = root / "sys/fs/cgroup" / controllers / group
                with suppress(OSError, ValueError):  # absent, or "max"
                    words = [word for name in names for word in (folder / name).read_text().split()]
                    yield folder, [int(word) for word in words]
