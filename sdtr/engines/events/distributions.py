"""Alias tables for discrete distributions, and draws from them; docs/model.md derives them.

Only IEEE arithmetic acts on whole arrays here, so that every machine builds the same tables.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sdtr.engines.events.long_walks import binomial_quantile
from sdtr.engines.jit import Array, Record, cold, inline, kernel, routine, seldom, signed, unsigned
from sdtr.engines.rng import fill_words, new_stream, next_exponential, next_uniform, next_word

AGAIN = -(1 << 63)  # the sign bit of a value: the draw goes on, add another one
ESCAPE = -1  # not a value: draw from the level's remainder
HOP_BITS = 23  # a walk is packed as age << HOP_BITS | hops
DRAW_BITS = 32
THRESHOLD_BITS = 63

_NEGLIGIBLE = 2.0**-64  # below the resolution of any uniform random number
_COVERED_LIFETIMES = 7
_MOST_ENTRIES = 1 << 14
_MOST_DIGITS = 1 << 9
_LOWER_RADIX = 1 << 7  # small enough that several levels fit the first cache
_FEWEST_ENTRIES = 1 << 7
_TOLERATED_ESCAPES = 0.005
# The largest share of the lowest digits that are tested: under one table, and under more.
_TESTED = 2.0**-6, 2.0**-9


class _LowestDigit(NamedTuple):
    """The lowest digit of an age. It is nearly uniform, and seldom holds a hop."""

    mask: int = 0
    squeeze: float = 0.0  # -ln of the least weight that a digit has without a hop
    rate: float = 0.0
    hop_probability: float = 0.0
    hop_bits: int = 0
    tested: float = 0.0  # the share that lies above the squeeze


class Table(NamedTuple):
    """A random integer that is the sum of one independent draw from each level.

    A level is an alias table of its common values, small enough for the cache and read with
    32 random bits. What that leaves out, rare values and rounding, is in a second alias table.
    """

    thresholds: Array
    values: Array  # for each threshold, the own value and then the alias
    remainder: Array  # [row, (threshold, own value, alias value)]
    levels: Array  # [level, (first threshold, log2 of their number, the same for the remainder)]
    lowest: _LowestDigit = _LowestDigit()


class _Level(NamedTuple):
    thresholds: Array
    values: Array
    remainder: Array


def categorical(probabilities: Array, values: Array) -> Table:
    return _join([_level(probabilities, values)])


def poisson(mean: float) -> tuple[Array, Array]:
    """Return the probabilities and the values of a Poisson law."""
    if mean == 0:
        return np.ones(1), np.zeros(1, np.int64)
    mode, away = int(mean), np.arange(1, _half_width(mean) + 1)
    down = np.maximum(mode - away + 1, 0) / mean
    return _around_mode(np.array(mode), down, mean / (mode + away))


@lru_cache(maxsize=64)
def geometric(rate: float, hop_probability: float = 0.0, hop_bits: int = 0) -> Table:
    """Return a table of ages j, with weight exp(-rate j) and Binomial(j, hop_probability) hops.

    The digits of such an age are independent, so each gets a level. The top digit has no upper
    bound: its table covers the start, and by memorylessness says AGAIN for the rest.
    """
    change = rate - math.log1p(-hop_probability) if hop_probability < 1 else 1.0  # in one tick
    most = _TESTED[_COVERED_LIFETIMES * change / (rate * _TESTED[0]) > _MOST_DIGITS]
    levels, unit = [], 1 << min(DRAW_BITS, int(math.log2(max(most / change, 1))))
    squeeze, tested = change * unit, -math.expm1(-change * unit)
    lowest = _LowestDigit(unit - 1, squeeze, rate, float(hop_probability), hop_bits, tested)
    while True:
        needed = math.ceil(_COVERED_LIFETIMES / (rate * unit))
        affordable = _affordable_digits(unit, hop_probability)
        is_top = needed <= 2 * affordable
        radix = min(affordable, _LOWER_RADIX)
        digits = np.arange(needed + 1 if is_top else radix)
        weights: Array = np.cumprod(np.where(digits > 0, math.exp(-rate * unit), 1.0))
        probabilities, hops = _binomial(digits * unit, hop_probability)
        values = (digits[:, None] * unit << hop_bits) + hops
        if is_top:
            weights[:-1] *= -math.expm1(-rate * unit)
            values[-1] |= AGAIN
        levels.append(_level(weights[:, None] * probabilities, values))
        if is_top:
            return _join(levels[::-1])._replace(lowest=lowest)
        unit *= radix


def _half_width(variance: float) -> int:
    """Return how far from its mode a Poisson or binomial law is still above _NEGLIGIBLE."""
    return int(10 * math.sqrt(variance)) + 30


def _affordable_digits(unit: int, hop_probability: float) -> int:
    digits = _MOST_DIGITS
    while digits > 2:
        mean = digits * unit * hop_probability
        if digits * min(mean + 8 * math.sqrt(mean), 18 * math.sqrt(mean)) <= _MOST_ENTRIES:
            break
        digits //= 2
    return digits


def _binomial(trials: Array, probability: float) -> tuple[Array, Array]:
    """Return the probabilities and the values of a binomial law for each number of trials."""
    if probability in (0, 1):
        return np.ones((trials.size, 1)), trials[:, None] * int(probability)
    away = np.arange(1, _half_width(trials.max() * probability * (1 - probability)) + 1)
    mode = np.minimum(((trials + 1) * probability).astype(np.int64), trials)
    successes, failures, odds = (
        mode[:, None],
        (trials - mode)[:, None],
        probability / (1 - probability),
    )
    down = np.maximum(successes - away + 1, 0) / (failures + away) / odds
    up = np.maximum(failures - away + 1, 0) / (successes + away) * odds
    return _around_mode(mode, down, up)


def _around_mode(mode: Array, down: Array, up: Array) -> tuple[Array, Array]:
    """Build a law from the ratios of successive probabilities on either side of its mode."""
    below, above = np.cumprod(down, axis=-1)[..., ::-1], np.cumprod(up, axis=-1)
    weights = np.concatenate([below, np.ones_like(above[..., :1]), above], axis=-1)
    values = mode[..., None] + np.arange(-down.shape[-1], up.shape[-1] + 1)
    return weights / np.cumsum(weights, axis=-1)[..., -1:], values


def _level(weights: Array, values: Array) -> _Level:
    kept = weights > _NEGLIGIBLE * weights.max()
    order = np.argsort(-weights[kept], kind="stable")
    probabilities, values = weights[kept][order] / math.fsum(weights[kept]), values[kept][order]
    needed = int(np.searchsorted(np.cumsum(probabilities), 1 - _TOLERATED_ESCAPES)) + 2
    size = max(_FEWEST_ENTRIES, _power_of_two(needed))
    # Whole units of 2^-32 make every step of the pairing exact.
    left_out = probabilities * 2.0**DRAW_BITS
    whole = np.floor(left_out[: size - 1])
    left_out[: size - 1] -= whole
    escapes = 2**DRAW_BITS - whole.sum()
    common = alias_table(np.append(escapes, whole), np.append(ESCAPE, values[: size - 1]))
    return _Level(
        thresholds=(common[:, 0] >> THRESHOLD_BITS - DRAW_BITS).astype(np.uint32),
        values=common[:, 1:].ravel(),
        remainder=alias_table(left_out if left_out.any() else probabilities, values),
    )


def _power_of_two(least: int) -> int:
    return max(2, 1 << (least - 1).bit_length())


def alias_table(weights: Array, values: Array) -> Array:
    """Return rows of (threshold, own value, alias value).

    The top bits of a uniform number choose the row, and the number gives the own value if it is
    below the threshold.
    """
    size = _power_of_two(weights.size)
    shares, own = np.zeros(size), np.resize(values, size)
    shares[: weights.size] = weights * (size / math.fsum(weights))
    alias = np.arange(size)
    _pair_up(shares, alias, np.empty(size, np.int64))
    width = 2**THRESHOLD_BITS // size
    # A full row is its own alias, so its threshold need not reach the next row's.
    within = np.rint(np.where(shares < 1, shares, 0) * width).astype(np.int64)
    return np.stack([np.arange(size) * width + within, own, own[alias]], axis=1)


@kernel
def _pair_up(shares: Array, alias: Array, order: Array) -> None:
    """Top up the entries below a share of 1 from those above it, by Vose's method."""
    small, large = 0, shares.size
    for entry in range(shares.size):
        if shares[entry] < 1:
            order[small] = entry
            small += 1
        else:
            large -= 1
            order[large] = entry
    while small > 0 and large < shares.size:
        taker, giver = order[small - 1], order[large]
        alias[taker] = giver
        shares[giver] -= 1 - shares[taker]
        if shares[giver] < 1:
            order[small - 1] = giver
            large += 1
        else:
            small -= 1


