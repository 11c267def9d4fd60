"""What one plan still needs simulated, and how that is cut into tasks.

The size of a task follows from the cost of the work alone, so the number of slots changes
neither the time lost to set-up nor the number of files.
"""

import bisect
import heapq
import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import ByteSize, Field

from sdtr.engines.experiment import DEFAULT_MEMORY_LIMIT
from sdtr.errors import LimitError
from sdtr.execution.plans import Address, Request
from sdtr.execution.task import Finished, Task, software
from sdtr.schema import Positive, Settings

_PILOT_SECONDS = 0.25  # the time given to a job's first task, which learns its cost
_PILOT_PATIENCE_SECONDS = 1.5
_SHORTEST_TASK_SECONDS = 0.4
_WORK_PER_SETUP = 10
_BALANCE_SECONDS = 0.1
_SECONDS_ON_TRIAL = 2.0
_LARGEST_BUNDLE = 32
_FEWEST_BUNDLES = 8


class Limits(Settings):
    memory_limit: Annotated[ByteSize, Field(ge=10**7)] = ByteSize(DEFAULT_MEMORY_LIMIT)
    task_seconds: Positive = 20.0


Question = tuple[Request, Address]


class Refusal(NamedTuple):
    """The reply to a question that cannot be answered within the memory limit."""

    address: Address
    error: LimitError


Reply = Question | Refusal | BaseException


@dataclass(eq=False, slots=True)
class Job:
    """A request that the store cannot yet answer."""

    backlog: "Backlog"
    question: Question
    gaps: list[range]
    missing: int  # realizations in the gaps or in running tasks
    assigned: int = 0  # realizations in running tasks
    is_priced: bool = False  # whether a task has come back
    simulated: int = 0
    seconds: float = 0.0
    setup_seconds: float = 0.0  # of one task
    refusal: Refusal | None = None
    # Requests for the same experiment, from any plan, wait, so that nothing is simulated twice.
    followers: list[tuple["Backlog", Question]] = field(default_factory=list)

    @property
    def seconds_each(self) -> float:
        """Return the seconds of one realization.

        If the first was given up, this is a lower bound.
        """
        return max(self.seconds / max(1, self.simulated), 1e-9)


Bundle = list[tuple[Job, Task]]


