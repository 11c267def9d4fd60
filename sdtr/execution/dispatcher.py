"""The one thread that hands the work of all plans to the pool, and stores what comes back.

Other threads only post messages to it, so it needs no locks.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from queue import Empty, SimpleQueue

from sdtr.engines.experiment import Experiment
from sdtr.errors import ClusterError, LimitError, StoreError
from sdtr.execution.backlog import Backlog, Bundle, Job, Question, Refusal
from sdtr.execution.pools import Pool
from sdtr.execution.progress import Load
from sdtr.execution.task import Finished
from sdtr.model import AXES, Model
from sdtr.store.batches import Store, cover

_SECONDS_BETWEEN_LOOKS = 0.25
_SLOTS_PER_SPARE_TASK = 10


class Dispatcher:
    def __init__(self, store: Store, pool: Pool, on_look: Callable[[Load], None]) -> None:
        """Start the dispatcher's thread, which calls `on_look` a few times a second."""
        self._store, self._pool, self._on_look = store, pool, on_look
        self._mail: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._jobs: dict[str, Job] = {}
        self._backlogs: dict[Backlog, None] = {}  # those that have asked for work, in order
        self._running: dict[Future[list[Finished]], tuple[Bundle, float]] = {}  # and since when
        self._has_idle_slots = False
        self._slots, self._looked_at = 1, -math.inf
        self._is_closing = False
        self._thread = threading.Thread(target=self._serve, name="sdtr dispatcher", daemon=True)
        self._thread.start()

    def ask(self, backlog: Backlog, question: Question) -> None:
        """Ask for ensembles. The reply comes when the store is worth another look."""
        self._mail.put(partial(self._admit, backlog, question))

    def drop(self, backlog: Backlog) -> None:
        self._mail.put(partial(self._drop, backlog))

    def close(self) -> None:
        """End the dispatcher's thread, and store what has already come back."""
        self._is_closing = True
        self._mail.put(lambda: None)
        self._thread.join()

    def _serve(self) -> None:
        while not (self._is_closing and self._mail.empty()):
            try:
                with suppress(Empty):
                    self._mail.get(timeout=_SECONDS_BETWEEN_LOOKS)()
                if not self._is_closing:
                    self._look()
                    self._hand_out()
            except BaseException as error:  # the pool has failed, and with it all who need it
                for backlog in list(self._backlogs):
                    self._fail(backlog, error)

    def _admit(self, backlog: Backlog, question: Question) -> None:
        if not backlog.is_open or self._is_closing:
            return
        self._backlogs[backlog] = None
        request = question[0]
        key = request.experiment.key
        if key in self._jobs:
            self._jobs[key].followers.append((backlog, question))
        elif gaps := cover(self._store.batches(key), request.count)[1]:
            if not self._jobs:
                self._looked_at = -math.inf  # an idle pool is to hear of new work at once
            self._jobs[key] = backlog.add(question, gaps)
        else:
            backlog.reply(question)

    def _fail(self, backlog: Backlog, error: BaseException) -> None:
        backlog.reply(error)
        self._drop(backlog)

    def _drop(self, backlog: Backlog) -> None:
        self._backlogs.pop(backlog, None)
        for job in backlog.close():
            self._settle(job)

    def _settle(self, job: Job) -> None:
        """Tell all who wait for a job that is over to look again, and to ask anew if need be."""
        if not job.assigned and not (job.gaps and job.backlog.is_open):
            del self._jobs[job.question[0].experiment.key]
            job.backlog.reply(job.refusal or job.question)
            for backlog, question in job.followers:
                backlog.reply(question)

    def _look(self) -> None:
        if time.monotonic() < self._looked_at + _SECONDS_BETWEEN_LOOKS:
            return
        self._looked_at = time.monotonic()
        ready = math.ceil(round(sum(backlog.tasks_ready for backlog in self._backlogs), 3))
        self._pool.want(wanted := ready + len(self._running))
        if self._jobs:
            self._slots = self._pool.slots()
            self._has_idle_slots = wanted < self._pool.capacity()
        _, oldest = next(iter(self._running.values()), (None, self._looked_at))
        self._on_look(Load(len(self._running), self._slots, self._looked_at - oldest))

    def _hand_out(self) -> None:
        """Fill the pool's slots and queue a few more tasks, so that no slot waits for this
        thread."""
        while len(self._running) <= self._slots + self._slots // _SLOTS_PER_SPARE_TASK:
            ready = (backlog for backlog in self._backlogs if backlog.has_tasks)
            if (backlog := min(ready, key=lambda b: b.urgency, default=None)) is None:
                return
            bundle = backlog.next_bundle(self._has_idle_slots)
            try:
                future = self._pool.submit([task for _, task in bundle])
            except Exception as error:
                future = Future()
                future.set_exception(error)
            self._running[future] = bundle, time.monotonic()
            future.add_done_callback(lambda done: self._mail.put(partial(self._collect, done)))

    def _collect(self, future: Future[list[Finished]]) -> None:
        bundle, _ = self._running.pop(future)
        backlog, results = bundle[0][0].backlog, []
        try:
            results = _result_of(future, bundle[0][1].experiment)
        except LimitError as error:
            first = bundle[0][0]
            first.refusal = Refusal(first.question[1], error)
        except BaseException as error:  # whatever a task raises, its plan must hear of it
            self._fail(backlog, error)
        backlog.note_bundle(len(bundle), len(results))
        for (job, task), finished in zip_longest(bundle, results):
            span = task.realizations
            try:
                if finished and finished.stop > span.start:
                    self._store.write(
                        task.experiment.key, span.start, finished.stop, finished.content
                    )
            except StoreError as error:
                self._fail(backlog, error)
                finished = None
            backlog.take_back(job, span, finished)
            if job.refusal:
                backlog.give_up(job)
            self._settle(job)


def _point(experiment: Experiment) -> str:
    """Name a point by its w, and by every other number that is not at its default."""
    named = (
        f"{name}={value:.12g}"
        for name, value in experiment.model
        if name in AXES and (name == "w" or value != Model.model_fields[name].default)
    )
    return f"at {', '.join(named)}"


def _result_of(future: Future[list[Finished]], first: Experiment) -> list[Finished]:
    try:
        return future.result()
    except CancelledError:
        raise ClusterError("the cluster dropped a task. Finished work is kept: run again") from None
    except LimitError as error:
        raise LimitError(f"{_point(first)}, {error}") from None
    except Exception as error:
        if type(error).__name__ == "KilledWorker":  # by name, to leave Dask unimported
            raise ClusterError(
                f"workers keep dying on one task, {_point(first)}: give them more memory or "
                "walltime, or lower memory_limit"
            ) from None
        raise
