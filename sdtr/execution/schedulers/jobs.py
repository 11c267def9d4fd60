"""Keep as many batch jobs as the work can fill, through whatever the batch system does."""

import itertools
import math
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from sdtr.errors import ClusterError
from sdtr.execution.progress import say
from sdtr.execution.schedulers import diagnosis, scripts
from sdtr.execution.schedulers.credentials import PrivateFolder
from sdtr.execution.schedulers.options import SYSTEMS
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.execution.schedulers.system import CommandError, Listed

_LONGEST_PAUSE = 60  # in units of poll_seconds
_ROUNDS_OF_FAILED_STARTS = 3


class _Backoff:
    """Pauses that double, to spare a batch system that has nothing new to say."""

    def __init__(self, shortest: float) -> None:
        self._shortest = self._pause = shortest
        self.due_at = -math.inf

    def postpone(self, now: float) -> None:
        self.due_at = now + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE * self._shortest)

    def restart(self, now: float) -> None:
        self._pause, self.due_at = self._shortest, min(self.due_at, now + self._shortest)


class _RecentPeak:
    """The largest value of the last `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._falling = seconds, deque[tuple[float, int]]()

    def add(self, now: float, value: int) -> int:
        while self._falling and self._falling[-1][1] <= value:
            self._falling.pop()
        self._falling.append((now, value))
        while self._falling[0][0] < now - self._seconds:
            self._falling.popleft()
        return self._falling[0][1]


@dataclass
class _Job:
    id: str | None
    has_connected: bool = False
    state: str = ""


class Jobs:
    """`loads` is Roster.loads. A job is known by the name of its worker, and of its script."""

    def __init__(
        self,
        settings: ClusterSettings,
        folder: PrivateFolder,
        address: str,
        loads: Callable[[Collection[str]], dict[str, int]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings, self._folder, self._address = settings, folder, address
        self._loads, self._clock = loads, clock
        self._system = SYSTEMS[settings.kind]()
        self._sample = scripts.worker_job(settings, folder.certificates)
        self._prefix = f"sdtr{secrets.token_hex(4)}-"
        self._names = (f"{self._prefix}{number}" for number in itertools.count())
        self._jobs: dict[str, _Job] = {}
        self._leaving: set[str] = set()
        self._given_up: set[str] = set()
        self._peak = _RecentPeak(settings.idle_seconds)
        self._queries = _Backoff(settings.poll_seconds)
        self._submissions = _Backoff(settings.poll_seconds)
        self._served_at, self._failed_starts = clock(), 0
        self._was_accepted = self._is_unsure = self._was_unsure = False
        self._refusal, self._told = "", set[str]()

    def supply(self, slots: int) -> None:
        now, settings = self._clock(), self._settings
        needed = min(settings.jobs, math.ceil(slots / settings.slots_per_job))
        loads = self._loads(self._leaving)
        self._follow_connections(loads)
        self._give_back(self._peak.add(now, needed), loads)
        if loads or not needed:
            self._served_at = now
        is_overdue = now > self._served_at + settings.deadline
        if is_overdue or ((self._waiting() or self._is_unsure) and now >= self._queries.due_at):
            self._queries.postpone(now)
            self._follow_queue(now, needed)
        if is_overdue:
            raise ClusterError(
                f"no worker connected within cluster.deadline, {settings.deadline:g} s; "
                + self._why_no_worker()
            )
        if len(self._jobs) < needed and now >= self._submissions.due_at:
            self._submit()

    def _waiting(self) -> list[str]:
        return [name for name, job in self._jobs.items() if not job.has_connected]

    def _follow_connections(self, loads: dict[str, int]) -> None:
        for name in loads.keys() - self._given_up:
            # A submission that seemed to fail may have got through.
            job = self._jobs.setdefault(name, _Job(None))
            if not job.has_connected:
                job.has_connected, self._failed_starts = True, 0
        lost = [name for name, job in self._jobs.items() if job.has_connected and name not in loads]
        for name in lost:
            say(f"job {self._jobs[name].id or name} has ended; its tasks go to other workers")
        self._cancel(lost)

    def _give_back(self, kept: int, loads: dict[str, int]) -> None:
        """Waiting jobs go first, then the least busy, each once its tasks are done.

        The oldest of those that wait are nearest their turn, and the youngest of those that run
        have the most walltime left, so they stay.
        """
        running = [name for name, job in self._jobs.items() if job.has_connected]
        running.sort(key=lambda name: (name not in self._leaving, loads[name]))
        known = [name for name in (*reversed(self._waiting()), *running) if self._jobs[name].id]
        surplus = known[: max(0, len(self._jobs) - kept)]
        free = [
            name
            for name in surplus
            if name not in loads or (name in self._leaving and not loads[name])
        ]
        self._leaving = set(surplus)
        if free:
            say(f"giving back {len(free)} idle job{'s' * (len(free) > 1)}")
            self._cancel(free)
        # One that is being cancelled must get no task in its last moments.
        self._leaving |= self._given_up & loads.keys()

    def _submit(self) -> None:
        name = next(self._names)
        job = scripts.worker_job(self._settings, self._folder.certificates, self._address, name)
        try:
            job_id = scripts.submit(self._system, job, self._folder.scratch / f"{name}.sh")
        except CommandError as error:
            if not (self._was_accepted or error.may_pass):
                raise
            self._tell_once(f"{error}. The run goes on, and will try again")
            self._refusal, self._is_unsure, self._was_unsure = str(error), True, True
            self._submissions.postpone(self._clock())
            # The job may be queued all the same, which must be known before the next try.
            self._queries.due_at = min(self._queries.due_at, self._submissions.due_at)
            return
        self._jobs[name] = _Job(job_id)
        self._was_accepted, self._refusal = True, ""
        self._is_unsure |= job_id is None
        self._queries.restart(self._clock())
        if not self._failed_starts:
            self._submissions.restart(self._clock())
        say(f"submitted job {job_id}" if job_id else "submitted a job, whose id was not printed")

    def _ask(self) -> dict[str, Listed]:
        """Also learns the ids of jobs from their scripts, and cancels those of a killed run."""
        try:
            ids = [job_id for name in self._waiting() if (job_id := self._jobs[name].id)]
            listing = self._system.states(ids)
        except CommandError as error:
            self._tell_once(f"{error}. The jobs are taken to be alive")
            return {}
        self._is_unsure, stale = False, []
        for job_id, listed in listing.items():
            if (
                listed.has_ended
                or not listed.script
                or listed.script.parent != self._folder.scratch
            ):
                continue
            name = listed.script.stem
            if not name.startswith(self._prefix) or name in self._given_up:
                stale.append(job_id)
            else:
                job = self._jobs.setdefault(name, _Job(None))
                job.id = job.id or job_id
        self._system.cancel(self._sample, stale)
        return listing

    def _follow_queue(self, now: float, needed: int) -> None:
        """Show why jobs wait, and replace those that ended unheard."""
        listing, ended = self._ask(), []
        for name in self._waiting():
            job = self._jobs[name]
            if listed := listing.get(job.id or ""):
                job.state = listed.state
                ended += [name] * listed.has_ended
        logs = [self._log(name) for name in ended]
        self._cancel(ended)
        for state, count in Counter(self._jobs[name].state for name in self._waiting()).items():
            if state and not state.lower().startswith("running"):
                self._tell_once(f"{count} job{'s are' if count > 1 else ' is'} {state}", state)
        if ended:
            self._note_failed_starts(logs, needed)
            self._submissions.postpone(now)

    def _note_failed_starts(self, logs: list[Path | None], needed: int) -> None:
        unreachable = diagnosis.unreachable(logs[-1])
        words = unreachable or diagnosis.last_words(logs[-1]) or f"See {self._sample.log_directory}"
        # A network that is wrong stays wrong, and each try at it takes the whole death_timeout.
        self._failed_starts += len(logs) * (_ROUNDS_OF_FAILED_STARTS if unreachable else 1)
        is_served = len(self._jobs) > len(self._waiting())
        if needed and not is_served and self._failed_starts >= _ROUNDS_OF_FAILED_STARTS * needed:
            raise ClusterError(unreachable or f"jobs end before their workers connect. {words}")
        say(f"a job ended before its worker connected. {words}")

    def _log(self, name: str) -> Path | None:
        return scripts.log_of(self._system, self._sample, self._jobs[name].id or "unknown")

    def _why_no_worker(self) -> str:
        logs = [self._log(name) for name in self._jobs]
        states = ", ".join(sorted({job.state for job in self._jobs.values() if job.state}))
        reasons = itertools.chain(
            map(diagnosis.unreachable, logs),
            [states and f"the queue says: {states}", self._refusal],
            map(diagnosis.last_words, logs),
        )
        return next(filter(None, reasons), f"see {self._sample.log_directory}")

    def _tell_once(self, message: str, subject: str = "") -> None:
        if (subject := subject or message) not in self._told:
            self._told.add(subject)
            say(message)

    def _cancel(self, names: list[str]) -> None:
        self._given_up.update(names)
        ids = [job_id for name in names if (job_id := self._jobs.pop(name).id)]
        self._system.cancel(self._sample, ids)

    def close(self) -> None:
        self._cancel([name for name, job in self._jobs.items() if job.id])
        if self._was_unsure or self._jobs:
            self._ask()
            self._cancel(list(self._jobs))
