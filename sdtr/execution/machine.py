"""The cores and the memory that this process may use.

Containers, systemd and batch systems set their limits on a Linux control group (cgroup), or on
one above it. Dask's and psutil's functions miss most of these places.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and those above it, under cgroup v1 and v2. In a container only the
    topmost may exist."""
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text(errors="surrogateescape").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, group = CGROUPS / (controllers and controller), Path(path.lstrip("/"))
                yield from (top / each for each in (group, *group.parents))


def _limits(controller: str, *forms: tuple[str, ...]) -> Iterator[list[int]]:
    """The numbers in each set of files that holds a limit. No limit is written max or -1."""
    for group in _groups(controller):
        for names in forms:
            with suppress(OSError, ValueError):
                words = " ".join((group / name).read_text() for name in names).split()
                if min(numbers := list(map(int, words))) > 0:
                    yield numbers


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _limits("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def memory_quota() -> int | None:
    """Bytes, if a control group allows less than the machine has."""
    limits = _limits("memory", ("memory.max",), ("memory.limit_in_bytes",))
    whole = psutil.virtual_memory().total
    return min((limit for (limit,) in limits if limit < whole), default=None)
