"""Kernels cannot allocate. One that runs out of room names the buffer, and that realization
starts again in a larger workspace, with the same result."""

import math
import mmap
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sdtr.engines.jit import Array
from sdtr.errors import LimitError

# What a kernel returns. The last five name the buffer that is full.
(
    FINE,
    STOPPED,
    CLOCK_USED_UP,  # the ticks would overflow, so a new workspace must start them again
    SIDE,  # the width of the lattice
    TILES,  # the tiles, or in a tissue the bricks, that hold its sites
    EVENTS,  # the hits in flight
    NOTES,  # late removals, the history for snapshots, or the lattice engine's busy cells
    TIME,  # the longest time that a realization may take
) = range(8)

Workspace = TypeVar("Workspace")


class Buffer(NamedTuple):
    """An array of a workspace that can grow. Its sizes are powers of two."""

    start: int
    largest: int
    cost: Callable[[int], int]  # bytes


def untouched_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that take up memory page by page, as they are written to."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = mmap.mmap(-1, max(size, 1), flags=mmap.MAP_PRIVATE)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with suppress(OSError):  # a kernel without huge pages refuses the advice
            memory.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(memory, dtype, math.prod(shape)).reshape(shape)


class Capacity(Generic[Workspace]):
    """A workspace that grows on demand, within a memory limit."""

    def __init__(
        self,
        build: Callable[[dict[int, int]], Workspace],
        buffers: dict[int, Buffer],
        memory_limit: int,
    ) -> None:
        self._build, self._buffers, self.limit = build, buffers, memory_limit
        self._sizes = {name: buffer.start for name, buffer in buffers.items()}
        for name, buffer in buffers.items():
            while buffer.cost(self._sizes[name]) > memory_limit / 8 and self._sizes[name] > 128:
                self._sizes[name] //= 2
        self.workspace = build(self._sizes)

    def make_room(self, status: int) -> None:
        if status != CLOCK_USED_UP:
            self._sizes[status] = self._larger(status)
        del self.workspace  # before the next is made, so that the two never add up
        try:
            self.workspace = self._build(self._sizes)
        except (MemoryError, OSError) as error:
            raise LimitError(
                f"a realization outgrew this machine's memory ({error}): shorten t_max or lower w"
            ) from None

    def _larger(self, full: int) -> int:
        size, buffer = self._sizes[full], self._buffers[full]
        if size == buffer.largest and full == TIME:
            raise LimitError(
                "a realization outlasted the engine's clock before it reached its size: "
                "ask for a smaller size, or raise the rates that lead to R"
            )
        if size == buffer.largest:
            raise LimitError(
                "a realization outgrew the largest cluster that the engine can hold, some 65,000 "
                "sites across: shorten t_max or lower w"
            )
        others = sum(self._buffers[name].cost(n) for name, n in self._sizes.items() if name != full)
        for larger in (4 * size, 2 * size):
            if larger <= buffer.largest and others + buffer.cost(larger) <= self.limit:
                return larger
        raise LimitError(
            f"a realization outgrew the memory limit of {self.limit / 1e6:,.0f} MB: "
            "shorten t_max, lower w, or raise memory_limit"
        )
