"""The simulation kernels. Each engine is imported, and compiled, only when it is needed."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sdtr.engines.experiment import DEFAULT_MEMORY_LIMIT, Experiment
from sdtr.errors import SdtrError

if TYPE_CHECKING:
    from sdtr.engines.engine import Engine


class Stopped(SdtrError):
    """A kernel was stopped before it had finished a realization."""


class Stopper:
    """A flag that kernels poll, since they hold no GIL. Any number of them may share it."""

    def __init__(self) -> None:
        self.record = np.zeros(1, [("stop", np.int64), ("work", np.int64)])[0]

    def stop(self) -> None:
        """Stop the kernels for good. This is safe in a signal handler."""
        self.record["stop"] = 1

    @property
    def is_stopped(self) -> bool:
        return bool(self.record["stop"])

    @property
    def work(self) -> int:
        """Return a count that rises while a kernel runs. Kernels that share it may lose some."""
        return int(self.record["work"])

    def check(self) -> None:
        if self.is_stopped:
            raise Stopped("the simulation was stopped")


def new_engine(
    experiment: Experiment, memory_limit: int = DEFAULT_MEMORY_LIMIT, stopper: Stopper | None = None
) -> "Engine[Any]":
    stopper = stopper or Stopper()
    if experiment.engine_name == "lattice":
        from sdtr.engines.lattice.engine import LatticeEngine

        return LatticeEngine(experiment, memory_limit, stopper)
    from sdtr.engines.events.engine import EventEngine

    return EventEngine(experiment, memory_limit, stopper)
