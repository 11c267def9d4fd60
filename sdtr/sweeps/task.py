"""The unit of work that runs on a worker."""

import time
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from sdtr.engines.experiment import Experiment
from sdtr.engines.factory import new_engine
from sdtr.errors import ClusterError
from sdtr.resources import __version__, source_hash
from sdtr.sweeps.store import batch_content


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
