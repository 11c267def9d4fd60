"""Serve a plan: from the store where possible, and otherwise by tasks sized to their cost."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Annotated

from pydantic import ByteSize, Field

from sdtr.engines.experiment import DEFAULT_MEMORY_LIMIT
from sdtr.errors import ClusterError
from sdtr.execution.plans import Address, Ensemble, Plan, PlanTree, Request, Result
from sdtr.execution.pools import Pool
from sdtr.execution.progress import Reporter, say
from sdtr.execution.task import Finished, Task, software
from sdtr.schema import Positive, Settings, plain_errors
from sdtr.store.batches import DamagedBatchError, Store, cover, read_merged
from sdtr.store.files import remove, write_errors

_SHORTEST_TASK_SECONDS = 0.4  # also the time given to a task whose cost is not yet known
_SECONDS_BETWEEN_LOOKS = 0.25
_LARGEST_BUNDLE = 32


class Limits(Settings):
    memory_limit: Annotated[ByteSize, Field(ge=10**7)] = ByteSize(DEFAULT_MEMORY_LIMIT)
    task_seconds: Positive = 5.0


@dataclass
class _Job:
    """A request that the store cannot yet answer."""

    request: Request
    address: Address
    gaps: deque[range]
    running: int = 0
    simulated: int = 0
    seconds: float = 0.0
    # Requests for the same experiment wait, so that nothing is simulated twice.
    followers: list[tuple[Request, Address]] = field(default_factory=list)

    @property
    def unassigned(self) -> int:
        return sum(map(len, self.gaps))

    def seconds_for(self, realizations: int) -> float:
        return self.seconds / self.simulated * realizations if self.simulated else 0.0


@dataclass
class Runner:
    store: Store
    pool: Pool
    reporter: Reporter
    limits: Limits
    on_new_work: Callable[[str], None] = lambda key: None

    def __post_init__(self) -> None:
        self.used: dict[str, float] = {}  # the batches read, and their CPU seconds
        self.simulated, self.simulated_seconds = 0, 0.0
        self._jobs: dict[str, _Job] = {}
        self._running: dict[Future[list[Finished]], list[tuple[_Job, Task]]] = {}
        self._bundle_size, self._first_result_at = 1, math.inf
        self._jobs_started, self._slots, self._looked_at = 0, 1, -math.inf

    def run(self, plan: Plan[Result]) -> Result:
        try:
            with plain_errors():  # a plan may come to ask for something beyond the limits
                tree = self._tree = PlanTree(plan)
                while not tree.is_done:
                    self._hand_out()
                    self._collect()
            return tree.result
        finally:
            for future in self._running:
                future.cancel()
            self.reporter.close()
            self.pool.close()

    def _answer_or_start(self, request: Request, address: Address) -> _Job | None:
        """The new job, if one is needed."""
        key = request.experiment.key
        if key in self._jobs:
            self._jobs[key].followers.append((request, address))
            return None
        while True:
            batches, gaps = cover(self.store.batches(key), request.count)
            if gaps:
                self.on_new_work(key)
                self._jobs[key] = _Job(request, address, deque(gaps))
                self._jobs_started += 1
                return self._jobs[key]
            try:
                tally, seconds = read_merged(batches)
            except DamagedBatchError as damage:
                say(f"{damage}: recomputing it")
                with write_errors(damage.path):
                    remove(damage.path)
            else:
                self.used |= seconds
                self._tree.answer(address, Ensemble(request.experiment, request.count, tally))
                return None

    def _hand_out(self) -> None:
        """Keep one bundle more than there are slots in flight."""
        while len(self._running) <= self._slots and (job := self._next_job()):
            self._look_at_pool()
            bundle = [self._cut(job)]
            # Ensembles that cost less than their trip to a worker share one.
            room = min(self._bundle_size, len(self._tree.open) // (2 * self._slots))
            while not job.simulated and len(bundle) < room and self._tree.open:
                if new := self._answer_or_start(*self._tree.open.popleft()):
                    bundle.append(self._cut(new))
            self._running[self.pool.submit([task for _, task in bundle])] = bundle

    def _next_job(self) -> _Job | None:
        """Jobs already begun come first, unless they are waiting to learn their cost."""
        waiting = [job for job in self._jobs.values() if job.gaps]
        job = next((job for job in waiting if job.simulated or not job.running), None)
        while job is None and self._tree.open:
            job = self._answer_or_start(*self._tree.open.popleft())
        return job or max(waiting, key=lambda job: job.unassigned, default=None)

    def _look_at_pool(self) -> None:
        if time.monotonic() > self._looked_at + _SECONDS_BETWEEN_LOOKS:
            self._slots, self._looked_at = self.pool.slots(), time.monotonic()

    def _cut(self, job: _Job) -> tuple[_Job, Task]:
        """Take the next task out of a job's gaps."""
        if job.simulated:
            # Tasks shorten as the known work runs out, so that workers finish together.
            share = self._seconds_unassigned() / (2 * self._slots)
            seconds = min(self.limits.task_seconds, max(_SHORTEST_TASK_SECONDS, share))
            count, seconds = round(seconds / max(job.seconds_for(1), 1e-9)), 2 * seconds
        else:
            others = len(self._jobs) - 1 + len(self._tree.open)
            count = math.ceil(job.unassigned / max(1, self._slots - others - job.running))
            seconds = min(self.limits.task_seconds, _SHORTEST_TASK_SECONDS)
        gap, count = job.gaps.popleft(), max(1, count)
        span = gap if len(gap) < 1.25 * count else gap[:count]
        if len(span) < len(gap):
            job.gaps.appendleft(gap[count:])
        job.running += 1
        memory = int(self.limits.memory_limit)
        return job, Task(job.request.experiment, span, seconds, memory, software())

    def _seconds_unassigned(self) -> float:
        """Requests not yet begun are taken to cost as much as the earlier ones."""
        begun = sum(job.seconds_for(job.unassigned) for job in self._jobs.values())
        each = (self.simulated_seconds + begun) / max(1, self._jobs_started)
        return begun + each * len(self._tree.open)

    def _collect(self) -> None:
        if not self._running:
            return
        done, _ = wait(self._running, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED)
        # Store what succeeded before a failure can end the run.
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            bundle, results = self._running.pop(future), _result_of(future)
            for (job, task), finished in zip_longest(bundle, results):
                self._accept(job, task.realizations, finished)
            fitted = len(results) == len(bundle)
            self._bundle_size = min(2 * len(bundle), _LARGEST_BUNDLE) if fitted else len(results)
        self._look_at_pool()
        if self.reporter.is_due() and time.monotonic() > self._first_result_at + 1:
            self._report()

    def _report(self) -> None:
        tasks = (pair for bundle in self._running.values() for pair in bundle)
        in_flight = sum(job.seconds_for(len(task.realizations)) for job, task in tasks)
        left = self._seconds_unassigned() + in_flight / 2
        fraction = self.simulated_seconds / (self.simulated_seconds + left)
        # The clock runs from the first result, to leave out the wait for workers.
        pace = (time.monotonic() - self._first_result_at) / self.simulated_seconds
        self.reporter.update(self.simulated, fraction, left * max(pace, 1 / self._slots))

    def _accept(self, job: _Job, span: range, finished: Finished | None) -> None:
        """Store what was done of a task, and take back the rest."""
        key, count = job.request.experiment.key, 0
        job.running -= 1
        if finished:
            self._first_result_at = min(self._first_result_at, time.monotonic())
            self.store.write(key, span.start, finished.stop, finished.content)
            count = finished.stop - span.start
            job.simulated, job.seconds = job.simulated + count, job.seconds + finished.seconds
            self.simulated += count
            self.simulated_seconds += finished.seconds
        if span[count:]:
            job.gaps.append(span[count:])
        if not job.gaps and not job.running:
            del self._jobs[key]
            self._tree.open.extendleft([*job.followers, (job.request, job.address)])


def _result_of(future: Future[list[Finished]]) -> list[Finished]:
    try:
        return future.result()
    except CancelledError:
        raise ClusterError("the cluster dropped a task. Finished work is kept: run again") from None
    except Exception as error:
        if type(error).__name__ == "KilledWorker":  # by name, to leave Dask unimported
            raise ClusterError(
                "workers keep dying on one task: give them more memory or walltime, "
                "or lower memory_limit"
            ) from None
        raise
