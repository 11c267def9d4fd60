"""An unbounded square lattice, as tiles that exist only where the epidemic has been.

A site is one integer, so that adding a packed displacement moves it. Tile 0 stands for
every tile that was never claimed, and is never written to.
"""

from typing import NamedTuple

import numpy as np

from sdtr.engines.jit import Array, Record, inline, new_record, routine, unsigned

TILE_BITS = 5
TILE = 1 << TILE_BITS
ROW = 1 << 32
# The origin lies in the middle of a tile, so that small clusters need only one.
_BIAS = (1 << 30) + TILE // 2
ORIGIN = _BIAS * ROW + _BIAS
_WITHIN_TILE = (TILE - 1) * ROW + TILE - 1


class Plane(NamedTuple):
    directory: Array  # the tile at each place of a square around the origin
    corners: Array  # the first site of each claimed tile
    side_bits: int
    corner: int
    beyond: int  # bits that are set in (site - corner) only outside the directory
    state: Record


def new_plane(side_bits: int, tiles: int) -> Plane:
    width = TILE << side_bits
    corner = (ORIGIN & ~_WITHIN_TILE) - width // 2 * (ROW + 1)
    state = new_record("claimed")
    state["claimed"] = 1
    directory = np.zeros(1 << 2 * side_bits, np.int32)
    beyond = ~((width - 1) * (ROW + 1))
    return Plane(directory, np.zeros(tiles, np.int64), side_bits, corner, beyond, state)


def to_sites(x: Array, y: Array) -> Array:
    return np.asarray(ORIGIN + y.astype(np.int64) * ROW + x)


def to_coordinates(sites: Array) -> tuple[Array, Array]:
    return (sites & ROW - 1) - _BIAS, (sites >> 32) - _BIAS


@inline
def coordinates(site: int) -> tuple[int, int]:
    return (site & ROW - 1) - _BIAS, (site >> 32) - _BIAS


@inline
def within_tile(site: int) -> tuple[int, int]:
    """Column and row."""
    return site & TILE - 1, site >> 32 & TILE - 1


@inline
def is_beyond(plane: Plane, site: int) -> bool:
    return (site - plane.corner) & plane.beyond != 0


@inline
def _place(plane: Plane, site: int) -> int:
    relative = site - plane.corner
    row, column = relative >> 32 + TILE_BITS, (relative & ROW - 1) >> TILE_BITS
    return (row << plane.side_bits) + column


@inline
def tile_of(plane: Plane, site: int) -> int:
    return int(plane.directory[unsigned(_place(plane, site))])


@routine
def claim_tile(plane: Plane, site: int) -> int:
    """A new tile for the site, or 0 if there is none left."""
    tile: int = plane.state.claimed
    if tile == plane.corners.size:
        return 0
    plane.state.claimed += 1
    plane.directory[_place(plane, site)] = tile
    plane.corners[tile] = site & ~_WITHIN_TILE
    return tile


@routine
def release_tiles(plane: Plane) -> None:
    for tile in range(1, plane.state.claimed):
        plane.directory[_place(plane, plane.corners[tile])] = 0
    plane.state.claimed = 1
