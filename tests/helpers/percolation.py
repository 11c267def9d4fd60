"""Bond percolation on the square lattice, grown shell by shell: a process whose p_c is known."""

import numba
import numpy as np
import xarray as xr

from sdtr import Model
from sdtr.engines.tally import GROUPS
from sdtr.stats.curves import group_sizes

# It only gives an analysis its units: a generation of three shells, and a short reach.
STAND_IN = Model(D=0.1, decay=1, mu=9, nu=0, w_ts=0, w_tr=0.5, w_ds=0, w_dr=1, dt=0)


@numba.njit(nogil=True)
def _grow(p, shells, count, seed):
    """Sums of (alive, shell size, cluster size, r²) by group and shell, and the outcomes."""
    side = 2 * shells + 3
    visited = np.zeros(side * side, np.int32)
    queue = np.empty(side * side, np.int32)
    sums = np.zeros((4, GROUPS, shells))
    outcomes = np.zeros((3, count))
    state, threshold = np.uint64(seed), np.uint64(p * 2.0**16)
    for run in range(1, count + 1):
        queue[0] = side * side // 2
        visited[queue[0]] = run
        head, tail, r2, sum_x, sum_y = 0, 1, 0.0, 0.0, 0.0
        for shell in range(shells):
            for site in queue[head:tail]:
                head += 1
                state += np.uint64(0x9E3779B97F4A7C15)
                word = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
                word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
                word ^= word >> np.uint64(31)
                for neighbour in (site + 1, site - 1, site + side, site - side):
                    joins = (word & np.uint64(0xFFFF) < threshold) & (visited[neighbour] != run)
                    word >>= np.uint64(16)
                    visited[neighbour] += joins * (run - visited[neighbour])
                    queue[tail] = neighbour
                    tail += joins
            for site in queue[head:tail]:
                x, y = site % side - side // 2, site // side - side // 2
                r2, sum_x, sum_y = r2 + x * x + y * y, sum_x + x, sum_y + y
            for row, value in enumerate((1.0 * (tail > head), 1.0 * (tail - head), 1.0 * tail, r2)):
                sums[row, (run - 1) % GROUPS, shell] += value
        radius = (r2 / tail - (sum_x**2 + sum_y**2) / tail**2) ** 0.5
        outcomes[0, run - 1], outcomes[1, run - 1], outcomes[2, run - 1] = tail, radius, tail > head
    return sums, outcomes


def percolation_sweep(probabilities, shells, count, rng):
    """A raw dataset, with p in the place of w and the shell in that of t."""
    grown = [_grow(p, shells, count, rng.integers(2**63)) for p in probabilities]
    sums, outcomes = (np.stack(part, axis=1) for part in zip(*grown, strict=True))
    variables = {
        f"group_{name}": (("w", "group", "t"), part)
        for name, part in zip(("active", "transformed", "removed", "r2"), sums, strict=True)
    } | {
        name: (("w", "realization"), part)
        for name, part in zip(("size", "radius_of_gyration", "active"), outcomes, strict=True)
    }
    raw = xr.Dataset(variables, {"w": list(probabilities), "t": np.arange(1.0, shells + 1)})
    return raw.assign(group_size=group_sizes(count))
