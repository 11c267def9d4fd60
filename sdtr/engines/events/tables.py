"""Look-up tables for the engine's distributions; docs/model.md derives them.

Only IEEE arithmetic acts on whole arrays here, so that every machine builds the same tables.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdtr.engines.jit import Array, kernel

AGAIN = -(1 << 63)  # the sign bit of a value: the draw goes on, add another one
ESCAPE = -1  # a slot without a value: draw from the level's remainder
HOP_BITS = 23  # a walk is packed as age << HOP_BITS | hops
THRESHOLD_BITS = 52

_NEGLIGIBLE = 2.0**-64  # below the resolution of any uniform random number
_COVERED_LIFETIMES = 7
_MOST_ENTRIES = 1 << 14
_MOST_DIGITS = 1 << 9
_LOWER_RADIX = 1 << 7  # small enough that several levels fit the first cache
_SLOT_BITS = range(10, 17)
_TOLERATED_ESCAPES = 0.017


class Table(NamedTuple):
    """A random integer that is the sum of one independent draw from each level.

    A level is a row of equally likely slots, of which each value gets as many whole ones as its
    probability allows. The few left over escape to an alias table of what rounding left out.
    """

    slots: Array  # indices into the level's values
    values: Array
    remainder: Array  # [entry, (threshold, own value, alias value)]
    levels: Array  # [level, (first slot, slots, first value, first entry, log2 of entries)]


def categorical(probabilities: Array, values: Array) -> Table:
    return _join([_level(probabilities, values)])


def poisson(mean: float) -> tuple[Array, Array]:
    """Probabilities and values."""
    if mean == 0:
        return np.ones(1), np.zeros(1, np.int64)
    mode, away = int(mean), np.arange(1, _half_width(mean) + 1)
    down = np.maximum(mode - away + 1, 0) / mean
    return _around_mode(np.array(mode), down, mean / (mode + away))


@lru_cache(maxsize=64)
def geometric(rate: float, hop_chance: float = 0.0, hop_bits: int = 0) -> Table:
    """Ages j with P(j) proportional to exp(-rate j), with Binomial(j, hop_chance) hops.

    The digits of such an age are independent, so each gets a level. The top digit has no
    upper bound: its table covers the start, and by memorylessness says AGAIN for the rest.
    """
    levels, unit = [], 1
    while True:
        needed = math.ceil(_COVERED_LIFETIMES / (rate * unit))
        affordable = _affordable_digits(unit, hop_chance)
        is_top = needed <= 2 * affordable
        radix = min(affordable, _LOWER_RADIX)
        digits = np.arange(needed + 1 if is_top else radix)
        weights: Array = np.cumprod(np.where(digits > 0, math.exp(-rate * unit), 1.0))
        chances, hops = _binomial(digits * unit, hop_chance)
        values = (digits[:, None] * unit << hop_bits) + hops
        if is_top:
            weights[:-1] *= -math.expm1(-rate * unit)
            values[-1] |= AGAIN
        levels.append(_level(weights[:, None] * chances, values))
        if is_top:
            return _join(levels[::-1])
        unit *= radix


def _half_width(variance: float) -> int:
    """How far from its mode a Poisson or binomial law is still above _NEGLIGIBLE."""
    return int(10 * math.sqrt(variance)) + 30


def _affordable_digits(unit: int, hop_chance: float) -> int:
    digits = _MOST_DIGITS
    while digits > 2:
        mean = digits * unit * hop_chance
        if digits * min(mean + 8 * math.sqrt(mean), 18 * math.sqrt(mean)) <= _MOST_ENTRIES:
            break
        digits //= 2
    return digits


def _binomial(trials: Array, chance: float) -> tuple[Array, Array]:
    """Probabilities and values, a row for each number of trials."""
    if chance in (0, 1):
        return np.ones((trials.size, 1)), trials[:, None] * int(chance)
    away = np.arange(1, _half_width(trials.max() * chance * (1 - chance)) + 1)
    mode = np.minimum(((trials + 1) * chance).astype(np.int64), trials)
    successes, failures, odds = mode[:, None], (trials - mode)[:, None], chance / (1 - chance)
    down = np.maximum(successes - away + 1, 0) / (failures + away) / odds
    up = np.maximum(failures - away + 1, 0) / (successes + away) * odds
    return _around_mode(mode, down, up)


def _around_mode(mode: Array, down: Array, up: Array) -> tuple[Array, Array]:
    """A law from the ratios of successive probabilities on either side of its mode."""
    below, above = np.cumprod(down, axis=-1)[..., ::-1], np.cumprod(up, axis=-1)
    weights = np.concatenate([below, np.ones_like(above[..., :1]), above], axis=-1)
    values = mode[..., None] + np.arange(-down.shape[-1], up.shape[-1] + 1)
    return weights / np.cumsum(weights, axis=-1)[..., -1:], values


def _level(weights: Array, values: Array) -> tuple[Array, Array, Array]:
    kept = weights > _NEGLIGIBLE * weights.max()
    probabilities, values = weights[kept] / math.fsum(weights[kept]), values[kept]
    for bits in _SLOT_BITS:
        left_out, whole = np.modf(probabilities * 2**bits)
        escapes = 2**bits - int(whole.sum())
        if escapes <= _TOLERATED_ESCAPES * 2**bits:
            break
    counts = np.append(escapes, whole[whole > 0]).astype(np.int64)
    slots = np.repeat(np.arange(counts.size, dtype=np.uint16), counts)
    remainder = _alias_table(left_out if escapes else probabilities, values)
    return slots, np.append(ESCAPE, values[whole > 0]), remainder


def _alias_table(weights: Array, values: Array) -> Array:
    size = max(2, 1 << (weights.size - 1).bit_length())
    shares, own = np.zeros(size), np.resize(values, size)
    shares[: weights.size] = weights * (size / math.fsum(weights))
    alias = np.arange(size)
    _pair_up(shares, alias, np.empty(size, np.int64))
    thresholds = np.rint(np.minimum(shares, 1) * 2.0**THRESHOLD_BITS).astype(np.int64)
    return np.stack([thresholds, own, own[alias]], axis=1)


@kernel
def _pair_up(shares: Array, alias: Array, order: Array) -> None:
    """Vose's method: entries below a share of 1 are topped up from those above it."""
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


def _join(levels: list[tuple[Array, Array, Array]]) -> Table:
    sizes = np.array([[len(part) for part in level] for level in levels])
    first = np.cumsum(sizes, axis=0) - sizes
    entry_bits = np.log2(sizes[:, 2]).astype(np.int64)
    layout = np.stack([first[:, 0], sizes[:, 0], first[:, 1], first[:, 2], entry_bits], axis=1)
    slots, values, remainder = (np.concatenate(parts) for parts in zip(*levels, strict=True))
    return Table(slots, values, remainder, layout)
