"""The work that runs on a worker."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from sdtr.engines.experiment import Experiment
from sdtr.engines.factory import new_engine
from sdtr.errors import ClusterError, SdtrError
from sdtr.resources import __version__, source_hash
from sdtr.store.batches import batch_content


@cache
def software() -> str:
    return f"sdtr {__version__} (kernels {source_hash('engines')}), numba {version('numba')}"


@dataclass(frozen=True)
class Task:
    experiment: Experiment
    realizations: range
    seconds: float  # stop early after this long, and leave the rest to another task
    memory_limit: int
    software: str


@dataclass(frozen=True)
class Finished:
    stop: int
    content: bytes
    seconds: float
    setup_seconds: float = 0.0


def perform(task: Task) -> Finished:
    if task.software != software():
        raise ClusterError(
            f"a worker runs {software()}, but this process runs {task.software}: "
            "install the same versions on both"
        )
    experiment, span = task.experiment, task.realizations
    engine = new_engine(experiment, task.memory_limit)
    if experiment.snapshots:
        began = time.perf_counter()
        stop, tally = span.stop, engine.snapshots(experiment.snapshots)
        seconds = time.perf_counter() - began
    else:
        stop, tally = engine.run(span.start, span.stop, task.seconds)
        seconds = engine.kernel_seconds
    return Finished(stop, batch_content(experiment, tally, seconds), seconds)


def perform_bundle(tasks: Sequence[Task]) -> list[Finished]:
    """The first task, and as many more as can start within its time."""
    deadline = time.perf_counter() + tasks[0].seconds
    finished = [perform(tasks[0])]
    # A task that fails here is handed back, and reports its error when it comes first.
    with suppress(SdtrError):
        for task in tasks[1:]:
            if time.perf_counter() > deadline:
                break
            finished.append(perform(task))
    return finished
