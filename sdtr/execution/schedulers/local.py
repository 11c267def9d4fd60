"""Workers as processes on this machine."""

import logging
import math
import time
from typing import Any

from distributed import LocalCluster

from sdtr.errors import ClusterError
from sdtr.execution.progress import counted, say
from sdtr.execution.schedulers import worker_setup
from sdtr.execution.schedulers.credentials import PrivateFolder, security_from
from sdtr.execution.schedulers.nanny import LocalNanny
from sdtr.execution.schedulers.settings import THREADS_PER_PROCESS

_PATIENCE_SECONDS = 300.0


class LocalWorkers:
    """Worker processes on this machine.

    They start at the first demand, and one that dies is replaced.
    """

    def __init__(self, count: int, folder: PrivateFolder, deadline: float) -> None:
        self._count, self._patience = count, min(deadline, _PATIENCE_SECONDS)
        self._served_at: float | None = None
        self.cluster: Any = LocalCluster(
            n_workers=0,
            worker_class=LocalNanny,
            threads_per_worker=1,
            host="127.0.0.1",
            security=security_from(folder.certificates),
            dashboard_address=worker_setup.LOOPBACK_PORT,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            memory_limit=0,  # the engines keep their own limit, and give a clear error
            local_directory=str(folder.scratch),
        )

    def _start(self) -> None:
        say(f"starting {counted(self._count, 'local worker')}")
        processes, spec = math.ceil(self._count / THREADS_PER_PROCESS), self.cluster.new_spec
        preload = [worker_setup.__name__, f"{__package__}.compile_once"]
        for number in range(processes):
            threads = len(range(number, self._count, processes))
            options = {"nthreads": threads, "preload": preload}
            options["dashboard_address"] = worker_setup.LOOPBACK_PORT
            self.cluster.worker_spec[number] = spec | {"options": spec["options"] | options}
        self.cluster.scale(processes)

    def supply(self, slots: int) -> None:
        now = time.monotonic()
        if self._served_at is None:
            if not slots:
                return
            self._start()
        elif not self.cluster.scheduler.workers:
            failures = [nanny.failure for nanny in list(self.cluster.workers.values())]
            if failures and all(failures):
                raise ClusterError(f"no local worker would start: {failures[0]}")
            if now > self._served_at + self._patience:
                raise ClusterError(f"no local worker started within {self._patience:g} s")
            return
        self._served_at = now

    def close(self) -> None:
        self.cluster.close()
