"""A Dask scheduler and one worker in this process, which talk through queues and open no socket."""

import logging
from typing import Any

from distributed import Scheduler, SpecCluster, Worker
from distributed.comm.inproc import global_manager


class _Scheduler(Scheduler):
    def start_http_server(self, *arguments: Any, **keywords: Any) -> None:
        """Open no port, as Dask would even without a dashboard."""


class _Worker(Worker):
    start_http_server = _Scheduler.start_http_server

    async def close(self, *arguments: Any, **keywords: Any) -> Any:
        """Close without waiting for the threads, since Numba's compiler cannot be stopped."""
        keywords["executor_wait"] = False
        return await super().close(*arguments, **keywords)


def in_process_cluster(threads: int, scratch: str) -> Any:
    # Dask would look for a route to the internet, only to name its queues after that address.
    global_manager._ip = global_manager._ip or "127.0.0.1"
    shared = {"protocol": "inproc://", "dashboard": False}
    worker = {"nthreads": threads, "memory_limit": 0, "local_directory": scratch}
    return SpecCluster(
        scheduler={"cls": _Scheduler, "options": shared},
        workers={0: {"cls": _Worker, "options": shared | worker}},
        silence_logs=logging.CRITICAL,
    )
