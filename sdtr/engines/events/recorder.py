"""Record a block of used trajectories in the observables, which may end the realization.

The event loop runs up to one block ahead of this. What it did after the end is not counted.
"""

from sdtr.engines.engine import NOTES, SIDE, STOPPED, TILES, TIME
from sdtr.engines.events.laws import ENDS_REMOVED, PATH_BITS, VISITS_D, VISITS_T
from sdtr.engines.events.sites import SITE_BITS, coordinates, position_of, unpacked
from sdtr.engines.events.state import World, is_tissue
from sdtr.engines.events.trajectories import Fates, sums_over_removed
from sdtr.engines.jit import inline, maximum, routine, unsigned
from sdtr.engines.observables import (
    FOREVER,
    REMOVED,
    SQUARED_DISTANCE,
    TRANSFORMED,
    Census,
    Sums,
    add_rungs,
    add_wide,
    add_wide_product,
    count_removals,
    count_transformed,
    count_transition,
    deadline,
    is_complete,
    quiet_until,
    set_clock,
    spend,
    step_up,
)
from sdtr.engines.tally import GROUPS, STAY_COUNTS

_COUNTS = len(STAY_COUNTS)

_RUN = 32  # conversions that are tried together


@inline
def count_stays(fates: Fates, first: int, stop: int, wait_bits: int) -> tuple[int, int, int]:
    stays = waits = emissions = 0
    for cell in range(unsigned(first), unsigned(stop)):
        stays += fates.path[cell] & VISITS_T != 0
        waits += maximum(fates.leaves_t[cell] - 1, 0) >> wait_bits
        emissions += fates.path[cell] & (VISITS_T | VISITS_D) == VISITS_T | VISITS_D
    return stays, waits, emissions


@routine
def book_stays(world: World, census: Census, sample: int, booked: int) -> None:
    """Give the stays of the block's first `booked` cells to the first samples, from `sample`
    on, that see their conversions."""
    converted, first = world.fates.converted, 0
    while first < booked:
        stop, limit = booked, census.samples[sample]
        while stop > first and converted[stop - 1] - world.state.epoch > limit:
            stop -= 1
        if stop > first:
            counts = count_stays(world.fates, first, stop, world.wait_bits)
            for column in range(_COUNTS):
                world.stays[sample, column] += counts[column]
        first, sample = stop, sample + 1


@routine
def add_scores(total: Sums, world: World, census: Census, realization: int) -> None:
    """Add the scores of a realization whose census is closed, in the rows of tally.FACTORS."""
    curves, scores = census.changes, total.scores[realization % GROUPS]
    for column in range(_COUNTS):
        final = so_far = 0
        for sample in range(world.stays.shape[0]):
            final += world.stays[sample, column]
        for sample in range(scores.shape[0]):
            new, sums = world.stays[sample, column], scores[sample, column]
            so_far += new
            add_wide_product(sums[0], 1, so_far)
            add_wide_product(sums[1], int(census.state.lifetime < census.samples[sample]), final)
            for observable in (TRANSFORMED, REMOVED, SQUARED_DISTANCE):
                add_wide_product(sums[2 + observable], curves[sample, observable], so_far)
                if sample and new:
                    add_wide_product(sums[5 + observable], curves[sample - 1, observable], new)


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


@inline
def _postpone(world: World, tick: int, x: int, y: int, z: int) -> None:
    if world.state.late == world.late.shape[0]:
        world.state.status = NOTES
        return
    row = world.late[world.state.late]
    row[0], row[1], row[2], row[3] = tick, x, y, z
    world.state.late += 1


@routine
def count_postponed(world: World, census: Census) -> None:
    """Count the late removals that later activity has brought within the deadline."""
    late, state = world.late, world.state
    current, census.state.sample = census.state.sample, 0
    before = -1
    while before != state.late:
        before, state.late = state.late, 0
        for row in range(before):
            tick, x, y, z = late[row]
            if tick <= deadline(census):
                count_transition(census, tick, x, y, z, 1)
            else:
                _postpone(world, tick, x, y, z)
    census.state.sample = current


