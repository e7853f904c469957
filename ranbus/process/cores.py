"""Counting the cores that this process may use, which Slurm or a container may limit."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """Return how many cores this process may use, given its CPU affinity and cgroup quotas."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *(math.ceil(quota) for quota in _quotas(root))])


def _quotas(root: Path) -> Iterator[float]:
    """Yield the CPU quota, in cores, of this process's cgroup and each one above it (v1 and v2)."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if "cpu" in controllers.split(","):
            mounts, files = [controllers, "cpu"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        elif not controllers:
            mounts, files = ["", "unified"], ["cpu.max"]
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (Path(mount, level) for mount in mounts for level in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such file, or "max"
                texts = ((root / "sys/fs/cgroup" / folder / name).read_text() for name in files)
                quota, period = map(int, " ".join(texts).split())
                if quota > 0:
                    yield quota / period