class Backlog:
    """The jobs of one plan. Its totals are kept as they change, so that nothing scans the jobs."""

    def __init__(self, label: str, limits: Limits, reply: Callable[[Reply], None]) -> None:
        self.label, self.reply, self._limits = label, reply, limits
        self.is_open = True
        self.is_steered = False  # whether the plan has asked for more after seeing results
        self.unasked = 0  # requests that the plan has made, and not yet looked up
        self.read_seconds = 0.0  # of the batches that it has read, whoever simulated them
        self.simulated, self.seconds, self.nominal_seconds = 0, 0.0, 0.0
        self._unpriced: list[Job] = []
        self._chance = random.Random(0)
        self._priced: list[tuple[float, int, Job]] = []
        self._order = itertools.count()
        self._jobs = self._priced_jobs = 0
        # Of the priced jobs: what is unfinished, and what of that no task has taken.
        self._seconds_left, self._seconds_ready, self._realizations_ready = 0.0, 0.0, 0
        self._bundle_size = 1

    @property
    def has_tasks(self) -> bool:
        return bool(self._unpriced or self._priced)

    @property
    def urgency(self) -> tuple[bool, float]:
        """Return a key that sorts the most urgent plan first.

        Bulk work comes last, so that the rounds of searches hide behind it. Any plan may yet prove
        to be a search in its first seconds.
        """
        return not self.is_steered and self.seconds > _SECONDS_ON_TRIAL, self.seconds_left

    @property
    def _seconds_per_job(self) -> float:
        """Return the mean cost of the jobs that have a price, which stands in for the others."""
        whole = self.seconds + self._seconds_left
        return whole / self._priced_jobs if self._priced_jobs else _PILOT_SECONDS

    @property
    def seconds_left(self) -> float:
        """Return the CPU seconds left of all that the plan has asked for so far."""
        unpriced = self._jobs - self._priced_jobs + self.unasked
        return max(0.0, self._seconds_left + unpriced * self._seconds_per_job)

    @property
    def tasks_ready(self) -> float:
        """Return how many more slots it could fill now. Cheap jobs count as parts of a slot."""
        share = min(1.0, self._seconds_per_job / _PILOT_SECONDS)
        by_cost = min(self._realizations_ready, self._seconds_ready / self._task_seconds())
        return max(len(self._priced), by_cost) + share * len(self._unpriced)

    def _task_seconds(self, shortest: float = _SHORTEST_TASK_SECONDS) -> float:
        """Return the length of a task, which weighs their number against the wait for the last."""
        balanced = math.sqrt(_BALANCE_SECONDS * self.seconds_left)
        return min(self._limits.task_seconds, max(shortest, balanced))

    def add(self, question: Question, gaps: list[range]) -> Job:
        job = Job(self, question, gaps, sum(map(len, gaps)))
        self._jobs += 1
        self._unpriced.append(job)
        return job

    def next_bundle(self, has_idle_slots: bool) -> Bundle:
        """Return the tasks for the next trip to a worker.

        Jobs of unknown cost go first, and share a trip if the last ones proved cheap. Then the
        cheapest job goes first.
        """
        if self._unpriced:
            size = max(1, min(self._bundle_size, len(self._unpriced) // _FEWEST_BUNDLES))
            return [self._pilot(has_idle_slots) for _ in range(size)]
        job = self._priced[0][2]
        shortest = max(_SHORTEST_TASK_SECONDS, _WORK_PER_SETUP * job.setup_seconds)
        seconds = self._task_seconds(shortest)
        gap = job.gaps.pop(0)
        parts = max(1, round(len(gap) * job.seconds_each / seconds))
        count = math.ceil(len(gap) / parts)
        if gap[count:]:
            job.gaps.insert(0, gap[count:])
        if not job.gaps:
            heapq.heappop(self._priced)
        return [self._start(job, gap[:count], 2 * seconds)]

    def _pilot(self, has_idle_slots: bool) -> tuple[Job, Task]:
        """Start the task that prices a job.

        Jobs are priced in random order, so that the first are a fair sample of a grid. Slots that
        wait for the price do not wait for the end of a long realization.
        """
        jobs, chosen = self._unpriced, self._chance.randrange(len(self._unpriced))
        jobs[chosen], jobs[-1] = jobs[-1], jobs[chosen]
        job = jobs.pop()
        # The last pilots are short, for the jobs that they price cannot be shared out before.
        balanced = math.sqrt(_BALANCE_SECONDS * len(jobs) * self._seconds_per_job)
        seconds = _PILOT_SECONDS if self.is_steered else max(_PILOT_SECONDS, balanced)
        seconds = min(seconds, self._limits.task_seconds)
        is_hurried = has_idle_slots and job.missing > 1
        patience = seconds + _PILOT_PATIENCE_SECONDS if is_hurried else None
        return self._start(job, job.gaps.pop(0), seconds, patience)

    def _start(
        self, job: Job, span: range, seconds: float, patience: float | None = None
    ) -> tuple[Job, Task]:
        self._count(job, -1)
        job.assigned += len(span)
        self._count(job, 1)
        experiment, memory = job.question[0].experiment, int(self._limits.memory_limit)
        return job, Task(experiment, span, seconds, memory, software(), patience)

    def note_bundle(self, sent: int, done: int) -> None:
        self._bundle_size = min(2 * sent, _LARGEST_BUNDLE) if done == sent else max(1, done)

    def take_back(self, job: Job, span: range, finished: Finished | None) -> None:
        """Count what was done of a task, and queue the rest."""
        was_queued = bool(job.gaps) and job.is_priced
        self._count(job, -1)
        job.assigned -= len(span)
        if finished:
            count, span = finished.stop - span.start, range(finished.stop, span.stop)
            job.simulated, job.missing = job.simulated + count, job.missing - count
            job.is_priced, job.seconds = True, job.seconds + finished.seconds
            job.setup_seconds = max(job.setup_seconds, finished.setup_seconds)
            self.simulated, self.seconds = self.simulated + count, self.seconds + finished.seconds
            self.nominal_seconds += finished.nominal_seconds
        self._count(job, 1)
        if span:
            bisect.insort(job.gaps, span, key=lambda gap: gap.start)
        if not job.gaps or was_queued or not self.is_open:
            return
        if job.is_priced:
            heapq.heappush(self._priced, (job.seconds_each * job.missing, next(self._order), job))
        else:
            self._unpriced.append(job)

    def give_up(self, job: Job) -> None:
        """Hand out no more of a job's realizations."""
        self._count(job, -1)
        job.gaps, job.missing = [], job.assigned
        self._count(job, 1)
        self._unpriced = [each for each in self._unpriced if each is not job]
        self._priced = [entry for entry in self._priced if entry[2] is not job]
        heapq.heapify(self._priced)

    def _count(self, job: Job, sign: int) -> None:
        if job.is_priced:
            self._priced_jobs += sign
            self._realizations_ready += sign * (job.missing - job.assigned)
            self._seconds_ready += sign * job.seconds_each * (job.missing - job.assigned)
            self._seconds_left += sign * job.seconds_each * job.missing

    def close(self) -> list[Job]:
        """Give up the jobs that are waiting for a slot, and return them."""
        waiting = [*self._unpriced, *(job for _, _, job in self._priced)]
        self.is_open, self._unpriced, self._priced = False, [], []
        return waiting
