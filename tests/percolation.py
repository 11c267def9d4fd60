"""Bond percolation on the square lattice, grown shell by shell: a process whose p_c is known."""

import numba
import numpy as np
import xarray as xr

from sdtr.analysis.resampling import leave_one_out
from sdtr.engines.tally import GROUPS


@numba.njit(nogil=True)
def _grow(p, shells, count, seed):
    """Sums of (alive, shell size, cluster size, r²) by group and shell."""
    side = 2 * shells + 3
    visited = np.zeros(side * side, np.int32)
    queue = np.empty(side * side, np.int32)
    sums = np.zeros((4, GROUPS, shells))
    state, threshold = np.uint64(seed), np.uint64(p * 2.0**16)
    for run in range(1, count + 1):
        queue[0] = side * side // 2
        visited[queue[0]] = run
        head, tail, r2 = 0, 1, 0.0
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
                r2 += (site % side - side // 2) ** 2 + (site // side - side // 2) ** 2
            for row, value in enumerate((1.0 * (tail > head), 1.0 * (tail - head), 1.0 * tail, r2)):
                sums[row, run % GROUPS, shell] += value
    return sums


def percolation_curves(probabilities, shells, count, rng):
    """Replicas in the form that the analysis takes, with p in the place of w."""
    sums = np.stack([_grow(p, shells, count, rng.integers(2**63)) for p in probabilities], axis=1)
    coordinates = {"w": list(probabilities), "t": np.arange(1.0, shells + 1)}
    alive, shell, size, r2 = (
        leave_one_out(xr.DataArray(part, coordinates, ("w", "group", "t"))) for part in sums
    )
    runs = leave_one_out(xr.DataArray(np.full(GROUPS, count / GROUPS), dims="group"))
    return xr.Dataset({"survival": alive / runs, "n_transformed": shell / runs, "r2": r2 / size})
