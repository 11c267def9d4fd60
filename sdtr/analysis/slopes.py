"""Local slopes, and the critical point and exponents that they give."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sdtr.analysis.fits import log, on_geometric_grid, regress

_POINTS_PER_HALF_WINDOW = 6


def local_slopes(curve: xr.DataArray, window: float, t_min: float) -> xr.DataArray:
    """From t_min on, the fitted slope of ln(curve) against ln t on [t/window, window t]."""
    half = _POINTS_PER_HALF_WINDOW
    values = on_geometric_grid(curve, t_min / window, window ** (1 / half))
    lever = xr.DataArray(np.arange(-half, half + 1) * np.log(window) / half, dims="offset")
    windows = values.rolling(t=2 * half + 1, center=True).construct("offset")
    slopes = (windows * lever).sum("offset", skipna=False) / (lever**2).sum()
    return slopes.isel(t=slice(half, -half))


def curvature(slopes: xr.DataArray) -> xr.DataArray:
    """How far local slopes depart from a straight line in 1/t; positive if upward at late times.

    Any term that is not linear in 1/t would do. ln t assumes no exponent, and, like a
    departure from the critical point, grows with time.
    """
    return regress(slopes, [1 / slopes.t, log(slopes.t)], "t")[2]


def zero_crossing(values: xr.DataArray, dim: str) -> xr.DataArray:
    """Where a straight line through the values vanishes."""
    centre = values[dim].mean()
    level, slope = regress(values, [values[dim] - centre], dim)
    return centre - level / slope


def least_curvature(theta: xr.DataArray) -> xr.DataArray:
    """The w at which θ(t) is straight in 1/t. This assumes no exponent."""
    return zero_crossing(curvature(theta), "w")


def at_critical(values: xr.DataArray, w_c: xr.DataArray) -> xr.DataArray:
    """Values at nearby w, carried linearly to w_c."""
    return regress(values, [values.w - w_c], "w")[0]


def extrapolate(slopes: xr.DataArray) -> xr.DataArray:
    """A local slope at 1/t = 0."""
    return regress(slopes, [1 / slopes.t], "t")[0]


def removal_rate(removed: xr.DataArray, t_min: float) -> xr.DataArray:
    """The growth of N_R(t). It scales as n(t) does, but counts every event, not a sample."""
    cumulative: xr.DataArray = xr.apply_ufunc(np.exp, on_geometric_grid(removed, t_min, 2**0.25))
    # Once everything has died out a logarithm needs a floor; only the sign matters by then.
    growth = cumulative.diff("t").clip(min=1e-4 * cumulative.isel(t=-1, drop=True))
    return growth / cumulative["t"].diff("t")


def departure(
    removed: xr.DataArray,
    t_min: float,
    theta: float,
    nu_parallel: float,
    corrections: Sequence[float],
) -> xr.DataArray:
    """How far the removal rate ends above the critical power law t^theta, as a logarithm.

    With the exponents given, this is proportional to w - w_c, and less noisy than curvature.
    Terms in t^-c, for each c of `corrections`, are fitted along with it.
    """
    rate = removal_rate(removed, t_min)
    time = rate.t / rate.t[-1].item()
    terms = [time ** (1 / nu_parallel), *(time**-exponent for exponent in corrections)]
    return regress(log(rate) - theta * log(time), terms, "t")[1]
