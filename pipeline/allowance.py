"""The memory and the cores that this process may use: in a job or a container, not the node's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
#: In versions 2 and 1: a group's limit, its use, and the part of that which is only old file cache.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.high", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def free_memory() -> float:
    """The bytes that can still be taken."""
    free = [psutil.virtual_memory().available, _slurm_memory() - psutil.Process().memory_info().rss]
    for group in _groups("memory"):
        for limit, used, cache in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # no such file, or a limit of "max"
                words = (group / "memory.stat").read_text().split()
                spare = int(dict(zip(words[::2], words[1::2], strict=True)).get(cache, 0))
                free.append(_number(group / limit) - _number(group / used) + spare)
    return float(max(min(free), 0))


def cores() -> int:
    counts = [_variable("SLURM_CPUS_PER_TASK"), _variable("SLURM_CPUS_ON_NODE")]
    counts.append(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else math.inf)
    for group in _groups("cpu"):
        with suppress(OSError, ValueError):
            quota, period = map(int, (group / "cpu.max").read_text().split())
            counts.append(quota / period)
        with suppress(OSError, ValueError):
            counts.append(
                _number(group / "cpu.cfs_quota_us") / _number(group / "cpu.cfs_period_us")
            )
    return math.ceil(min(os.cpu_count() or 1, *(count for count in counts if count > 0)))


def _slurm_memory() -> float:
    """SLURM states it in MiB, and doesn't always enforce it with a group."""
    by_core = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    return 2**20 * min(_variable("SLURM_MEM_PER_NODE"), by_core)


def _variable(name: str) -> float:
    """Infinite if it isn't set, or is 0, which to SLURM means all there is."""
    text = os.environ.get(name, "")
    return (int(text) if text.isdecimal() else 0) or math.inf


def _number(file: Path) -> int:
    return int(file.read_text())


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, any of which may hold the limit."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                yield from (CGROUPS / controllers / part for part in (group, *group.parents))
