"""Sums for the derivatives of the time curves with respect to w."""

from sdtr.engines.accumulate import Sums, add_wide_product
from sdtr.engines.census import REMOVED, SQUARED_DISTANCE, TRANSFORMED, Census
from sdtr.engines.events.stays import count_stays
from sdtr.engines.events.world import World
from sdtr.engines.jit import routine
from sdtr.engines.tally import GROUPS, STAY_COUNTS

_COUNTS = len(STAY_COUNTS)


@routine
def book_stays(world: World, census: Census, sample: int, booked: int) -> None:
    """Give the stays of the block's first `booked` cells to the first samples, from `sample`
    on, that see their conversions."""
    converted, first = world.fates.converted, 0
    while first < booked:
        stop, limit = booked, census.samples[sample]
        while stop > first and converted[stop - 1] - world.state.epoch > limit:
            stop -= 1
        if stop > first:
            counts = count_stays(world.fates, first, stop, world.wait_bits)
            for column in range(_COUNTS):
                world.stays[sample, column] += counts[column]
        first, sample = stop, sample + 1


@routine
def add_scores(total: Sums, world: World, census: Census, realization: int) -> None:
    """Add the scores of a realization whose census is closed, in the rows of tally.FACTORS."""
    curves, scores = census.changes, total.scores[realization % GROUPS]
    for column in range(_COUNTS):
        final = so_far = 0
        for sample in range(world.stays.shape[0]):
            final += world.stays[sample, column]
        for sample in range(scores.shape[0]):
            new, sums = world.stays[sample, column], scores[sample, column]
            so_far += new
            add_wide_product(sums[0], 1, so_far)
            add_wide_product(sums[1], int(census.state.lifetime < census.samples[sample]), final)
            for observable in (TRANSFORMED, REMOVED, SQUARED_DISTANCE):
                add_wide_product(sums[2 + observable], curves[sample, observable], so_far)
                if sample and new:
                    add_wide_product(sums[5 + observable], curves[sample - 1, observable], new)
