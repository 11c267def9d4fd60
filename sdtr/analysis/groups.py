"""Sums by jackknife group, which is all that a raw dataset needs for errors of any fit."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sdtr.analysis.resampling import leave_one_out
from sdtr.engines.experiment import Experiment
from sdtr.engines.tally import GROUPS, Tally, from_limbs

_SUMS = ("group_active", "group_transformed", "group_removed", "group_r2")
CURVE_SUMS = ("group_size", *_SUMS)


def curve_columns(sums: NDArray[np.int64]) -> list[NDArray[np.float64]]:
    """Return a tally's sums of survivors, T cells, removed cells and squared distances."""
    active, transformed, removed, *r2_limbs = np.moveaxis(sums, -1, 0)
    counts = (each.astype(float) for each in (active, transformed, removed))
    return [*counts, from_limbs(np.stack(r2_limbs, axis=-1))]


def group_sizes(count: int) -> xr.DataArray:
    return xr.DataArray((count - np.arange(GROUPS) + GROUPS - 1) // GROUPS, dims="group")


def group_sums(experiment: Experiment, tally: Tally, count: int) -> xr.Dataset:
    """Return the sums over (group, t), and the number of realizations in each group."""
    columns = curve_columns(tally["sums"])
    variables = {name: (("group", "t"), sum_) for name, sum_ in zip(_SUMS, columns, strict=True)}
    dataset = xr.Dataset(variables, {"t": list(experiment.sample_times)})
    if experiment.profile_radius:
        dataset["group_profile"] = ("group", "distance"), tally["profile"].astype(float)
    return dataset.assign(group_size=group_sizes(count))


def curve_replicas(raw: xr.Dataset, from_zero: bool = False) -> xr.Dataset:
    """Return P, n, N_R and R² over (replica, t) and any other dimensions, by default for t > 0."""
    later = raw.isel(t=slice(1, None)) if raw.t[0] == 0 and not from_zero else raw
    active, transformed, removed, r2 = (leave_one_out(later[name]) for name in _SUMS)
    sizes = leave_one_out(raw["group_size"])
    return xr.Dataset(
        {
            "survival": active / sizes,
            "n_transformed": transformed / sizes,
            "n_removed": removed / sizes,
            "r2": r2 / removed.where(removed > 0),
        }
    )
