"""The lattice as square tiles, which exist only where the signal has been.

A tile is stored flat, with a rim of one site that mirrors its neighbours. Tile 0 stands for
every tile that does not exist, and holds no signal.
"""

from typing import NamedTuple

import numpy as np

from sdtr.engines.capacity import NOTES, SIDE, TILES, Buffer, untouched_zeros
from sdtr.engines.experiment import Experiment
from sdtr.engines.jit import Array, Record, inline, new_record, routine
from sdtr.engines.medium import Medium, is_empty
from sdtr.engines.rungs import CLUSTER_FIELDS, forget_cluster, new_rungs
from sdtr.engines.states import EMPTY, SUSCEPTIBLE
from sdtr.engines.streams import new_stream

TILE = 14  # with the rim a row is 16 numbers, so vector loads are aligned
ROW = TILE + 2
AREA = ROW * ROW
OUTSIDE = EMPTY + 1  # beyond the open boundary: no cell, and the signal is lost
DIRECTIONS = ((0, -1), (0, 1), (-1, 0), (1, 0))  # direction ^ 1 is the opposite one
_UNBOUNDED = 1 << 30

BUFFERS = {
    SIDE: Buffer(256, 4096, lambda tiles: 4 * tiles * tiles),
    TILES: Buffer(1 << 13, 1 << 22, lambda tiles: tiles * (17 * AREA + 48)),
    NOTES: Buffer(1 << 18, 1 << 30, lambda cells: 8 * cells),
}


class Tiles(NamedTuple):
    directory: Array  # [row, column] of a square around the origin
    places: Array  # [tile, (column, row)] in the directory
    neighbours: Array  # [tile, direction]
    cells: Array  # [tile, site]
    signal: Array  # [parity of the step, tile, site]
    is_awake: Array
    is_clipped: Array  # by the open boundary
    awake: Array  # the tiles that hold signal
    busy: Array  # tile * AREA + site of the cells in T or D
    low: int  # the range of x and of y inside the boundary
    high: int
    rungs: Array
    stream: Record
    state: Record


def new_tiles(experiment: Experiment, sizes: dict[int, int]) -> Tiles:
    count, side = sizes[TILES], experiment.L or _UNBOUNDED
    state = new_record("created", "awake", "busy", "tick", "status", *CLUSTER_FIELDS)
    state["created"] = 1
    return Tiles(
        directory=untouched_zeros((sizes[SIDE], sizes[SIDE]), np.int32),
        places=np.zeros((count, 2), np.int64),
        neighbours=np.zeros((count, len(DIRECTIONS)), np.uint32),
        cells=untouched_zeros((count, AREA), np.uint8),
        # The spare tile keeps the two halves out of each other's cache sets.
        signal=untouched_zeros((2, count + 1, AREA), np.float64),
        is_awake=np.zeros(count, np.bool_),
        is_clipped=np.zeros(count, np.bool_),
        awake=np.zeros(count, np.uint32),
        busy=untouched_zeros((sizes[NOTES],), np.int64),
        low=-(side // 2),
        high=side - 1 - side // 2,
        rungs=new_rungs(experiment),
        stream=new_stream(),
        state=state,
    )


def origin_offset(tiles: Tiles) -> int:
    """The origin's distance from the directory's edge, in sites: the middle of a tile."""
    return len(tiles.directory) // 2 * TILE + TILE // 2


_origin_offset = inline(origin_offset)


@inline
def coordinates(tiles: Tiles, tile: int, site: int) -> tuple[int, int]:
    shift = _origin_offset(tiles) + 1
    column, row = tiles.places[tile]
    return column * TILE + site % ROW - shift, row * TILE + site // ROW - shift


@routine
def _create(tiles: Tiles, medium: Medium, column: int, row: int) -> int:
    tile: int = tiles.state.created
    if tile == tiles.is_awake.size:
        tiles.state.status = TILES
        return 0
    if min(column, row) < 1 or max(column, row) > tiles.directory.shape[0] - 2:
        tiles.state.status = SIDE
        return 0
    tiles.state.created += 1
    tiles.directory[row, column] = tile
    tiles.places[tile, 0], tiles.places[tile, 1] = column, row
    tiles.is_clipped[tile] = False
    for direction, (step_x, step_y) in enumerate(DIRECTIONS):
        other = tiles.directory[row + step_y, column + step_x]
        tiles.neighbours[tile, direction], tiles.neighbours[other, direction ^ 1] = other, tile
    for site in range(AREA):
        x, y = coordinates(tiles, tile, site)
        if min(x, y) < tiles.low or max(x, y) > tiles.high:
            tiles.cells[tile, site], tiles.is_clipped[tile] = OUTSIDE, True
        elif not (0 < site % ROW <= TILE and 0 < site // ROW <= TILE):
            tiles.cells[tile, site] = EMPTY
        else:
            has_gap = medium.has_gaps and is_empty(medium, tiles.stream, x, y)
            tiles.cells[tile, site] = EMPTY if has_gap else SUSCEPTIBLE
    return tile


@inline
def wake(tiles: Tiles, medium: Medium, column: int, row: int) -> int:
    """The tile at this place, awake; 0, with the status set, if there is no room for it."""
    tile = int(tiles.directory[row, column]) or _create(tiles, medium, column, row)
    if tile and not tiles.is_awake[tile]:
        tiles.is_awake[tile], tiles.awake[tiles.state.awake] = True, tile
        tiles.state.awake += 1
    return tile


@inline
def wake_site(tiles: Tiles, medium: Medium, x: int, y: int) -> tuple[int, int]:
    column, row = x + _origin_offset(tiles), y + _origin_offset(tiles)
    if min(column, row) < 0 or max(column, row) >= tiles.directory.shape[0] * TILE:
        tiles.state.status = SIDE
        return 0, 0
    tile = wake(tiles, medium, column // TILE, row // TILE)
    return tile, (row % TILE + 1) * ROW + column % TILE + 1


@inline
def put_to_sleep(tiles: Tiles, tile: int) -> None:
    tiles.is_awake[tile] = False
    tiles.signal[0, tile] = 0.0
    tiles.signal[1, tile] = 0.0


@routine
def clear(tiles: Tiles) -> None:
    state = tiles.state
    for tile in tiles.awake[: state.awake]:
        put_to_sleep(tiles, tile)
    for tile in range(1, state.created):
        tiles.directory[tiles.places[tile, 1], tiles.places[tile, 0]] = 0
    state.created, state.awake, state.busy, state.tick = 1, 0, 0, 0
    forget_cluster(state)
