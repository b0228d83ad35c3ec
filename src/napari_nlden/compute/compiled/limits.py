"""The cores and the memory that this process was given: by the machine, a cgroup or Slurm."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

ROOT = Path("/")


def cores() -> int:
    """Return the fewest that the affinity, a cgroup's quota and ``SLURM_CPUS_PER_TASK`` allow."""
    allowed = [_affinity() or os.cpu_count() or 1, *_quotas(ROOT)]
    if (given := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal() and int(given) > 0:
        allowed.append(int(given))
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
    for names in (
        ("memory.max", "memory.current"),
        ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    ):
        for folder, (limit, used) in _numbers(ROOT, *names):
            with suppress(OSError, ValueError):
                words = (folder / "memory.stat").read_text().split()
                used -= int(words[words.index("inactive_file") + 1])
            found.append(max(limit - used, 0))
    return min(found)


@cache
def _quotas(root: Path) -> list[int]:
    pairs = [*_numbers(root, "cpu.max"), *_numbers(root, "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return [math.ceil(quota / period) for _, (quota, period) in pairs if quota > 0]


def _numbers(root: Path, *names: str) -> Iterator[tuple[Path, list[int]]]:
    """Yield the numbers in these files of each cgroup (version 1 or 2) that holds this process."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            for part in (own := Path(place.lstrip("/")), *own.parents):
                folder = root / "sys/fs/cgroup" / controllers / part
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield folder, [int(x) for n in names for x in (folder / n).read_text().split()]
