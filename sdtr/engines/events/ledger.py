"""Report a block of used fates to the census, which may find that the realization is over.

The event loop runs up to one block ahead of this. What it did after the end is not counted.
"""

from sdtr.engines.capacity import NOTES, SIDE, STOPPED, TILES
from sdtr.engines.census import (
    FOREVER,
    Census,
    count_removals,
    count_transformed,
    count_transition,
    deadline,
    is_complete,
    quiet_until,
    set_clock,
    spend,
)
from sdtr.engines.events.bricks import position_of, unpacked
from sdtr.engines.events.fates import sums_over_removed
from sdtr.engines.events.laws import ENDS_REMOVED, PATH_BITS
from sdtr.engines.events.scores import book_stays
from sdtr.engines.events.sites import SITE_BITS, coordinates
from sdtr.engines.events.sizes import book_sizes
from sdtr.engines.events.world import World, is_tissue
from sdtr.engines.intrinsics import maximum
from sdtr.engines.jit import inline, routine, unsigned

_RUN = 32  # conversions that are tried together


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
