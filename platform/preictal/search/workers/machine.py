"""What this process may use of its machine, which a scheduler or a container may share with others."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEMBERSHIP, CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cpus() -> int:
    """Ray counts all of the machine's, less only a quota at the root of the control groups."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if quota and quota[0] > 0:
            counts.append(math.floor(quota[0] / quota[1]))
    # Slurm binds a job to its processors only where it was set up to.
    if (allotted := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdecimal():
        counts.append(int(allotted))
    return max(1, min(counts))


def usable_memory_bytes() -> int:
    """What can still be taken. The system's file cache counts as free, because it gives way."""
    free = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        if limit := _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes"):
            free.append(limit[0] - _held_bytes(group))
    if (allotted_mb := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal() and int(allotted_mb):
        free.append(int(allotted_mb) << 20)
    return max(0, min(free))


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in both versions. Any of them can set a limit."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own_group = Path(place.lstrip("/"))
                yield from (CONTROL_GROUPS / controllers / level for level in (own_group, *own_group.parents))


def _numbers(*files: Path) -> list[int]:
    """Nothing where a file is absent, or says `max`."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


def _held_bytes(group: Path) -> int:
    try:
        metrics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return int(metrics.get("anon") or metrics.get("total_rss") or 0)
    except (OSError, ValueError):
        return 0
