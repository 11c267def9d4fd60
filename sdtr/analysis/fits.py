"""Linear least squares along one dimension, for all the others at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr


def regress(
    y: xr.DataArray, terms: Sequence[xr.DataArray], dim: str, weights: xr.DataArray | float = 1.0
) -> list[xr.DataArray]:
    """The constant, then the coefficient of each term. NaN wherever the data are not finite."""

    def solve(target: Any, scale: Any, *columns: Any) -> Any:
        design = np.stack([scale, *(scale * column for column in columns)], axis=-1)
        usable = np.isfinite(design).all(axis=(-2, -1)) & np.isfinite(target).all(axis=-1)
        inverse = np.linalg.pinv(np.nan_to_num(design, posinf=0, neginf=0))
        solution = inverse @ (scale * np.nan_to_num(target, posinf=0, neginf=0))[..., None]
        return np.where(usable[..., None], solution[..., 0], np.nan)

    arrays = xr.broadcast(y, xr.ones_like(y[dim], float) * weights**0.5, *terms)
    solution: xr.DataArray = xr.apply_ufunc(
        solve, *arrays, input_core_dims=[[dim]] * len(arrays), output_core_dims=[["term"]]
    )
    return [solution.isel(term=term) for term in range(len(terms) + 1)]


def log(values: xr.DataArray) -> xr.DataArray:
    """The logarithm; NaN, without a warning, where there is none."""
    logarithm: xr.DataArray = xr.apply_ufunc(np.log, values.where(values > 0))
    return logarithm


def on_geometric_grid(curve: xr.DataArray, t_min: float, ratio: float) -> xr.DataArray:
    """ln(curve) at t_max, t_max/ratio, ... down to t_min, which a power law survives exactly."""
    t_max = float(curve.t[-1])
    steps = int(np.log(t_max / max(t_min, float(curve.t[0]))) / np.log(ratio) + 1e-9)
    times = t_max / ratio ** np.arange(steps, -1, -1)
    known = np.log(curve.t.values)
    position = np.interp(np.log(times), known, np.arange(known.size))
    below = xr.DataArray(np.minimum(position.astype(int), known.size - 2), {"t": times})
    values, share = log(curve).drop_vars("t"), position - below
    return values.isel(t=below) * (1 - share) + values.isel(t=below + 1) * share
