"""One step of diffusion and decay, on the tiles that are awake."""

from sdtr.engines.jit import Array, inline, routine, unsigned
from sdtr.engines.lattice.rules import Rules
from sdtr.engines.lattice.tiles import (
    AREA,
    DIRECTIONS,
    DOWN,
    OUTSIDE,
    ROW,
    TILE,
    UP,
    Tiles,
    put_to_sleep,
    wake,
)
from sdtr.engines.substrate import Substrate

# No site loses more signal than this in a step; docs/model.md bounds the bias.
CUTOFF = 1e-10
# For each direction in the plane, the first site of that edge and the stride along it.
_EDGES = ((ROW + 1, 1), (TILE * ROW + 1, 1), (ROW + 1, ROW), (ROW + TILE, ROW))


@inline
def _mirror_neighbours(tiles: Tiles, signal: Array, tile: int) -> None:
    own, beside = signal[tile], tiles.neighbours[tile]
    below, above, left, right = (
        signal[beside[0]],
        signal[beside[1]],
        signal[beside[2]],
        signal[beside[3]],
    )
    for i in range(ROW):
        own[i] = below[TILE * ROW + i]
    for i in range(ROW):
        own[AREA - ROW + i] = above[ROW + i]
    for i in range(1, TILE + 1):
        own[i * ROW], own[i * ROW + TILE + 1] = left[i * ROW + TILE], right[i * ROW + 1]


@inline
def _diffuse(rules: Rules, old: Array, new: Array) -> None:
    """Diffuse a tile in one flat, vectorised loop. What it writes on the rim is never used."""
    for site in range(ROW, AREA - ROW):
        beside = old[unsigned(site - 1)] + old[site + 1]
        across = old[unsigned(site - ROW)] + old[site + ROW]
        new[site] = rules.stay * old[site] + rules.hop * (beside + across)


@inline
def _diffuse_in_depth(rules: Rules, below: Array, above: Array, new: Array) -> None:
    for site in range(ROW, AREA - ROW):
        new[site] += rules.hop * (below[site] + above[site])


@inline
def _exceeds_cutoff(signal: Array, first: int, stride: int, count: int) -> bool:
    above = 0
    for i in range(count):
        above += signal[unsigned(first + i * stride)] > CUTOFF
    return above > 0


@inline
def _holds_signal(signal: Array) -> bool:
    return _exceeds_cutoff(signal, ROW, 1, AREA - 2 * ROW)


@routine
def _wake_towards(tiles: Tiles, substrate: Substrate, tile: int, direction: int) -> None:
    (column, row, layer), (step_x, step_y, step_z) = tiles.places[tile], DIRECTIONS[direction]
    wake(tiles, substrate, column + step_x, row + step_y, layer + step_z)


@inline
def _wake_neighbours(tiles: Tiles, substrate: Substrate, signal: Array, tile: int) -> None:
    for direction in range(len(_EDGES)):
        if not tiles.is_awake[tiles.neighbours[tile, direction]]:
            first, stride = _EDGES[direction]
            if _exceeds_cutoff(signal[tile], first, stride, TILE):
                _wake_towards(tiles, substrate, tile, direction)
    for direction in range(DOWN, tiles.directions):
        if not tiles.is_awake[tiles.neighbours[tile, direction]] and _holds_signal(signal[tile]):
            _wake_towards(tiles, substrate, tile, direction)


@routine
def spread_signal(rules: Rules, substrate: Substrate, tiles: Tiles) -> None:
    """Advance the signal from tick - 1 to tick, before this step's emissions."""
    state = tiles.state
    old, new = tiles.signal[1 - state.tick % 2], tiles.signal[state.tick % 2]
    for tile in tiles.awake[: state.awake]:
        _wake_neighbours(tiles, substrate, old, tile)
    for tile in tiles.awake[: state.awake]:
        _mirror_neighbours(tiles, old, tile)
        _diffuse(rules, old[tile], new[tile])
        if tiles.directions > DOWN:
            below, above = tiles.neighbours[tile, DOWN], tiles.neighbours[tile, UP]
            _diffuse_in_depth(rules, old[below], old[above], new[tile])
        if tiles.is_clipped[tile]:
            for site in range(AREA):
                new[tile, site] *= tiles.cells[tile, site] != OUTSIDE


@routine
def drop_faint_tiles(tiles: Tiles) -> None:
    signal, kept = tiles.signal[tiles.state.tick % 2], 0
    for tile in tiles.awake[: tiles.state.awake]:
        if _holds_signal(signal[tile]):
            tiles.awake[kept] = tile
            kept += 1
        else:
            put_to_sleep(tiles, tile)
    tiles.state.awake = kept
