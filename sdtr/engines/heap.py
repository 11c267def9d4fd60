"""A binary heap of events, each a time and two words that say what happens where."""

from typing import NamedTuple

import numpy as np

from sdtr.engines.engine import untouched_zeros
from sdtr.engines.jit import Array, Record, inline, new_record, unsigned

BYTES_PER_EVENT = 24


class Heap(NamedTuple):
    times: Array
    keys: Array  # their bits, which have the same order and are faster to compare
    words: Array
    state: Record


def new_heap(room: int) -> Heap:
    times, words = untouched_zeros((room,), np.float64), untouched_zeros((room, 2), np.int64)
    return Heap(times, times.view(np.int64), words, new_record("size"))


@inline
def first_time(heap: Heap) -> float:
    return float(heap.times[0]) if heap.state.size else np.inf


@inline
def _put(heap: Heap, place: int, time: float, where: int, what: int) -> None:
    heap.times[unsigned(place)] = time
    heap.words[unsigned(place), 0], heap.words[unsigned(place), 1] = where, what


@inline
def _copy(heap: Heap, source: int, target: int) -> None:
    at = unsigned(source)
    _put(heap, target, heap.times[at], heap.words[at, 0], heap.words[at, 1])


@inline
def _raise(heap: Heap, hole: int, time: float, where: int, what: int) -> None:
    while hole > 0 and heap.times[unsigned(hole - 1 >> 1)] > time:
        _copy(heap, hole - 1 >> 1, hole)
        hole = hole - 1 >> 1
    _put(heap, hole, time, where, what)


@inline
def push(heap: Heap, time: float, where: int, what: int) -> bool:
    """Add an event, and say whether there was room for it."""
    if heap.state.size == heap.times.size:
        return False
    heap.state.size += 1
    _raise(heap, heap.state.size - 1, time, where, what)
    return True


@inline
def pop(heap: Heap) -> tuple[int, int]:
    """Remove the earliest event. Its hole sinks to a leaf, and the last event fills it."""
    where, what = heap.words[0, 0], heap.words[0, 1]
    heap.state.size -= 1
    last, hole, child = heap.state.size, 0, 1
    while child < last:
        child += heap.keys[unsigned(child + 1)] < heap.keys[unsigned(child)]
        _copy(heap, child, hole)
        hole, child = child, 2 * child + 1
    _raise(heap, hole, heap.times[last], heap.words[last, 0], heap.words[last, 1])
    return where, what
