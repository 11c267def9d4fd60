"""Local slopes of curves, and fits to their increments."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sdtr.analysis.curves import Floats
from sdtr.analysis.fits import on_geometric_grid, regress

_HALF = 6  # points in half a window


def _levers(window: float) -> Floats:
    return np.asarray(np.arange(-_HALF, _HALF + 1) * np.log(window) / _HALF)


def local_slopes(curve: xr.DataArray, window: float, t_min: float) -> xr.DataArray:
    """From t_min on, the fitted slope of ln(curve) against ln t on [t/window, window t]."""
    logs = on_geometric_grid(curve, t_min / window, window ** (1 / _HALF)).transpose(..., "t")
    centres, lever = logs.isel(t=slice(_HALF, -_HALF)), _levers(window)
    if not centres.size:
        return centres
    windows = np.lib.stride_tricks.sliding_window_view(logs.values, lever.size, axis=-1)
    return centres.copy(data=windows @ lever / (lever @ lever))


def window_slope(power: float, window: float) -> float:
    """What `local_slopes` makes of a term t^power in ln(curve), at t = 1."""
    lever = _levers(window)
    return float(np.exp(power * lever) @ lever / (lever @ lever))


def fit_increments(
    values: xr.DataArray, terms: Sequence[Floats], steps: Floats, scatter: Floats | float = 0.0
) -> xr.DataArray:
    """Over `term`, the coefficient of each; a constant drops out.

    The noise of a curve over t is a random walk, whose `steps` have these variances, plus an
    independent `scatter` at each time. Both only weigh the data: errors come from the replicas.
    """
    difference = np.diff(np.eye(values.sizes["t"]), axis=0)
    covariance = np.diag(steps) + (difference * scatter) @ difference.T
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), difference)
    weights = np.linalg.pinv(whitened @ np.transpose(terms)) @ whitened
    fitted: xr.DataArray = xr.dot(values, xr.DataArray(weights, dims=("term", "t")), dim="t")
    return fitted


def at_critical(values: xr.DataArray, w_c: xr.DataArray) -> xr.DataArray:
    """Values at nearby w, carried linearly to w_c."""
    return regress(values, [values.w - w_c], "w")[0]
