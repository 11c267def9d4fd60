"""Book conversions by the size of the cluster, which is its number of cells bound for R."""

from sdtr.engines.accumulate import Sums, add_wide
from sdtr.engines.capacity import TIME
from sdtr.engines.events.fates import sums_over_removed
from sdtr.engines.events.laws import ENDS_REMOVED
from sdtr.engines.events.stays import count_stays
from sdtr.engines.events.world import World, is_tissue
from sdtr.engines.jit import inline, routine
from sdtr.engines.rungs import add_rungs, step_up
from sdtr.engines.tally import GROUPS, STAY_COUNTS

_COUNTS = len(STAY_COUNTS)


@inline
def _take_in(world: World, first: int, stop: int) -> None:
    fates, state = world.fates, world.state
    size, x, y, z, r2 = sums_over_removed(fates, first, stop, is_tissue(world))
    state.size += size
    state.x += x
    state.y += y
    state.z += z
    state.r2 += r2
    counts = count_stays(fates, first, stop, world.wait_bits)
    for column in range(_COUNTS):
        world.stays[0, column] += counts[column]


@inline
def _step_up(world: World, tick: int) -> None:
    step_up(world.rungs, world.state, tick)
    for column in range(_COUNTS):
        world.rungs[world.state.rung, column] = world.stays[0, column]


@routine
def book_sizes(world: World) -> bool:
    """Book the block cell by cell wherever it may reach a rung. True on the last rung."""
    fates, state = world.fates, world.state
    first, used, top = 0, fates.state.used, world.rungs.shape[0] - 1
    if used and fates.converted[used - 1] - state.epoch > world.last_conversion:
        state.status = TIME
    while first < used and state.rung < top:
        stop, missing = used, (1 << state.rung) - state.size
        if missing <= used - first:
            stop = first
            while missing and stop < used:
                missing -= fates.path[stop] & ENDS_REMOVED != 0
                stop += 1
        _take_in(world, first, stop)
        if not missing:
            _step_up(world, fates.converted[stop - 1] - state.epoch)
        first = stop
    return bool(state.rung == top)


@routine
def add_sizes(total: Sums, world: World, realization: int) -> None:
    """Add what a realization noted at each size, in the columns of tally.RUNG_SUMS."""
    sums, last = total.sizes[realization % GROUPS], world.state.rung
    noted = world.rungs.shape[1]
    add_rungs(total, world.rungs, last, realization)
    for column in range(_COUNTS if last < sums.shape[0] - 1 else 0):
        add_wide(sums[last, 1 + noted + column], world.stays[0, column])
