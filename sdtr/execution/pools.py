"""Where tasks run: on threads of this process, or on a Dask cluster."""

import os
from abc import ABC, abstractmethod
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING

from sdtr.errors import ClusterError
from sdtr.execution.progress import say
from sdtr.execution.task import Finished, Task, perform_bundle

if TYPE_CHECKING:
    from distributed import Client

_LOOKS_BEFORE_NOTICE = 80  # some twenty seconds


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool(ABC):
    @cached_property
    @abstractmethod
    def executor(self) -> Executor: ...

    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once. Asked often; raises if the pool has failed."""

    def capacity(self) -> int:
        """The most slots that the pool may come to have."""
        return self.slots()

    def want(self, slots: int) -> None:  # noqa: B027  (most pools have a fixed size)
        """Told often how many slots the work that is ready or running could fill."""

    def submit(self, tasks: list[Task]) -> Future[list[Finished]]:
        return self.executor.submit(perform_bundle, tasks)

    def close(self) -> None:
        if "executor" in vars(self):
            self.executor.shutdown(wait=False)


class ThreadPool(Pool):
    """The kernels hold no GIL, so threads use every core, and start at once."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or available_cores()

    @cached_property
    def executor(self) -> Executor:
        return ThreadPoolExecutor(self._workers)

    def slots(self) -> int:
        return self._workers


class DaskPool(Pool):
    _idle_looks = 0

    def __init__(self, client: "Client") -> None:
        self.client = client

    @cached_property
    def executor(self) -> Executor:
        executor: Executor = self.client.get_executor(pure=False)
        return executor

    def slots(self) -> int:
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost: run again")
        threads = sum(self.client.nthreads().values())
        self._idle_looks = 0 if threads else self._idle_looks + 1
        if self._idle_looks == _LOOKS_BEFORE_NOTICE:
            say("waiting for workers to join the cluster")
        return max(1, threads)
