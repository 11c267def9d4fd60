"""When and where the hits of a block of fates land; docs/model.md derives their law."""

from typing import Any

from sdtr.engines.events.bricks import AXIS_BITS
from sdtr.engines.events.depth import ends_on_the_floor, split_walk
from sdtr.engines.events.fates import VECTOR, Fates
from sdtr.engines.events.laws import ENDS_REMOVED, PATH_BITS, Laws
from sdtr.engines.events.sampling import fill
from sdtr.engines.events.sites import SITE_BITS
from sdtr.engines.events.tables import HOP_BITS
from sdtr.engines.intrinsics import choose, popcount
from sdtr.engines.jit import inline, routine, unsigned
from sdtr.engines.streams import fill_words, next_word

_HOPS = (1 << HOP_BITS) - 1
_ONE_HOP = 1 << HOP_BITS | 1  # in one tick
_HOPS_PER_WORD = 32


@inline
def _assign_hits(fates: Fates, size: int) -> int:
    """Give each cell a run of hits. A whole vector is stored, and the next cell overwrites it."""
    first = 0
    for cell in range(size):
        fates.first_hit[cell], count = first, fates.path[cell] >> PATH_BITS
        for lane in range(VECTOR):
            fates.owner[unsigned(first + lane)] = cell
        for hit in range(first + VECTOR, first + count):
            fates.owner[unsigned(hit)] = cell
        first += count
    fates.first_hit[size] = first
    return first


@inline
def _hop(hops: int, word: Any) -> tuple[int, int]:
    """Make up to 32 hops. dx + dy and dx - dy are independent walks of ±1, with one bit a hop."""
    mask = unsigned((1 << hops) - 1)
    forward, sideways = popcount(word & mask), popcount(word >> unsigned(_HOPS_PER_WORD) & mask)
    return forward + sideways - hops, forward - sideways


@routine
def _finish_long_walks(fates: Fates, count: int) -> None:
    longest, stream = 0, fates.source.stream
    for hit in range(count):
        dx = dy = 0
        for hops in range((fates.delay[hit] & _HOPS) - _HOPS_PER_WORD, 0, -_HOPS_PER_WORD):
            step_x, step_y = _hop(min(hops, _HOPS_PER_WORD), next_word(stream))
            dx, dy = dx + step_x, dy + step_y
        fates.flight[hit] += dy * fates.row + dx
        longest = max(longest, abs(dx), abs(dy))
    fates.state.longest_throw = max(fates.state.longest_throw, longest + _HOPS_PER_WORD)


@inline
def _add_departures(laws: Laws, fates: Fates, count: int) -> None:
    departures = fates.flight[:count]
    fill(laws.departure, fates.source, departures)
    for hit in range(count):
        is_leaving = fates.path[fates.owner[hit]] & ENDS_REMOVED != 0
        fates.delay[hit] += choose(is_leaving, departures[hit] + _ONE_HOP, 0)


@routine
def _walk_in_depth(laws: Laws, fates: Fates, count: int) -> None:
    """Take the hops along z out of each walk, which leaves its walk in the plane."""
    words, stream = fates.source.words[:count], fates.source.stream
    fill_words(stream, words)
    for hit in range(count):
        hops = fates.delay[hit] & _HOPS
        along, fates.height[hit] = split_walk(laws.depth, hops, words[hit], stream)
        fates.delay[hit] -= along


@routine
def _drop_hits_in_the_medium(laws: Laws, fates: Fates, size: int) -> int:
    """Return the number of hits that are left, which have moved to the front."""
    kept, kept_before = 0, fates.flight
    for hit in range(fates.first_hit[size]):
        kept_before[hit] = kept
        fates.delay[unsigned(kept)] = fates.delay[hit]
        fates.owner[unsigned(kept)] = fates.owner[hit]
        kept += ends_on_the_floor(laws.depth, fates.height[hit])
    kept_before[fates.first_hit[size]] = kept
    for cell in range(size + 1):
        fates.first_hit[cell] = kept_before[fates.first_hit[cell]]
    return kept


@inline
def _walk_in_the_plane(fates: Fates, count: int) -> None:
    walks, words = fates.delay[:count], fates.source.words[:count]
    fill_words(fates.source.stream, words)
    any_hops = 0
    for hit in range(count):
        hops = walks[hit] & _HOPS
        dx, dy = _hop(min(hops, _HOPS_PER_WORD), words[hit])
        fates.flight[hit] = dy * fates.row + dx
        any_hops |= hops
    if any_hops >= _HOPS_PER_WORD:
        _finish_long_walks(fates, count)


@inline
def draw_walks(laws: Laws, fates: Fates, size: int) -> None:
    """Draw the delay and the flight of every hit of the first `size` cells."""
    count = _assign_hits(fates, size)
    fill(laws.walk, fates.source, fates.delay[:count])
    if laws.is_thinned:
        _add_departures(laws, fates, count)
    if laws.depth.is_present:
        _walk_in_depth(laws, fates, count)
        if laws.depth.layers:
            count = _drop_hits_in_the_medium(laws, fates, size)
    _walk_in_the_plane(fates, count)
    delays, flights, heights = fates.delay[:count], fates.flight[:count], fates.height[:count]
    if laws.depth.is_present and not laws.depth.layers:
        for hit in range(count):
            delays[hit] >>= HOP_BITS
            flights[hit] += heights[hit] << 2 * AXIS_BITS
    else:
        for hit in range(count):
            delays[hit] >>= HOP_BITS
            flights[hit] += delays[hit] << SITE_BITS
    fates.state.longest_throw = max(fates.state.longest_throw, _HOPS_PER_WORD)
