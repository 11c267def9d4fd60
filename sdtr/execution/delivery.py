"""The rule that ends a run whose Dask workers do not deliver.

One realization may take hours, so the lack of results proves nothing, and Dask tries a lost task
or an unreachable worker for ever. A run therefore waits as long as a worker says that it computes.
The question travels the same way as a result, so a worker that answers can also deliver.
"""

import math
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future

from sdtr.errors import ClusterError
from sdtr.execution.progress import say

DEFAULT_DEADLINE = 3600.0
_SECONDS_BETWEEN_QUESTIONS = 30.0
_FEWEST_QUESTIONS = 4  # before the deadline
_MOST_REPLACEMENTS = 2  # of all workers with no result; once may be bad luck


def unreachable_worker(address: str) -> str:
    """Return what to tell the user of a worker that has joined, but accepts no connection."""
    return f"the scheduler cannot reach the worker at {address} to fetch its results"


class Delivery:
    """A watch on the workers, which ends the run if they stop delivering.

    `ask` asks the worker at an address whether it is computing. With `waits_for_workers`, time
    without any worker is left to whoever supplies the workers.
    """

    def __init__(
        self,
        ask: Callable[[str], Future[bool]],
        deadline: float,
        waits_for_workers: bool,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._ask, self._clock = ask, clock
        self._deadline, self._waits_for_workers = deadline, waits_for_workers
        self._pause = min(_SECONDS_BETWEEN_QUESTIONS, deadline / _FEWEST_QUESTIONS)
        self._questions: dict[str, Future[bool]] = {}
        self._unreachable: set[str] = set()
        self._generation: set[str] = set()  # workers that were there at the same time
        self._replacements = 0
        self._began = self._active_at = self._asked_at = -math.inf
        self._checked_at = clock()

    def check(self, workers: Collection[str], waiting_since: float) -> None:
        """Raise if the deadline has passed. The wait began with a first task or the last result."""
        now = self._clock()
        if waiting_since != self._began:
            self._began = self._active_at = self._asked_at = waiting_since
            self._generation, self._replacements = set(), 0
        if self._generation.isdisjoint(workers):
            if self._generation:
                self._replacements += 1
            self._generation = set(workers)
        # After Ctrl-Z and fg, the silence was this process's own.
        was_suspended, self._checked_at = now > self._checked_at + _SECONDS_BETWEEN_QUESTIONS, now
        is_excused = was_suspended or (self._waits_for_workers and not workers)
        if self._hears_of_work(workers) or is_excused:
            self._active_at = now
        if now >= self._asked_at + self._pause:
            self._asked_at = now
            self._questions |= {at: self._ask(at) for at in workers if at not in self._questions}
        keeps_losing = self._replacements >= _MOST_REPLACEMENTS
        if now > (self._began if keeps_losing else self._active_at) + self._deadline:
            raise ClusterError(
                f"no result came within the deadline of {self._deadline:g} s: "
                + self._cause(workers, keeps_losing)
            )

    def _hears_of_work(self, workers: Collection[str]) -> bool:
        is_computing = False
        for address in [at for at, question in self._questions.items() if question.done()]:
            answer = self._questions.pop(address)
            if not (answer.cancelled() or answer.exception()):
                self._unreachable.discard(address)
                is_computing |= answer.result()
            elif address in workers and address not in self._unreachable:
                if not self._unreachable:
                    say(unreachable_worker(address))
                self._unreachable.add(address)
        return is_computing

    def _cause(self, workers: Collection[str], keeps_losing: bool) -> str:
        if keeps_losing:
            return "workers keep ending before they finish a task. Give them more time or memory"
        if not workers:
            return "the scheduler has no worker"
        if silent := sorted({*self._unreachable, *self._questions}.intersection(workers)):
            return unreachable_worker(silent[0])
        return "the workers take no task. Dask pauses those that are short of memory"
