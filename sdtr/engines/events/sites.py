"""Sites as positions in one flat array, so that adding a displacement moves them.

An event is one word, tick << 32 | site, and a hit's flight is one addition.
"""

from typing import NamedTuple

from sdtr.engines.jit import inline, unsigned

SITE_BITS = 32
SITE = (1 << SITE_BITS) - 1
_STAGGER = 48  # keeps the rows out of one another's cache sets


class Grid(NamedTuple):
    row: int  # the step from a site to the one above it
    origin: int
    reach: int  # |x| and |y| must stay below this
    mask: int  # keeps a stray site inside the array, until the kernel notices it


def new_grid(side: int) -> Grid:
    row = side - _STAGGER
    return Grid(row, row // 2 * (row + 1), row // 2, side * side - 1)


@inline
def site_at(grid: Grid, x: int, y: int) -> int:
    return grid.origin + y * grid.row + x


@inline
def place_of(grid: Grid, event: int) -> int:
    return unsigned(event & grid.mask)  # type: ignore[no-any-return]


@inline
def coordinates(grid: Grid, event: int) -> tuple[int, int]:
    site = event & SITE
    # Exact for 32-bit sites, and unlike integer division it vectorises.
    y = int((site + 0.5) * (1.0 / grid.row))
    return site - y * grid.row - grid.reach, y - grid.reach
