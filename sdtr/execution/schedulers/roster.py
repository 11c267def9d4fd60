"""The workers that have joined a Dask scheduler in this process, by the job that they run in."""

import asyncio
from collections.abc import Collection
from typing import Any


def job_of(worker: Any) -> str:
    """Return the job of a worker process, such as sdtr-3 for sdtr-3-0."""
    return "-".join(str(worker.name).split("-")[:2])


class Roster:
    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._resting: set[str] = set()
        self._calls: dict[str, asyncio.Task[None]] = {}  # to each worker, done once it answers
        self._unanswered: dict[str, str] = {}

    def unanswered(self) -> dict[str, str]:
        """Return the jobs that `loads` has left out, and the address of a worker in each.

        Dask fetches results over a connection to the worker, and tries that for ever.
        """
        return self._unanswered

    def loads(self, leaving: Collection[str]) -> dict[str, int]:
        """Return how many tasks and uncollected results each job holds.

        The jobs that are `leaving` get no more tasks. Dask spreads tasks over all workers, so
        without this none would ever be idle.
        """
        loads: dict[str, int] = self._cluster.sync(self._look, leaving)
        return loads

    async def _call(self, address: str) -> None:
        while True:
            try:
                await self._cluster.scheduler.rpc(address).identity()
            except OSError:
                await asyncio.sleep(1)
            else:
                return

    async def _look(self, leaving: Collection[str]) -> dict[str, int]:
        """Count the loads in the scheduler's own thread, so that no task is handed out
        meanwhile."""
        scheduler, loads = self._cluster.scheduler, dict[str, int]()
        unanswered = {}
        for address in self._calls.keys() - scheduler.workers.keys():
            self._calls.pop(address).cancel()
        for address, worker in list(scheduler.workers.items()):
            job = job_of(worker)
            if job in leaving:
                self._resting.add(address)
                scheduler.handle_worker_status_change("paused", worker, "sdtr-leave")
            elif address in self._resting:
                self._resting.remove(address)
                scheduler.handle_worker_status_change("running", worker, "sdtr-stay")
            if address not in self._calls:
                self._calls[address] = asyncio.create_task(self._call(address))
            if self._calls[address].done():
                loads[job] = loads.get(job, 0) + len(worker.processing) + len(worker.has_what)
            else:
                unanswered[job] = address
        self._unanswered = unanswered
        return loads
