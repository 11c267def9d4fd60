"""Random fates and hits, drawn in blocks: long, branch-free loops that the CPU can overlap."""

from typing import Any, NamedTuple

import numpy as np

from sdtr.engines.events.laws import VISITS_D, VISITS_T, Laws
from sdtr.engines.events.tables import AGAIN, HOP_BITS, THRESHOLD_BITS, Table
from sdtr.engines.jit import (
    Array,
    Record,
    choose,
    inline,
    new_record,
    popcount,
    routine,
    signed,
    unsigned,
)
from sdtr.engines.plane import ROW
from sdtr.engines.streams import fill_words, new_stream, next_word

FATE_BLOCK = 64
HIT_BLOCK = 256
# Rows of the block of fates. Times count from the conversion.
PATH, LEAVES_T, SETTLES, HITS = range(4)
# Rows of the block of hits.
AGE, DISPLACEMENT = range(2)
_HOPS = (1 << HOP_BITS) - 1
_HOPS_PER_WORD = 32


class Draws(NamedTuple):
    fates: Array
    hits: Array
    words: Array
    used: Record
    stream: Record


def new_draws() -> Draws:
    return Draws(
        fates=np.zeros((4, FATE_BLOCK), np.int64),
        hits=np.zeros((2, HIT_BLOCK), np.int64),
        words=np.zeros(HIT_BLOCK, np.uint64),
        used=new_record("fates", "hits"),
        stream=new_stream(),
    )


@inline
def _look_up(entries: Array, first: int, bits: int, word: Any) -> int:
    entry = unsigned(first) + (word >> unsigned(64 - bits))
    fraction = signed(word << unsigned(bits) >> unsigned(64 - THRESHOLD_BITS))
    return choose(fraction < entries[entry, 0], entries[entry, 1], entries[entry, 2])


@routine
def fill(table: Table, stream: Record, words: Array, values: Array) -> None:
    """Independent draws from the table, tail included."""
    entries, levels, words = table.entries, table.levels, words[: values.size]
    top_bits = levels[0, 1]
    fill_words(stream, words)
    for i in range(values.size):
        value = _look_up(entries, 0, top_bits, words[i])
        while value < 0:
            value = (value & ~AGAIN) + _look_up(entries, 0, top_bits, next_word(stream))
        values[i] = value
    for level in range(1, levels.shape[0]):
        first, bits = levels[level, 0], levels[level, 1]
        fill_words(stream, words)
        for i in range(values.size):
            values[i] += _look_up(entries, first, bits, words[i])


@routine
def draw_fates(laws: Laws, draws: Draws) -> None:
    """Whole paths of converted cells, with the number of hits that each will throw."""
    fates, stream, words = draws.fates, draws.stream, draws.words
    fill(laws.path, stream, words, fates[PATH])
    fill(laws.stay_in_t, stream, words, fates[LEAVES_T])
    fill(laws.stay_in_d, stream, words, fates[SETTLES])
    fill(laws.hits, stream, words, fates[HITS])
    for i in range(FATE_BLOCK):
        in_t, in_d = fates[PATH, i] & VISITS_T != 0, fates[PATH, i] & VISITS_D != 0
        fates[LEAVES_T, i] = choose(in_t, fates[LEAVES_T, i] + 1, 0)
        fates[SETTLES, i] = fates[LEAVES_T, i] + choose(in_d, fates[SETTLES, i] + 1, 0)
        fates[HITS, i] = choose(in_d, fates[HITS, i], 0)
    draws.used.fates = 0


@inline
def _displacement(hops: int, word: Any) -> int:
    """Up to 32 hops: dx + dy and dx - dy are independent walks of ±1, one bit a hop."""
    mask = unsigned((1 << hops) - 1)
    forward, sideways = popcount(word & mask), popcount(word >> unsigned(32) & mask)
    return (forward - sideways) * ROW + forward + sideways - hops


@routine
def draw_hits(laws: Laws, draws: Draws) -> None:
    walks, displacements, words = draws.hits[AGE], draws.hits[DISPLACEMENT], draws.words
    fill(laws.walk, draws.stream, words, walks)
    fill_words(draws.stream, words)
    most_hops = 0
    for i in range(HIT_BLOCK):
        hops = walks[i] & _HOPS
        displacements[i] = _displacement(min(hops, _HOPS_PER_WORD), words[i])
        most_hops = max(most_hops, hops)
    if most_hops > _HOPS_PER_WORD:
        for i in range(HIT_BLOCK):
            for hops in range((walks[i] & _HOPS) - _HOPS_PER_WORD, 0, -_HOPS_PER_WORD):
                displacements[i] += _displacement(
                    min(hops, _HOPS_PER_WORD), next_word(draws.stream)
                )
    for i in range(HIT_BLOCK):
        walks[i] >>= HOP_BITS
    draws.used.hits = 0
