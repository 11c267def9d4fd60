"""The lattice as square tiles, which exist only where the signal has been.

A tile is stored flat, with a rim of one site that mirrors its neighbours. Tile 0 stands for
every tile that does not exist, and holds no signal. A tissue or a dish is a stack of layers of
tiles. At the floor and the lid of a dish a tile is its own neighbour, so that no signal passes.
"""

from typing import NamedTuple

import numpy as np

from sdtr.engines.engine import NOTES, SIDE, TILES, Buffer, untouched_zeros
from sdtr.engines.experiment import Experiment
from sdtr.engines.history import FIELDS
from sdtr.engines.jit import Array, Record, inline, new_record, routine
from sdtr.engines.observables import CLUSTER_FIELDS, forget_cluster, new_size_bins
from sdtr.engines.rng import new_stream
from sdtr.engines.substrate import Substrate, is_empty
from sdtr.engines.tally import EMPTY, SUSCEPTIBLE
from sdtr.model.geometry import Space

TILE = 14  # with the rim a row is 16 numbers, so vector loads are aligned
ROW = TILE + 2
AREA = ROW * ROW
OUTSIDE = EMPTY + 1  # beyond the open boundary: no cell, and the signal is lost
# As steps in (x, y, z). direction ^ 1 is the opposite one.
DIRECTIONS = ((0, -1, 0), (0, 1, 0), (-1, 0, 0), (1, 0, 0), (0, 0, -1), (0, 0, 1))
DOWN, UP = 4, 5
_UNBOUNDED = 1 << 30


def _layers(space: Space, side: int) -> int:
    """Return the number of layers in the directory of tiles, with a spare one at either end."""
    return side * TILE if space.dimension == 3 else int(min(space.medium + 3, side * TILE))


def buffers(experiment: Experiment) -> dict[int, Buffer]:
    space, row_bytes = experiment.model.space, 8 * (1 + len(FIELDS) * experiment.keeps_history)
    first_side = 32 if space.has_depth else 256
    return {
        SIDE: Buffer(first_side, 4096, lambda side: 4 * side * side * (_layers(space, side) - 2)),
        TILES: Buffer(1 << 13, 1 << 22, lambda tiles: tiles * (17 * AREA + 64)),
        NOTES: Buffer(1 << 18, 1 << 30, lambda rows: rows * row_bytes),
    }


class Tiles(NamedTuple):
    directory: Array  # [layer, row, column] of a box around the origin
    places: Array  # [tile, (column, row, layer)] in the directory
    neighbours: Array  # [tile, direction]
    cells: Array  # [tile, site]
    signal: Array  # [parity of the step, tile, site]
    is_awake: Array
    is_clipped: Array  # by the open boundary
    awake: Array  # the tiles that hold signal
    busy: Array  # tile * AREA + site of the cells in T or D
    history: Array  # a row for each change of state; without rows unless it is wanted
    low: int  # the range of each coordinate of the cells inside the boundary
    high: int
    is_tissue: bool
    directions: int  # in which the signal moves
    floor: int  # the layer of z = 0
    lid: int  # the highest layer of a dish
    size_bins: Array
    stream: Record
    state: Record


