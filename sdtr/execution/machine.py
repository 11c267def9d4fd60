"""The cores and the memory that this process may use.

Containers, systemd and batch systems set their limits on a Linux control group (cgroup), or on
one above it. Dask's and psutil's functions miss most of these places. A batch system that
enforces no limit still names its job's share of the node in the environment.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The variable that marks a job of each batch system, and those that count its cores on this node.
_ALLOCATED_CORES = {
    "SLURM_JOB_ID": ("SLURM_CPUS_ON_NODE",),
    "SGE_TASK_ID": ("NSLOTS",),
    "PBS_JOBID": ("NCPUS", "PBS_NUM_PPN"),
    "LSB_JOBID": ("LSB_DJOB_NUMPROC",),
    "_CONDOR_JOB_AD": ("OMP_NUM_THREADS",),
}


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and those above it, under cgroup v1 and v2.

    In a container only the topmost may exist.
    """
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text(errors="surrogateescape").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, group = CGROUPS / (controllers and controller), Path(path.lstrip("/"))
                yield from (top / each for each in (group, *group.parents))


def _limits(controller: str, *forms: tuple[str, ...]) -> Iterator[list[int]]:
    """Yield the numbers in each set of files that holds a limit. No limit is written max or -1."""
    for group in _groups(controller):
        for names in forms:
            with suppress(OSError, ValueError):
                words = " ".join((group / name).read_text() for name in names).split()
                if min(numbers := list(map(int, words))) > 0:
                    yield numbers


def _counts(*names: str) -> list[int]:
    """Return the positive whole numbers that these environment variables hold."""
    texts = (os.environ.get(name, "") for name in names)
    return [int(text) for text in texts if text.isdecimal() and int(text)]


def _allocated_cores() -> list[int]:
    jobs = (names for mark, names in _ALLOCATED_CORES.items() if mark in os.environ)
    return [count for names in jobs for count in _counts(*names)]


def _allocated_bytes() -> list[int]:
    """Return the memory of the job that this process runs in, which only Slurm names."""
    if not (cores := _counts("SLURM_CPUS_ON_NODE")):
        return []  # the shell of salloc has the other variables, but stays on the login node
    by_core = [cores[0] * each for each in _counts("SLURM_MEM_PER_CPU")]
    return [megabytes * 2**20 for megabytes in _counts("SLURM_MEM_PER_NODE") or by_core]


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _limits("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    shares = (math.ceil(quota / period) for quota, period in quotas)
    return min([cores or 1, *shares, *_allocated_cores()])


def memory_quota() -> int | None:
    """Return the bytes that a control group or a batch job allows, if the machine has more."""
    groups = _limits("memory", ("memory.max",), ("memory.limit_in_bytes",))
    limits = [*(limit for (limit,) in groups), *_allocated_bytes()]
    whole = psutil.virtual_memory().total
    return min((limit for limit in limits if limit < whole), default=None)
