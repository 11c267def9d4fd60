"""A runner, with the pool that its settings ask for."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sdtr.execution.backlog import Limits
from sdtr.execution.machine import memory_quota
from sdtr.execution.pools import DaskPool, Pool, ThreadPool
from sdtr.execution.progress import Reporter
from sdtr.execution.runner import Runner
from sdtr.execution.schedulers.pool import cluster_pool
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.store.batches import Store

if TYPE_CHECKING:
    from distributed import Client

_DRIVER_BYTES = 4 * 10**8
_LEAST_SHARE_BYTES = 5 * 10**7
_SWITCH_SECONDS = 5e-4


def shorten_thread_switching() -> None:
    """Let threads take turns more often, in a process that fits and draws while it simulates.

    Each system call of the runner or of Dask would otherwise wait 5 ms for the interpreter, and the
    workers with it.
    """
    sys.setswitchinterval(_SWITCH_SECONDS)


def _within_quota(limits: Limits, workers: int) -> Limits:
    """Lower the memory limit to a container's, beyond which the run is killed without a word."""
    if "memory_limit" in limits.model_fields_set or (quota := memory_quota()) is None:
        return limits
    share = max(_LEAST_SHARE_BYTES, (quota - _DRIVER_BYTES) // workers)
    return limits.model_copy(update={"memory_limit": min(limits.memory_limit, share)})


@contextmanager
def open_runner(
    store_folder: Path,
    limits: Limits,
    cluster: ClusterSettings | None,
    scratch: Path,
    status_file: Path | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    quiet: bool = False,
) -> Iterator[Runner]:
    """Open a runner, which starts no worker until there is work.

    Tasks run on `cluster`, whose private files go in `scratch`; else on a Dask `client`; else on
    `workers` threads of this process.
    """
    pool: Pool
    if cluster is not None:
        pool = cluster_pool(cluster, scratch)
    else:
        pool = ThreadPool(workers) if client is None else DaskPool(client)
    is_on_this_machine = cluster.kind == "local" if cluster else client is None
    if is_on_this_machine:
        limits = _within_quota(limits, pool.capacity())
    reporter = Reporter(status_file, quiet)
    with closing(Runner(Store(store_folder), pool, reporter, limits)) as runner:
        yield runner