def new_tiles(experiment: Experiment, sizes: dict[int, int]) -> Tiles:
    count, side = sizes[TILES], experiment.L or _UNBOUNDED
    state = new_record("created", "awake", "busy", "tick", "history", "status", *CLUSTER_FIELDS)
    state["created"] = 1
    space = experiment.model.space
    layers, is_tissue = _layers(space, sizes[SIDE]), space.dimension == 3
    return Tiles(
        directory=untouched_zeros((layers, sizes[SIDE], sizes[SIDE]), np.int32),
        places=np.zeros((count, 3), np.int64),
        neighbours=np.zeros((count, len(DIRECTIONS)), np.uint32),
        cells=untouched_zeros((count, AREA), np.uint8),
        # The spare tile keeps the two halves out of each other's cache sets.
        signal=untouched_zeros((2, count + 1, AREA), np.float64),
        is_awake=np.zeros(count, np.bool_),
        is_clipped=np.zeros(count, np.bool_),
        awake=np.zeros(count, np.uint32),
        busy=untouched_zeros((sizes[NOTES],), np.int64),
        history=untouched_zeros((sizes[NOTES] * experiment.keeps_history, len(FIELDS)), np.int64),
        low=-(side // 2),
        high=side - 1 - side // 2,
        is_tissue=is_tissue,
        directions=space.neighbours,
        floor=layers // 2 if is_tissue else 1,
        lid=int(min(1 + space.medium, _UNBOUNDED)),
        size_bins=new_size_bins(experiment),
        stream=new_stream(),
        state=state,
    )


def origin_offset(tiles: Tiles) -> int:
    """Return the origin's distance in sites from the directory's edge, in the middle of a tile."""
    return int(tiles.directory.shape[1]) // 2 * TILE + TILE // 2


_origin_offset = inline(origin_offset)


@inline
def coordinates(tiles: Tiles, tile: int, site: int) -> tuple[int, int, int]:
    shift = _origin_offset(tiles) + 1
    column, row, layer = tiles.places[tile]
    x, y = column * TILE + site % ROW - shift, row * TILE + site // ROW - shift
    return x, y, layer - tiles.floor


@inline
def _link(tiles: Tiles, tile: int) -> None:
    column, row, layer = tiles.places[tile]
    for direction in range(tiles.directions):
        step_x, step_y, step_z = DIRECTIONS[direction]
        other = tiles.directory[layer + step_z, row + step_y, column + step_x]
        tiles.neighbours[tile, direction], tiles.neighbours[other, direction ^ 1] = other, tile
    if not tiles.is_tissue and layer == tiles.floor:
        tiles.neighbours[tile, DOWN] = tile
    if not tiles.is_tissue and layer == tiles.lid:
        tiles.neighbours[tile, UP] = tile


@inline
def _first_state(tiles: Tiles, substrate: Substrate, tile: int, site: int) -> int:
    x, y, z = coordinates(tiles, tile, site)
    depth = z if tiles.is_tissue else 0
    if min(x, y, depth) < tiles.low or max(x, y, depth) > tiles.high:
        return OUTSIDE
    is_on_the_rim = not (0 < site % ROW <= TILE and 0 < site // ROW <= TILE)
    is_in_the_medium = z != depth
    if is_on_the_rim or is_in_the_medium:
        return EMPTY
    return (
        EMPTY if substrate.has_gaps and is_empty(substrate, tiles.stream, x, y, z) else SUSCEPTIBLE
    )


@inline
def _has_room(tiles: Tiles, column: int, row: int, layer: int) -> bool:
    """Say whether the directory holds this place and its neighbours."""
    layers, side, _ = tiles.directory.shape
    return bool(min(column, row, layer) > 0 and max(column, row) < side - 1 and layer < layers - 1)


@routine
def _create(tiles: Tiles, substrate: Substrate, column: int, row: int, layer: int) -> int:
    tile: int = tiles.state.created
    if tile == tiles.is_awake.size:
        tiles.state.status = TILES
        return 0
    if not _has_room(tiles, column, row, layer):
        tiles.state.status = SIDE
        return 0
    tiles.state.created += 1
    tiles.directory[layer, row, column] = tile
    tiles.places[tile, 0], tiles.places[tile, 1], tiles.places[tile, 2] = column, row, layer
    _link(tiles, tile)
    tiles.is_clipped[tile] = False
    for site in range(AREA):
        tiles.cells[tile, site] = _first_state(tiles, substrate, tile, site)
        tiles.is_clipped[tile] |= tiles.cells[tile, site] == OUTSIDE
    return tile


@inline
def wake(tiles: Tiles, substrate: Substrate, column: int, row: int, layer: int) -> int:
    """Wake the tile at this place and return it. If there is no room, set the status and give 0."""
    tile = int(tiles.directory[layer, row, column]) or _create(tiles, substrate, column, row, layer)
    if tile and not tiles.is_awake[tile]:
        tiles.is_awake[tile], tiles.awake[tiles.state.awake] = True, tile
        tiles.state.awake += 1
    return tile


@inline
def wake_site(tiles: Tiles, substrate: Substrate, x: int, y: int, z: int) -> tuple[int, int]:
    column, row, layer = x + _origin_offset(tiles), y + _origin_offset(tiles), z + tiles.floor
    if not _has_room(tiles, column // TILE, row // TILE, layer):
        tiles.state.status = SIDE
        return 0, 0
    tile = wake(tiles, substrate, column // TILE, row // TILE, layer)
    return tile, (row % TILE + 1) * ROW + column % TILE + 1


@inline
def put_to_sleep(tiles: Tiles, tile: int) -> None:
    tiles.is_awake[tile] = False
    tiles.signal[0, tile] = 0.0
    tiles.signal[1, tile] = 0.0


@routine
def wash(tiles: Tiles) -> None:
    for tile in tiles.awake[: tiles.state.awake]:
        put_to_sleep(tiles, tile)
    tiles.state.awake = 0


@routine
def clear(tiles: Tiles) -> None:
    state = tiles.state
    wash(tiles)
    for tile in range(1, state.created):
        column, row, layer = tiles.places[tile]
        tiles.directory[layer, row, column] = 0
    state.created, state.busy, state.tick, state.history = 1, 0, 0, 0
    forget_cluster(state)
