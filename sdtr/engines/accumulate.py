"""Add a finished realization to the sums of its batch."""

import math
from typing import NamedTuple

import numpy as np

from sdtr.engines.census import (
    REMOVED,
    SQUARED_DISTANCE,
    TRANSFORMED,
    Census,
    close_census,
)
from sdtr.engines.intrinsics import multiply_high
from sdtr.engines.jit import Array, inline, routine, signed, unsigned
from sdtr.engines.tally import GROUPS, LIMB_BITS

_LIMB = (1 << LIMB_BITS) - 1


class Sums(NamedTuple):
    """The arrays of a tally, in the column orders that tally.py names; empty if it has none."""

    first: int
    tick: float
    totals: Array
    sums: Array = np.zeros((0,) * 3, np.int64)
    products: Array = np.zeros((0,) * 3, np.int64)
    profile: Array = np.zeros((0,) * 2, np.int64)
    outcomes: Array = np.zeros((0,) * 2)
    scores: Array = np.zeros((0,) * 5, np.int64)
    sizes: Array = np.zeros((0,) * 4, np.int64)


@inline
def add_wide(limbs: Array, value: int) -> None:
    limbs[0] += signed(value) & _LIMB
    limbs[1] += signed(unsigned(value) >> unsigned(LIMB_BITS))


@inline
def add_wide_product(limbs: Array, left: int, right: int) -> None:
    """Add a product to a number of three limbs, which hold sums up to 2^127."""
    add_wide(limbs, unsigned(left) * unsigned(right))
    limbs[2] += signed(multiply_high(unsigned(left), unsigned(right)))


@inline
def _add_product(limbs: Array, left: int, right: int) -> None:
    add_wide(limbs, unsigned(left) * unsigned(right))
    add_wide(limbs[2:], multiply_high(unsigned(left), unsigned(right)))


@inline
def _add_curves(total: Sums, census: Census, group: int) -> None:
    for sample in range(total.products.shape[0]):
        transformed = census.changes[sample, TRANSFORMED]
        removed = census.changes[sample, REMOVED]
        r2 = census.changes[sample, SQUARED_DISTANCE]
        sums, products = total.sums[group, sample], total.products[sample]
        sums[0] += census.state.lifetime >= census.samples[sample]
        sums[1] += transformed
        sums[2] += removed
        add_wide(sums[3:], r2)
        _add_product(products[0], transformed, transformed)
        _add_product(products[1], removed, removed)
        _add_product(products[2], r2, r2)
        _add_product(products[3], r2, removed)


@inline
def _write_outcome(outcome: Array, census: Census, tick: float) -> None:
    state, final = census.state, census.changes[-2]
    size = final[REMOVED]
    outcome[0] = min(state.lifetime, census.last_tick) * tick
    outcome[1] = size
    if size:
        x, y, z = state.x / size, state.y / size, state.z / size
        outcome[2] = math.sqrt(max(final[SQUARED_DISTANCE] / size - x * x - y * y - z * z, 0.0))
    outcome[3] = state.lifetime >= census.last_tick


@inline
def add_totals(total: Sums, census: Census) -> None:
    total.totals[0] += census.state.work
    total.totals[1] += census.state.at_boundary


@routine
def add_realization(total: Sums, census: Census, realization: int) -> None:
    close_census(census)
    group = realization % GROUPS
    _add_curves(total, census, group)
    for distance in range(census.profile.size):
        total.profile[group, distance] += census.profile[distance]
    add_totals(total, census)
    if total.outcomes.shape[0]:
        _write_outcome(total.outcomes[realization - total.first], census, total.tick)
