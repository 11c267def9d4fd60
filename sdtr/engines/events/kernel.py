"""Run realizations on the event engine, one after another."""

from sdtr.engines.accumulate import Sums, add_realization, add_totals
from sdtr.engines.capacity import CLOCK_USED_UP, FINE, SIDE
from sdtr.engines.census import Census, reset_census
from sdtr.engines.cost import WORK_PER_REALIZATION
from sdtr.engines.events.bricks import clear_bricks, position_at, site_in_tissue
from sdtr.engines.events.calendar import clear
from sdtr.engines.events.fates import FIRST_BLOCK
from sdtr.engines.events.laws import Laws
from sdtr.engines.events.ledger import book_block, count_postponed
from sdtr.engines.events.ordered import run_ordered, throw_from
from sdtr.engines.events.paths import draw_fates
from sdtr.engines.events.scores import add_scores
from sdtr.engines.events.sites import SITE, SITE_BITS, place_of, site_at
from sdtr.engines.events.sizes import add_sizes
from sdtr.engines.events.stepped import run_stepped, throw
from sdtr.engines.events.world import World, is_tissue
from sdtr.engines.jit import inline, kernel, routine
from sdtr.engines.rungs import forget_cluster
from sdtr.engines.streams import start_stream
from sdtr.engines.substrate import Substrate, is_irradiated


@inline
def _reset(world: World, census: Census) -> None:
    state = world.state
    state.epoch += 2 * world.horizon
    state.late = state.history = state.is_over = world.fates.state.longest_throw = 0
    forget_cluster(state)
    world.stays[:] = 0
    clear(world.calendar)
    if is_tissue(world):
        clear_bricks(world.bricks)
    reset_census(census)
    census.state.work = WORK_PER_REALIZATION


@inline
def _seed(world: World, site: int) -> None:
    fates, now = world.fates, world.state.epoch
    cell = fates.state.used
    fates.state.used += 1
    world.ready[place_of(world.grid, site)] = now + fates.busy[cell]
    if world.width_bits:
        fates.event[cell], fates.converted[cell] = site, now
        throw_from(world, cell, now, site)
    else:
        fates.event[cell] = (now << SITE_BITS | site) + fates.lead[cell]
        throw(world)


@routine
def _irradiate(laws: Laws, substrate: Substrate, world: World, census: Census) -> None:
    """Put the first cells in state D, each with one unit of signal."""
    fates, targets = world.fates, substrate.targets
    for first in range(0, targets.shape[0], fates.path.size):
        block = targets[first : first + fates.path.size]
        draw_fates(laws, laws.seed_fate, fates, block.shape[0])
        for target in range(block.shape[0]):
            x, y, z = block[target]
            if is_tissue(world):
                site = site_in_tissue(world.bricks, position_at(x, y, z))
            else:
                site = site_at(world.grid, x, y) & SITE
            if is_irradiated(substrate, fates.source.stream, x, y, z):
                _seed(world, site)
            elif substrate.targets_hold_cells and substrate.has_gaps:
                world.ready[place_of(world.grid, site)] = world.state.epoch + 1  # known to be S
        book_block(world, census)
        if world.state.status != FINE:
            break
    draw_fates(laws, laws.fate, fates, FIRST_BLOCK)


@inline
def _add_up(total: Sums, world: World, census: Census, realization: int) -> None:
    if world.rungs.shape[0]:
        add_sizes(total, world, realization)
        add_totals(total, census)
        return
    count_postponed(world, census)
    add_realization(total, census, realization)
    if world.stays.shape[0]:
        add_scores(total, world, census, realization)


@kernel
def run_realizations(
    laws: Laws,
    substrate: Substrate,
    world: World,
    census: Census,
    total: Sums,
    key: tuple[int, int],
    start: int,
    stop: int,
    work_limit: int,
) -> tuple[int, int]:
    """Add realizations to `total` until `stop` or `work_limit`. Returns the next, and a status."""
    for realization in range(start, stop):
        if total.totals[0] >= work_limit:
            return realization, FINE
        if world.state.epoch > world.last_epoch:
            return realization, CLOCK_USED_UP
        if substrate.reach >= world.grid.reach:
            return realization, SIDE
        start_stream(world.fates.source.stream, key, realization)
        _reset(world, census)
        _irradiate(laws, substrate, world, census)
        if world.width_bits:
            run_ordered(laws, substrate, world, census)
        else:
            run_stepped(laws, substrate, world, census)
        if not world.state.is_over:
            book_block(world, census)
        if world.state.status != FINE:
            return realization, world.state.status
        _add_up(total, world, census, realization)
    return stop, FINE