@inline
def _book_one(world: World, census: Census, cell: int) -> bool:
    """Book a conversion with the cell's whole future; False if the realization ended before."""
    fates = world.fates
    now = fates.converted[cell] - world.state.epoch
    if now > deadline(census):
        count_postponed(world, census)
    if now > deadline(census) or is_complete(census, now):
        return False
    set_clock(census, now)
    leaves_t, settles = now + fates.leaves_t[cell], now + fates.settles[cell]
    x, y, z = fates.x[cell], fates.y[cell], fates.z[cell]
    removed = int(fates.path[cell] & ENDS_REMOVED != 0)
    count_transformed(census, now, 1)
    count_transformed(census, leaves_t, -1)
    if settles >= FOREVER:
        count_transition(census, leaves_t if leaves_t < FOREVER else now, x, y, z, 0)
    elif settles <= deadline(census):
        count_transition(census, settles, x, y, z, removed)
    elif removed:
        _postpone(world, settles, x, y, z)
    return True


@inline
def _book_if_quiet(world: World, census: Census, first: int, stop: int) -> bool:
    """Book a run of cells that all settle before the next sample, and say whether they do.

    This is the common case, and its loops are vectorised.
    """
    fates, epoch = world.fates, world.state.epoch
    every_transition = int(census.wait == FOREVER)
    latest = unquiet = 0
    limit = epoch + quiet_until(census)
    for cell in range(unsigned(first), unsigned(stop)):
        settles = fates.converted[cell] + fates.settles[cell]
        removed = int(fates.path[cell] & ENDS_REMOVED != 0)
        latest = maximum(latest, settles & -(removed | every_transition))
        unquiet += settles > limit
    if unquiet:
        return False
    count, x, y, z, r2 = sums_over_removed(fates, first, stop, is_tissue(world))
    count_removals(census, census.state.sample, count, x, y, z, r2)
    census.state.lifetime = max(census.state.lifetime, latest - epoch)
    return True


@routine
def _locate_in_tissue(world: World) -> None:
    """Unpack the events, and ask for more bricks if a hit has found no room."""
    fates, farthest = world.fates, 0
    for cell in range(fates.state.used):
        x, y, z = unpacked(position_of(world.bricks, fates.event[cell]))
        fates.x[cell], fates.y[cell], fates.z[cell] = x, y, z
        farthest |= abs(x) | abs(y) | abs(z)
    if world.bricks.state.is_full:
        world.state.status = TILES
    elif farthest >= world.grid.reach:
        world.state.status = SIDE


@inline
def _locate_in_the_plane(world: World) -> None:
    """Unpack the events, and ask for a larger grid if any hit could have left this one."""
    fates, used = world.fates, world.fates.state.used
    safe, unsafe = world.grid.reach - fates.state.longest_throw, 0
    for cell in range(used):
        x, y = coordinates(world.grid, fates.event[cell])
        fates.x[cell], fates.y[cell] = x, y
        unsafe += (abs(x) >= safe) | (abs(y) >= safe)
    if unsafe:
        world.state.status = SIDE


@inline
def _locate(world: World) -> None:
    if is_tissue(world):
        _locate_in_tissue(world)
    else:
        _locate_in_the_plane(world)
    fates = world.fates
    for cell in range(0 if world.width_bits else fates.state.used):
        fates.converted[cell] = fates.event[cell] - fates.lead[cell] >> SITE_BITS


@routine
def _write_history(world: World) -> None:
    fates, state = world.fates, world.state
    if state.history + fates.state.used > world.history.shape[0]:
        state.status = NOTES
        return
    for cell in range(fates.state.used):
        row, now = world.history[state.history + cell], fates.converted[cell] - state.epoch
        row[0], row[1], row[2] = fates.x[cell], fates.y[cell], fates.z[cell]
        row[3], row[4], row[5] = now, now + fates.leaves_t[cell], now + fates.settles[cell]
        row[6] = fates.path[cell] & (1 << PATH_BITS) - 1
    state.history += fates.state.used


@inline
def _book_times(world: World, census: Census) -> int:
    """Book a block's conversions, and return how many came before the realization's end."""
    used: int = world.fates.state.used
    for first in range(0, used, _RUN):
        stop = min(first + _RUN, used)
        if not _book_if_quiet(world, census, first, stop):
            for cell in range(first, stop):
                if not _book_one(world, census, cell):
                    return cell
    return used


@routine
def book_block(world: World, census: Census) -> None:
    _locate(world)
    if world.history.shape[0]:
        _write_history(world)
    booked, sample = world.fates.state.used, census.state.sample
    if world.rungs.shape[0]:
        has_ended = book_sizes(world)
    else:
        booked = _book_times(world, census)
        has_ended = booked < world.fates.state.used
        if world.stays.shape[0]:
            book_stays(world, census, sample, booked)
    if spend(census, booked):
        world.state.status = STOPPED
    world.state.is_over = has_ended
