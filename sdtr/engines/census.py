"""The observables of one realization, and the rule that ends it. Both engines report here.

Changes may be reported ahead of time. Each goes to the first sample that sees it, and the
curves are running sums of the changes.
"""

import math
from typing import NamedTuple

import numpy as np

from sdtr.engines.experiment import Experiment
from sdtr.engines.intrinsics import choose
from sdtr.engines.jit import Array, Record, inline, new_record, routine, unsigned
from sdtr.engines.stopper import Stopper

FOREVER = 1 << 60  # later than any tick, and twice it still fits in 64 bits
TRANSFORMED, REMOVED, SQUARED_DISTANCE = range(3)


class Census(NamedTuple):
    samples: Array  # ticks; the last is a sentinel that collects what comes after t_max
    changes: Array  # [sample, observable]
    profile: Array  # removed cells by whole distance from the origin
    last_tick: int
    wait: int  # FOREVER to run to extinction
    stopper: Record
    state: Record


def new_census(experiment: Experiment, stopper: Stopper) -> Census:
    samples = [experiment.ticks(time) for time in experiment.sample_times]
    wait = None if experiment.snapshots else experiment.waiting_time
    return Census(
        samples=np.array([*samples, 4 * FOREVER]),
        changes=np.zeros((len(samples) + 1, 3), np.int64),
        profile=np.zeros(experiment.profile_radius, np.int64),
        last_tick=samples[-1],
        wait=FOREVER if wait is None else experiment.ticks(wait),
        stopper=stopper.record,
        state=new_record("sample", "lifetime", "x", "y", "z", "work", "at_boundary"),
    )


@routine
def reset_census(census: Census) -> None:
    census.changes[:] = 0
    census.profile[:] = 0
    state = census.state
    state.sample = state.lifetime = state.x = state.y = state.z = 0
    state.work = state.at_boundary = 0


@inline
def spend(census: Census, work: int) -> bool:
    """Count work, and tell whether the kernel has been asked to stop."""
    census.state.work += work
    census.stopper.work += work
    return bool(census.stopper.stop)


@inline
def _sample_seeing(census: Census, tick: int, sample: int) -> int:
    while census.samples[unsigned(sample)] < tick:
        sample += 1
    return sample


@inline
def set_clock(census: Census, now: int) -> None:
    """Promise that nothing earlier than `now` will be reported."""
    census.state.sample = _sample_seeing(census, now, census.state.sample)


@inline
def deadline(census: Census) -> int:
    """Return the last tick at which a removal keeps the realization going."""
    return int(census.state.lifetime + census.wait)


@inline
def is_complete(census: Census, now: int) -> bool:
    """Say whether `now` is past t_max with the realization known to be active there."""
    return bool(now > census.last_tick and census.state.lifetime >= census.last_tick)


@inline
def count_transformed(census: Census, tick: int, change: int) -> None:
    sample = _sample_seeing(census, tick, census.state.sample)
    census.changes[unsigned(sample), TRANSFORMED] += change


@inline
def quiet_until(census: Census) -> int:
    """Return the last tick whose changes the current sample is the first to see."""
    sample = census.samples[unsigned(census.state.sample)]
    if census.profile.size or sample > census.last_tick:
        return -1
    return min(int(sample), deadline(census))


@inline
def count_removals(
    census: Census, sample: int, count: int, x: int, y: int, z: int, r2: int
) -> None:
    """Count removed cells, with the sums of their coordinates and squared distances."""
    census.changes[unsigned(sample), REMOVED] += count
    census.changes[unsigned(sample), SQUARED_DISTANCE] += r2
    census.state.x += x
    census.state.y += y
    census.state.z += z


@inline
def count_transition(census: Census, tick: int, x: int, y: int, z: int, removed: int) -> None:
    """Count a change of state, at a tick not past the deadline. `removed` is 1 if it is to R."""
    state = census.state
    is_activity = (removed != 0) | (census.wait == FOREVER)
    state.lifetime = max(state.lifetime, choose(is_activity, tick, 0))
    if tick > census.last_tick:
        return
    sample, r2 = _sample_seeing(census, tick, state.sample), x * x + y * y + z * z
    count_removals(census, sample, removed, removed * x, removed * y, removed * z, removed * r2)
    if census.profile.size:
        distance = int(math.sqrt(r2))
        if distance < census.profile.size:
            census.profile[distance] += removed


@routine
def close_census(census: Census) -> None:
    """Turn changes into curves. A realization that the waiting rule ended has no T cells."""
    curves = census.changes
    for sample in range(1, curves.shape[0] - 1):
        for observable in range(3):
            curves[sample, observable] += curves[sample - 1, observable]
        if census.samples[sample] > deadline(census):
            curves[sample, TRANSFORMED] = 0
