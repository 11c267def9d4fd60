"""The queue of hits that have yet to land: a calendar queue, and the means to order one bucket.

The calendar is a ring of buckets, each one tick wide or, where ticks are very fine, 2^width_bits of
them. A hit that is more than a lap ahead stays in its bucket until its lap comes. Buckets start
shallow, so that the ring fits the cache, and deepen together when one is full.
"""

from typing import NamedTuple

import numpy as np

from sdtr.engines.engine import untouched_zeros
from sdtr.engines.events.sites import SITE, SITE_BITS
from sdtr.engines.jit import (
    Array,
    Record,
    bit_length,
    cold,
    inline,
    new_record,
    seldom,
    signed,
    unsigned,
)

_FIRST_DEPTH = 5  # depths stay odd, to keep the buckets out of one another's cache sets
_MOST_BIN_BITS = 16
_MOST_PLACES_MOVED = 16


class Calendar(NamedTuple):
    words: Array  # the bucket in slot s starts at s * state.depth
    counts: Array
    state: Record


def new_calendar(buckets: int, room: int) -> Calendar:
    words = untouched_zeros((max(room, buckets * _FIRST_DEPTH),), np.int64)
    return Calendar(words, np.zeros(buckets, np.uint32), new_record("depth"))


@inline
def clear(calendar: Calendar) -> None:
    calendar.counts[:] = 0
    calendar.state.depth = _FIRST_DEPTH


@inline
def slot_of(calendar: Calendar, bucket: int) -> int:
    return unsigned(bucket & calendar.counts.size - 1)  # type: ignore[no-any-return]


@inline
def next_occupied(calendar: Calendar, after: int, end: int) -> int:
    """Return the next bucket that holds anything, or `end` if the ring is empty."""
    bucket, lap_end = after + 1, after + calendar.counts.size
    while calendar.counts[slot_of(calendar, bucket)] == 0:
        if bucket == lap_end:
            return end
        bucket += 1
    return bucket


@inline
def start_of(calendar: Calendar, slot: int) -> int:
    """Return where a bucket's events start, which holds until the ring is next deepened."""
    return int(signed(slot) * calendar.state.depth)


@cold
def deepen(calendar: Calendar) -> bool:
    """Give each bucket half as many places again. Return False if there is no room."""
    words, old = calendar.words, calendar.state.depth
    new = old + old // 2 | 1
    if new * calendar.counts.size > words.size:
        return False
    for slot in range(calendar.counts.size - 1, 0, -1):
        for place in range(calendar.counts[slot] - 1, -1, -1):
            words[unsigned(slot * new + place)] = words[unsigned(slot * old + place)]
    calendar.state.depth = new
    return True


class Bucket(NamedTuple):
    """The hits of the current bucket, as events whose tick counts from its start."""

    taken: Array  # from the calendar, in any order
    ordered: Array  # from place 1, which leaves room to put one in front
    bins: Array
    heap: Array  # those that came late, or would be slow to sort


def new_bucket(room: int) -> Bucket:
    taken, ordered, heap = untouched_zeros((3, room), np.int64)
    return Bucket(taken, ordered, np.zeros(1 << _MOST_BIN_BITS, np.uint32), heap)


@inline
def clear_bins(bucket: Bucket, count: int, width_bits: int) -> int:
    """Make room to count about so many hits, and return log2 of the number of bins."""
    bits = min(bit_length(count), width_bits, _MOST_BIN_BITS)
    bucket.bins[: 1 << bits] = 0
    return bits


@inline
def _sort_roughly(bucket: Bucket, count: int, width_bits: int, bits: int) -> None:
    """Order the hits by the bins in which they were counted."""
    bins, shift, place = bucket.bins[: 1 << bits], SITE_BITS + width_bits - bits, 1
    for each in range(bins.size):
        bins[each], place = place, place + signed(bins[each])
    for event in bucket.taken[:count]:
        bucket.ordered[bins[unsigned(event >> shift)]] = event
        bins[unsigned(event >> shift)] += 1


@inline
def sort(bucket: Bucket, count: int, width_bits: int, bits: int) -> int:
    """Order the hits that were taken, and return how many of them went to the heap instead."""
    _sort_roughly(bucket, count, width_bits, bits)
    ordered, stop, heaped = bucket.ordered, 1, 0
    ordered[0] = 0
    for event in ordered[1 : count + 1]:
        hole, same_tick = stop, event | SITE
        if seldom(ordered[unsigned(hole - 1)] > same_tick):
            if ordered[unsigned(max(hole - _MOST_PLACES_MOVED, 0))] > same_tick:
                heap_push(bucket.heap, heaped, event)
                heaped += 1
                continue
            while ordered[unsigned(hole - 1)] > same_tick:
                ordered[unsigned(hole)] = ordered[unsigned(hole - 1)]
                hole -= 1
        ordered[unsigned(hole)] = event
        stop += 1
    return heaped


@inline
def heap_push(heap: Array, size: int, value: int) -> None:
    hole = size
    while hole > 0 and heap[unsigned(hole - 1 >> 1)] > value:
        heap[unsigned(hole)] = heap[unsigned(hole - 1 >> 1)]
        hole = hole - 1 >> 1
    heap[unsigned(hole)] = value


@inline
def heap_pop(heap: Array, size: int) -> int:
    """Sink the hole to a leaf without branching on values, then fill it with the last entry."""
    least, last = int(heap[0]), size - 1
    hole, child = 0, 1
    while child < last:
        child += heap[unsigned(child + 1)] < heap[unsigned(child)]
        heap[unsigned(hole)] = heap[unsigned(child)]
        hole, child = child, 2 * child + 1
    heap_push(heap, hole, heap[unsigned(last)])
    return least
