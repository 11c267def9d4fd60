"""The futures of the next cells to be converted, and their hits, drawn ahead in one block.

A cell's future does not depend on where or when it is converted. Drawing it beforehand keeps
all chance, and nearly all branches, out of the event loop.
"""

from typing import NamedTuple

import numpy as np

from sdtr.engines.events.laws import ENDS_REMOVED, Laws
from sdtr.engines.events.sampling import Source, new_source
from sdtr.engines.jit import Array, Record, inline, new_record, unsigned

FIRST_BLOCK = 32  # blocks double from here, so that short realizations waste few draws
_LARGEST_BLOCK = 256
_MOST_HITS_PER_BLOCK = 1 << 18
VECTOR = 32  # owners that are stored at once


class Fates(NamedTuple):
    # By cell. Times count from its conversion.
    path: Array
    leaves_t: Array
    settles: Array  # in S or R
    busy: Array  # until a hit can convert it again
    lead: Array  # to the first tick that sees its emission, as the tick of an event
    first_hit: Array
    # By cell, written when the fate is used.
    event: Array  # its conversion, plus lead
    converted: Array
    x: Array
    y: Array
    z: Array
    # By hit.
    owner: Array
    delay: Array  # from the first tick that sees the emission
    # Delay and displacement, to add to the owner's event. In a tissue it is the displacement
    # alone, to add to the owner's position.
    flight: Array
    height: Array  # where its free walk along z ends
    row: int
    longest_busy: int
    source: Source
    state: Record


def new_fates(laws: Laws, row: int, longest_busy: int) -> Fates:
    cells = max(1, min(_LARGEST_BLOCK, _MOST_HITS_PER_BLOCK // (laws.most_hits + 1)))
    hits = cells * (laws.most_hits + 1) + VECTOR

    def integers(count: int) -> Array:
        return np.empty(count, np.int64)

    return Fates(
        path=integers(cells),
        leaves_t=integers(cells),
        settles=integers(cells),
        busy=integers(cells),
        lead=integers(cells),
        first_hit=integers(cells + 1),
        event=integers(cells),
        converted=integers(cells),
        x=integers(cells),
        y=integers(cells),
        z=np.zeros(cells, np.int64),
        owner=np.empty(hits, np.uint8),
        delay=integers(hits),
        flight=integers(hits),
        height=integers(hits),
        row=row,
        longest_busy=longest_busy,
        source=new_source(hits),
        state=new_record("size", "used", "thrown", "longest_throw"),
    )


@inline
def sums_over_removed(
    fates: Fates, first: int, stop: int, has_z: bool
) -> tuple[int, int, int, int, int]:
    """Return the number of these cells that are bound for R, and their sums of x, y, z and r²."""
    count = sum_x = sum_y = sum_z = sum_r2 = 0
    for cell in range(unsigned(first), unsigned(stop)):
        removed = int(fates.path[cell] & ENDS_REMOVED != 0)
        x, y = fates.x[cell] & -removed, fates.y[cell] & -removed
        count, sum_x, sum_y, sum_r2 = count + removed, sum_x + x, sum_y + y, sum_r2 + x * x + y * y
    for cell in range(unsigned(first), unsigned(stop if has_z else first)):
        z = fates.z[cell] & -int(fates.path[cell] & ENDS_REMOVED != 0)
        sum_z, sum_r2 = sum_z + z, sum_r2 + z * z
    return count, sum_x, sum_y, sum_z, sum_r2