def _join(levels: list[_Level]) -> Table:
    sizes = np.array([[len(level.thresholds), len(level.remainder)] for level in levels])
    first, bits = np.cumsum(sizes, axis=0) - sizes, np.log2(sizes).astype(np.int64)
    thresholds, values, remainder = (np.concatenate(parts) for parts in zip(*levels, strict=True))
    return Table(thresholds, values, remainder, np.stack([first, bits], axis=2).reshape(-1, 4))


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
def from_alias_table(rows: Array, bits: int, word: Any) -> int:
    random = signed(word >> unsigned(64 - THRESHOLD_BITS))
    row = rows[unsigned(random >> THRESHOLD_BITS - bits)]
    return int(row[unsigned(1 + (random >= row[0]))])


@cold
def _resolve(table: Table, level: int, stream: Record, value: int) -> int:
    """Finish a draw that met ESCAPE or AGAIN."""
    first, bits, first_rare, rare_bits = table.levels[level]
    total = 0
    while value < 0:
        word = next_word(stream)
        if value == ESCAPE:
            value = from_alias_table(table.remainder[first_rare:], rare_bits, word)
        else:
            total += value & ~AGAIN
            random = signed(word >> unsigned(64 - DRAW_BITS))
            value = _common(table.thresholds[first:], table.values[2 * first :], bits, random)
    return total + value


