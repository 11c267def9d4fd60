"""Draws from a Table, a block at a time."""

from typing import Any, NamedTuple

import numpy as np

from sdtr.engines.events.tables import AGAIN, ESCAPE, THRESHOLD_BITS, Table
from sdtr.engines.jit import Array, Record, inline, routine, signed, unsigned
from sdtr.engines.streams import fill_words, new_stream, next_word


class Source(NamedTuple):
    stream: Record
    words: Array
    quarters: Array  # the same memory, as 16-bit numbers
    unfinished: Array


def new_source(longest_block: int) -> Source:
    words = np.empty(longest_block, np.uint64)
    return Source(new_stream(), words, words.view(np.uint16), np.empty(longest_block, np.uint32))


@inline
def _from_remainder(table: Table, level: int, word: Any) -> int:
    first, bits = table.levels[level, 3], table.levels[level, 4]
    entry = table.remainder[first + signed(word >> unsigned(64 - bits))]
    fraction = signed(word << unsigned(bits) >> unsigned(64 - THRESHOLD_BITS))
    return int(entry[1 + (fraction >= entry[0])])


@inline
def _from_slots(table: Table, level: int, random: int) -> int:
    first_slot, slots, first_value = table.levels[level, :3]
    return int(table.values[first_value + table.slots[first_slot + (random & slots - 1)]])


@routine
def _resolve(table: Table, level: int, stream: Record, value: int) -> int:
    """Finish a draw that met ESCAPE or AGAIN."""
    total = 0
    while value < 0:
        if value == ESCAPE:
            value = _from_remainder(table, level, next_word(stream))
        else:
            total += value & ~AGAIN
            value = _from_slots(table, level, signed(next_word(stream)))
    return total + value


@inline
def _add_level(table: Table, level: int, source: Source, draws: Array, is_first: bool) -> None:
    slots, values = table.slots[table.levels[level, 0] :], table.values[table.levels[level, 2] :]
    mask, quarters = table.levels[level, 1] - 1, source.quarters
    fill_words(source.stream, source.words[: (draws.size + 31) // 32 * 8])
    unfinished = 0  # noted without a branch, and finished afterwards
    for i in range(draws.size):
        value = values[slots[unsigned(quarters[i] & mask)]]
        draws[i] = value if is_first else draws[i] + value
        source.unfinished[unsigned(unfinished)] = i
        unfinished += value < 0
    for i in source.unfinished[:unfinished]:
        value = values[slots[unsigned(quarters[i] & mask)]]
        draws[i] = draws[i] - value + _resolve(table, level, source.stream, value)


@routine
def fill(table: Table, source: Source, draws: Array) -> None:
    """Independent draws, tail included."""
    _add_level(table, 0, source, draws, True)
    for level in range(1, table.levels.shape[0]):
        _add_level(table, level, source, draws, False)
