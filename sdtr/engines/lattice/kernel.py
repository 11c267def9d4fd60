"""Run realizations on the lattice engine, step by step."""

from sdtr.engines.accumulate import Sums, add_realization, add_totals
from sdtr.engines.capacity import FINE, STOPPED
from sdtr.engines.census import (
    FOREVER,
    Census,
    deadline,
    is_complete,
    reset_census,
    set_clock,
    spend,
)
from sdtr.engines.cost import WORK_PER_TILE
from sdtr.engines.jit import inline, kernel, signed
from sdtr.engines.lattice.cells import add_busy, convert_susceptible, enter, move_busy
from sdtr.engines.lattice.rules import Rules
from sdtr.engines.lattice.signal import drop_faint_tiles, spread_signal
from sdtr.engines.lattice.tiles import Tiles, clear, wake_site
from sdtr.engines.rungs import add_rungs
from sdtr.engines.states import DEPLETED, SUSCEPTIBLE
from sdtr.engines.streams import start_stream
from sdtr.engines.substrate import Substrate, is_irradiated

_STEPS_BETWEEN_DROPS = 16


@kernel
def begin(
    substrate: Substrate, tiles: Tiles, census: Census, key: tuple[int, int], realization: int
) -> None:
    start_stream(tiles.stream, key, realization)
    clear(tiles)
    reset_census(census)
    for target in range(substrate.targets.shape[0]):
        x, y, z = substrate.targets[target]
        irradiated = is_irradiated(substrate, tiles.stream, x, y, z)
        if irradiated or substrate.targets_hold_cells:
            tile, site = wake_site(tiles, substrate, x, y, z)
            if tiles.state.status != FINE:
                return
            tiles.cells[tile, site] = SUSCEPTIBLE
            if irradiated:
                enter(tiles, census, tile, site, DEPLETED)
                add_busy(tiles, tile, site)
                tiles.signal[0, tile, site] = 1


@inline
def _goes_on(tiles: Tiles, census: Census, tick: int) -> bool:
    alive = tiles.state.awake + tiles.state.busy > 0 and tick <= deadline(census)
    rungs = tiles.rungs.shape[0]
    has_ended = tiles.state.rung == rungs - 1 if rungs else is_complete(census, tick)
    return bool(alive and not has_ended)


@kernel
def advance(rules: Rules, substrate: Substrate, tiles: Tiles, census: Census, until: int) -> None:
    """Step to the tick `until`, or to the end of the realization."""
    state = tiles.state
    while state.tick < until and state.status == FINE and _goes_on(tiles, census, state.tick + 1):
        state.tick += 1
        set_clock(census, state.tick)
        earlier = state.busy
        convert_susceptible(rules, tiles, census)
        spread_signal(rules, substrate, tiles)
        move_busy(rules, substrate, tiles, census, earlier)
        if state.tick % _STEPS_BETWEEN_DROPS == 0:
            drop_faint_tiles(tiles)
        if spend(census, WORK_PER_TILE * state.awake + state.busy):
            state.status = STOPPED


@kernel
def run_realizations(
    rules: Rules,
    substrate: Substrate,
    tiles: Tiles,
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
        begin(substrate, tiles, census, key, realization)
        advance(rules, substrate, tiles, census, signed(FOREVER))
        if tiles.state.status != FINE:
            return realization, tiles.state.status
        census.state.work += 1
        if tiles.rungs.shape[0]:
            add_rungs(total, tiles.rungs, tiles.state.rung, realization)
            add_totals(total, census)
        else:
            add_realization(total, census, realization)
    return stop, FINE
