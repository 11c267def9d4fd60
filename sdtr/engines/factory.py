"""The engine for an experiment. Each is imported, and compiled, only when it is needed."""

from typing import TYPE_CHECKING, Any

from sdtr.engines.experiment import DEFAULT_MEMORY_LIMIT, Experiment
from sdtr.engines.stopper import Stopper

if TYPE_CHECKING:
    from sdtr.engines.engine import Engine


def new_engine(
    experiment: Experiment, memory_limit: int = DEFAULT_MEMORY_LIMIT, stopper: Stopper | None = None
) -> "Engine[Any]":
    stopper = stopper or Stopper()
    if experiment.engine_name == "lattice":
        from sdtr.engines.lattice.engine import LatticeEngine

        return LatticeEngine(experiment, memory_limit, stopper)
    from sdtr.engines.events.engine import EventEngine

    return EventEngine(experiment, memory_limit, stopper)