@inline
def _fill_halves(source: Source, count: int) -> None:
    fill_words(source.stream, source.words[: (count + 15) // 16 * 8])


@inline
def _add_level(table: Table, level: int, source: Source, draws: Array, is_first: bool) -> None:
    first, bits = table.levels[level, 0], table.levels[level, 1]
    thresholds, values = table.thresholds[first:], table.values[2 * first :]
    _fill_halves(source, draws.size)
    for i in range(draws.size):
        value = _common(thresholds, values, bits, source.halves[i])
        if seldom(value < 0):
            value = _resolve(table, level, source.stream, value)
        draws[i] = value if is_first else draws[i] + value


@cold
def _test_lowest_digit(digit: _LowestDigit, stream: Record, age: int) -> int:
    """Finish a draw by rejection, where the squeeze has not shown that it holds with no hop."""
    height = 1 - (1 - next_uniform(stream)) * digit.tested
    while True:
        weight = math.exp(-digit.rate * age)
        if height < weight:
            hops = 0
            if digit.hop_probability:
                hops = binomial_quantile(height / weight, float(age), digit.hop_probability)
            return (age << digit.hop_bits) + hops
        age, height = signed(next_word(stream)) & digit.mask, next_uniform(stream)


@inline
def _add_lowest_digit(digit: _LowestDigit, source: Source, draws: Array) -> None:
    _fill_halves(source, draws.size)
    for i in range(draws.size):
        draws[i] += (signed(source.halves[i]) & digit.mask) << digit.hop_bits
    # Those that lie above the squeeze come at geometric intervals.
    tested = np.floor(next_exponential(source.stream) / digit.squeeze)
    while tested < draws.size:
        age = signed(source.halves[int(tested)]) & digit.mask
        draws[int(tested)] += _test_lowest_digit(digit, source.stream, age) - (
            age << digit.hop_bits
        )
        tested += 1 + np.floor(next_exponential(source.stream) / digit.squeeze)


@routine
def fill(table: Table, source: Source, draws: Array) -> None:
    """Fill `draws` with independent values from the table, its tail included."""
    _add_level(table, 0, source, draws, True)
    for level in range(1, table.levels.shape[0]):
        _add_level(table, level, source, draws, False)
    if table.lowest.mask:
        _add_lowest_digit(table.lowest, source, draws)
