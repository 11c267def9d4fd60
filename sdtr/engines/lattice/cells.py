"""One step of the cells. Each reads the signal of the step before, and moves at most once."""

import math

from sdtr.engines.capacity import NOTES
from sdtr.engines.census import Census, count_transformed, count_transition
from sdtr.engines.jit import Array, inline, reduction, routine, signed
from sdtr.engines.lattice.rules import Rules
from sdtr.engines.lattice.tiles import AREA, ROW, Tiles, coordinates, wake
from sdtr.engines.rungs import step_up
from sdtr.engines.states import DEPLETED, REMOVED, SUSCEPTIBLE, TRANSFORMED
from sdtr.engines.streams import next_uniform
from sdtr.engines.substrate import Substrate


@inline
def _add_to_cluster(tiles: Tiles, x: int, y: int, z: int) -> None:
    state = tiles.state
    state.size += 1
    state.x += x
    state.y += y
    state.z += z
    state.r2 += x * x + y * y + z * z
    if state.size == 1 << state.rung:
        step_up(tiles.rungs, state, state.tick)


@inline
def enter(tiles: Tiles, census: Census, tile: int, site: int, new_state: int) -> None:
    tick, (x, y, z) = tiles.state.tick, coordinates(tiles, tile, site)
    change = int(new_state == TRANSFORMED) - int(tiles.cells[tile, site] == TRANSFORMED)
    tiles.cells[tile, site] = new_state
    count_transformed(census, tick, change)
    count_transition(census, tick, x, y, z, int(new_state == REMOVED))
    if new_state == REMOVED and tiles.state.rung < tiles.rungs.shape[0] - 1:
        _add_to_cluster(tiles, x, y, z)
    if min(x, y, z) == tiles.low or max(x, y, z) == tiles.high:
        census.state.at_boundary = 1


@inline
def add_busy(tiles: Tiles, tile: int, site: int) -> None:
    if tiles.state.busy == tiles.busy.size:
        tiles.state.status = NOTES
        return
    tiles.busy[tiles.state.busy] = tile * AREA + site
    tiles.state.busy += 1


@inline
def _exposure(power: float, cells: Array, signal: Array, site: int) -> float:
    level: float = signal[site] * (cells[site] == SUSCEPTIBLE)
    if power == 1:
        return level
    return level * level if power == 2 else float(level**power)


@reduction
def _tile_exposure(power: float, cells: Array, signal: Array) -> float:
    """Sum the exposure of a tile's cells. Each usual power has a vectorised loop of its own."""
    total = 0.0
    if power == 1:
        for site in range(ROW, AREA - ROW):
            total += _exposure(1.0, cells, signal, site)
    elif power == 2:
        for site in range(ROW, AREA - ROW):
            total += _exposure(2.0, cells, signal, site)
    else:
        for site in range(ROW, AREA - ROW):
            total += _exposure(power, cells, signal, site)
    return total


@inline
def _exposure_until_conversion(rules: Rules, tiles: Tiles) -> float:
    return -math.log1p(-next_uniform(tiles.stream)) / rules.hazard


@routine
def convert_susceptible(rules: Rules, tiles: Tiles, census: Census) -> None:
    """Let each S cell leave with probability 1 - exp(-hazard C^power).

    One exponential number, used up by site after site, decides that for all of them until it runs
    out.
    """
    signal = tiles.signal[1 - tiles.state.tick % 2]
    left = _exposure_until_conversion(rules, tiles)
    for tile in tiles.awake[: tiles.state.awake]:
        total = _tile_exposure(rules.power, tiles.cells[tile], signal[tile])
        if total <= left:
            left -= total
            continue
        for site in range(ROW, AREA - ROW):
            left -= _exposure(rules.power, tiles.cells[tile], signal[tile], site)
            if left < 0:
                if next_uniform(tiles.stream) < rules.s_to_t:
                    enter(tiles, census, signed(tile), site, TRANSFORMED)
                    add_busy(tiles, signed(tile), site)
                else:
                    enter(tiles, census, signed(tile), site, REMOVED)
                left = _exposure_until_conversion(rules, tiles)


@inline
def _next_state(rules: Rules, state: int, chance: float) -> int:
    if state == DEPLETED:
        if chance >= rules.d_leaves:
            return DEPLETED
        return SUSCEPTIBLE if chance < rules.d_to_s else REMOVED
    if chance >= rules.t_leaves:
        return TRANSFORMED
    if chance >= rules.t_to_s_or_r:
        return DEPLETED
    return SUSCEPTIBLE if chance < rules.t_to_s else REMOVED


@inline
def _can_leave(rules: Rules, state: int) -> bool:
    if state == TRANSFORMED:
        return rules.t_leaves > 0
    return state == DEPLETED and rules.d_leaves > 0


@routine
def move_busy(
    rules: Rules, substrate: Substrate, tiles: Tiles, census: Census, earlier: int
) -> None:
    """Step the first `earlier` busy cells; the rest left S only in this step."""
    kept = 0
    for index in range(tiles.state.busy):
        tile, site = divmod(tiles.busy[index], AREA)
        state = int(tiles.cells[tile, site])
        new_state = state
        if index < earlier:
            new_state = _next_state(rules, state, next_uniform(tiles.stream))
        if new_state != state:
            enter(tiles, census, tile, site, new_state)
            if new_state == DEPLETED:
                column, row, layer = tiles.places[tile]
                wake(tiles, substrate, column, row, layer)
                tiles.signal[tiles.state.tick % 2, tile, site] += 1
        if _can_leave(rules, new_state):
            tiles.busy[kept] = tiles.busy[index]
            kept += 1
    tiles.state.busy = kept
