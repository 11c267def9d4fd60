"""The work that runs on a worker."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from sdtr.engines import Stopped, Stopper, new_engine
from sdtr.engines.cost import nominal_seconds
from sdtr.engines.experiment import EngineName, Experiment
from sdtr.engines.tally import TOTALS
from sdtr.errors import ClusterError, SdtrError
from sdtr.model import Model
from sdtr.resources import __version__, source_hash
from sdtr.store.batches import batch_content

_owners: dict[Stopper, str] = {}  # of the bundles that are running in this process
_stopped_owners: set[str] = set()


@cache
def software() -> str:
    return f"sdtr {__version__} (kernels {source_hash('engines')}), numba {version('numba')}"


@dataclass(frozen=True)
class Task:
    experiment: Experiment
    realizations: range
    seconds: float  # begin no realization after this long, and leave the rest to another task
    memory_limit: int
    software: str
    patience: float | None = None  # seconds after which even a running realization is given up


@dataclass(frozen=True)
class Finished:
    stop: int  # the task's own start, if it gave up on its first realization
    content: bytes
    seconds: float
    setup_seconds: float = 0.0
    nominal_seconds: float = 0.0


@cache
def _load(engine: EngineName) -> None:
    """Import an engine once in each process, so that this is no part of any task's set-up."""
    new_engine(Experiment(model=Model(), t_max=1, engine=engine))


@contextmanager
def _stopping_after(seconds: float | None, stopper: Stopper) -> Iterator[None]:
    timer = threading.Timer(seconds or 0, stopper.stop)
    if seconds is not None:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def perform(task: Task, stopper: Stopper | None = None) -> Finished:
    if task.software != software():
        raise ClusterError(
            f"a worker runs {software()}, but this process runs {task.software}: "
            "install the same versions on both"
        )
    experiment, span, stopper = task.experiment, task.realizations, stopper or Stopper()
    _load(experiment.engine_name)
    began = time.thread_time()
    engine = new_engine(experiment, task.memory_limit, stopper)
    setup_seconds = time.thread_time() - began
    try:
        if experiment.snapshots:
            stop, tally, work = span.stop, engine.snapshots(experiment.snapshots), None
        else:
            if task.patience is not None:
                engine.run(span.start, span.start)  # patience does not run out on compiling
            with _stopping_after(task.patience, stopper):
                stop, tally = engine.run(span.start, span.stop, task.seconds)
            work = int(tally["totals"][TOTALS.index("work")])
    except Stopped:
        return Finished(span.start, b"", engine.kernel_seconds, setup_seconds)
    seconds = engine.kernel_seconds
    nominal = seconds if work is None else nominal_seconds(experiment, work)
    content = batch_content(experiment, tally, seconds)
    return Finished(stop, content, seconds, setup_seconds, nominal)


def perform_bundle(tasks: Sequence[Task], owner: str = "") -> list[Finished]:
    """Perform the first task, and as many more as can start within its time."""
    deadline, stopper = time.thread_time() + tasks[0].seconds, Stopper()
    _owners[stopper] = owner
    try:
        if owner in _stopped_owners:
            stopper.stop()
        finished = [perform(tasks[0], stopper)]
        # A task that fails here is handed back, and reports its error when it comes first.
        with suppress(SdtrError):
            for task in tasks[1:]:
                if time.thread_time() > deadline or stopper.is_stopped:
                    break
                finished.append(perform(task, stopper))
        return finished
    finally:
        del _owners[stopper]


def stop_kernels_of(owner: str) -> None:
    """Stop this owner's kernels in this process, also in the middle of a realization."""
    _stopped_owners.add(owner)
    for stopper, its_owner in _owners.copy().items():
        if its_owner == owner:
            stopper.stop()
