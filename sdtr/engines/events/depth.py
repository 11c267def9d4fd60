"""The hops of a hit along z, in a tissue or under a medium; docs/model.md derives them."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sdtr.engines.events.sampling import from_alias_table
from sdtr.engines.events.tables import THRESHOLD_BITS, alias_table
from sdtr.engines.jit import Array, Record, inline, signed, unsigned
from sdtr.engines.streams import next_word
from sdtr.model.space import Space

_HOPS_PER_DRAW = 16
_UP_BITS = 8  # a draw is packed as the hops along z << _UP_BITS | those of them that go up
_ENDLESS = 1 << 40  # layers; no walk is that long


class Depth(NamedTuple):
    is_present: bool
    layers: int  # of a dish, with that of the cells; 0 in a tissue
    rows: Array  # an alias table for each number of hops, one after another
    tables: Array  # [hops, (its first row, log2 of the number of its rows)]


def _table_for(hops: int) -> Array:
    """Return the table of how many hops are along z, and how many of those go up.

    Each hop goes up with chance 1/6, down with chance 1/6, and else stays in its layer.
    """
    pairs = [(along, up) for along in range(hops + 1) for up in range(along + 1)]
    ways = [math.comb(hops, z) * math.comb(z, up) * 4 ** (hops - z) for z, up in pairs]
    return alias_table(np.array(ways, float), np.array([z << _UP_BITS | up for z, up in pairs]))


@cache
def _tables() -> tuple[Array, Array]:
    tables = [_table_for(hops) for hops in range(_HOPS_PER_DRAW + 1)]
    sizes = np.array([*map(len, tables)])
    places = np.column_stack([np.cumsum(sizes) - sizes, np.log2(sizes).astype(np.int64)])
    return np.concatenate(tables), places


def new_depth(space: Space) -> Depth:
    layers = int(min(space.medium + 1, _ENDLESS)) if space.medium else 0
    return Depth(space.has_depth and not space.is_uniform, layers, *_tables())


@inline
def split_walk(depth: Depth, hops: int, word: int, stream: Record) -> tuple[int, int]:
    """Return how many of a free walk's hops go along z, and where they end."""
    along = up = 0
    while True:
        table = depth.tables[unsigned(min(hops, _HOPS_PER_DRAW))]
        random = signed(word >> unsigned(64 - THRESHOLD_BITS))
        drawn = from_alias_table(depth.rows[table[0] :], table[1], random)
        along, up = along + (drawn >> _UP_BITS), up + (drawn & (1 << _UP_BITS) - 1)
        hops -= _HOPS_PER_DRAW
        if hops <= 0:
            return along, 2 * up - along
        word = next_word(stream)


@inline
def ends_on_the_floor(depth: Depth, z: int) -> bool:
    """Say whether a free walk that ends at z is on the cells, once floor and lid have folded it."""
    return (z + 1) % (2 * depth.layers) <= 1
