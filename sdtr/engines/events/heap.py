"""A binary min-heap of integers in an array; the caller keeps its size."""

from sdtr.engines.jit import Array, inline, unsigned


@inline
def push(heap: Array, size: int, value: int) -> None:
    hole = size
    while hole > 0 and heap[unsigned(hole - 1 >> 1)] > value:
        heap[unsigned(hole)] = heap[unsigned(hole - 1 >> 1)]
        hole = hole - 1 >> 1
    heap[unsigned(hole)] = value


@inline
def pop(heap: Array, size: int) -> int:
    """Sink the hole to a leaf without branching on values, then fill it with the last entry."""
    least, last = int(heap[0]), size - 1
    hole, child = 0, 1
    while child < last:
        child += heap[unsigned(child + 1)] < heap[unsigned(child)]
        heap[unsigned(hole)] = heap[unsigned(child)]
        hole, child = child, 2 * child + 1
    push(heap, hole, heap[unsigned(last)])
    return least
