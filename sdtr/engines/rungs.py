"""Follow a realization by its size instead of by the clock. Both engines report here.

It climbs a ladder whose rungs are the sizes 0, 1, 2, 4, ..., and ends on the last of them.
"""

import numpy as np

from sdtr.engines.accumulate import Sums, add_wide
from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array, Record, inline
from sdtr.engines.tally import GROUPS, GYRATION_UNIT, STAY_COUNTS

# Of an engine's state: the last rung, and the cells so far with the sums of their coordinates.
CLUSTER_FIELDS = ("rung", "size", "x", "y", "z", "r2")
_COUNTS = len(STAY_COUNTS)


def new_rungs(experiment: Experiment) -> Array:
    """Return a row for each size, to hold the counts of stays, the squared radius and the tick.
    There are no rows if the experiment follows time."""
    return np.zeros((len(experiment.sample_sizes), _COUNTS + 2), np.int64)


@inline
def forget_cluster(state: Record) -> None:
    state.rung = state.size = state.x = state.y = state.z = state.r2 = 0


@inline
def step_up(rungs: Array, state: Record, tick: int) -> None:
    """Note the radius and the time at which the cluster reaches its next rung."""
    state.rung += 1
    rung = rungs[state.rung]
    x, y, z = state.x / state.size, state.y / state.size, state.z / state.size
    rung[_COUNTS] = int((state.r2 / state.size - x * x - y * y - z * z) / GYRATION_UNIT + 0.5)
    rung[_COUNTS + 1] = tick


@inline
def add_rungs(total: Sums, rungs: Array, last: int, realization: int) -> None:
    """Add the rungs up to `last` to the first columns of tally.RUNG_SUMS."""
    sums = total.sizes[realization % GROUPS]
    for rung in range(last + 1):
        sums[rung, 0, 0] += 1
        for column in range(rungs.shape[1]):
            add_wide(sums[rung, 1 + column], rungs[rung, column])
