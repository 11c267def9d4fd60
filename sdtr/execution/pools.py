"""Where tasks run: on threads of this process, or on a Dask cluster."""

import threading
import uuid
from abc import ABC, abstractmethod
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from sdtr.errors import ClusterError
from sdtr.execution.machine import available_cores
from sdtr.execution.task import Finished, Task, dismiss, perform_bundle

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_TO_DISMISS = 1.0


class Pool(ABC):
    def __init__(self) -> None:
        self._owner, self._unended = uuid.uuid4().hex, set[Future[list[Finished]]]()

    @cached_property
    @abstractmethod
    def executor(self) -> Executor: ...

    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run now, perhaps 0. Asked often; raises if the pool has failed."""

    def capacity(self) -> int:
        """The most slots that the pool may come to have."""
        return self.slots()

    def want(self, slots: int) -> None:  # noqa: B027  (most pools have a fixed size)
        """Told often how many slots the work that is ready or running could fill."""

    def submit(self, tasks: list[Task]) -> Future[list[Finished]]:
        future = self.executor.submit(perform_bundle, tasks, self._owner)
        self._unended.add(future)
        future.add_done_callback(self._unended.discard)
        return future

    @abstractmethod
    def close(self) -> None:
        """Drop the tasks that wait, and stop those that run."""


class ThreadPool(Pool):
    """The kernels hold no GIL, so threads use every core, and start at once."""

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self._workers = workers or available_cores()

    @cached_property
    def executor(self) -> Executor:
        return ThreadPoolExecutor(self._workers, "sdtr worker")

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        if self._unended:
            dismiss(self._owner)
        self.executor.shutdown(wait=False, cancel_futures=True)


class DaskPool(Pool):
    def __init__(self, client: "Client") -> None:
        super().__init__()
        self.client = client

    @cached_property
    def executor(self) -> Executor:
        executor: Executor = self.client.get_executor(pure=False)
        return executor

    def slots(self) -> int:
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost: run again")
        return sum(self.client.nthreads().values())

    def close(self) -> None:
        """Dask cannot cancel a task that runs. A worker that does not answer is not waited for."""
        if self._unended:
            messenger = threading.Thread(target=self._dismiss, daemon=True)
            messenger.start()
            messenger.join(_SECONDS_TO_DISMISS)

    def _dismiss(self) -> None:
        with suppress(Exception):  # the cluster may be gone already
            self.executor.shutdown(wait=False)
            self.client.run(dismiss, self._owner, on_error="ignore")
