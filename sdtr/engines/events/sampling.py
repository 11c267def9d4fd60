"""Draws from a Table, a block at a time."""

from typing import NamedTuple

import numpy as np

from sdtr.engines.events.tables import AGAIN, DRAW_BITS, ESCAPE, THRESHOLD_BITS, Table
from sdtr.engines.intrinsics import seldom
from sdtr.engines.jit import Array, Record, inline, routine, signed, unsigned
from sdtr.engines.streams import fill_words, new_stream, next_word


class Source(NamedTuple):
    stream: Record
    words: Array
    halves: Array  # the same memory, as 32-bit numbers


def new_source(longest_block: int) -> Source:
    words = np.empty(longest_block, np.uint64)
    return Source(new_stream(), words, words.view(np.uint32))


@inline
def _common(thresholds: Array, values: Array, bits: int, random: int) -> int:
    row = unsigned(random) >> unsigned(DRAW_BITS - bits)
    return int(values[row + row + unsigned(random >= thresholds[row])])


@inline
def from_alias_table(rows: Array, bits: int, random: int) -> int:
    row = rows[random >> THRESHOLD_BITS - bits]
    return int(row[1 + (random >= row[0])])


@routine
def _resolve(table: Table, level: int, stream: Record, value: int) -> int:
    """Finish a draw that met ESCAPE or AGAIN."""
    first, bits, first_rare, rare_bits = table.levels[level]
    total = 0
    while value < 0:
        word = next_word(stream)
        if value == ESCAPE:
            random = signed(word >> unsigned(64 - THRESHOLD_BITS))
            value = from_alias_table(table.remainder[first_rare:], rare_bits, random)
        else:
            total += value & ~AGAIN
            random = signed(word >> unsigned(64 - DRAW_BITS))
            value = _common(table.thresholds[first:], table.values[2 * first :], bits, random)
    return total + value


@inline
def _add_level(table: Table, level: int, source: Source, draws: Array, is_first: bool) -> None:
    first, bits = table.levels[level, 0], table.levels[level, 1]
    thresholds, values = table.thresholds[first:], table.values[2 * first :]
    fill_words(source.stream, source.words[: (draws.size + 15) // 16 * 8])
    for i in range(draws.size):
        value = _common(thresholds, values, bits, source.halves[i])
        if seldom(value < 0):
            value = _resolve(table, level, source.stream, value)
        draws[i] = value if is_first else draws[i] + value


@routine
def fill(table: Table, source: Source, draws: Array) -> None:
    """Fill `draws` with independent values from the table, its tail included."""
    _add_level(table, 0, source, draws, True)
    for level in range(1, table.levels.shape[0]):
        _add_level(table, level, source, draws, False)
