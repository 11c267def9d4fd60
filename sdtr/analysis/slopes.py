"""Local slopes of curves, and values carried to the transition."""

import numpy as np
import xarray as xr

from sdtr.analysis.fits import on_geometric_grid, regress
from sdtr.analysis.solver import Floats, slope_of

_HALF = 6  # points in half a window
_POINTS_ON_A_LINE = 41


def _levers(window: float) -> Floats:
    return np.asarray(np.arange(-_HALF, _HALF + 1) * np.log(window) / _HALF)


def local_slopes(curve: xr.DataArray, window: float, t_min: float) -> xr.DataArray:
    """Return the fitted slope of ln(curve) against ln t on [t/window, window t], from t_min on."""
    logs = on_geometric_grid(curve, t_min / window, window ** (1 / _HALF)).transpose(..., "t")
    centres, lever = logs.isel(t=slice(_HALF, -_HALF)), _levers(window)
    if not centres.size:
        return centres
    windows = np.lib.stride_tricks.sliding_window_view(logs.values, lever.size, axis=-1)
    return centres.copy(data=slope_of(windows, lever))


def window_slope(power: float, window: float) -> float:
    """Return what `local_slopes` makes of a term t^power in ln(curve), at t = 1."""
    lever = _levers(window)
    return float(slope_of(np.exp(power * lever), lever))


def inverse_times(earliest: float) -> xr.DataArray:
    """Return the values of 1/t, from infinite time back, at which an extrapolation is drawn."""
    values = np.linspace(0, 1 / earliest, _POINTS_ON_A_LINE)
    return xr.DataArray(values, {"inverse_t": values})


def at_critical(values: xr.DataArray, w_c: xr.DataArray) -> xr.DataArray:
    """Carry values at nearby w linearly to w_c."""
    return regress(values, [values.w - w_c], "w").terms[0]
