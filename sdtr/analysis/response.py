"""ν∥, from how the critical curves respond to a change of w: d ln N_R/dw grows as t^(1/ν∥)."""

import numpy as np
import xarray as xr
from scipy.special import boxcox

from sdtr.analysis import reweighting
from sdtr.analysis.fits import fit_increments
from sdtr.analysis.nearby import Nearby
from sdtr.analysis.resampling import error, value
from sdtr.analysis.slopes import at_critical
from sdtr.analysis.solver import Goodness
from sdtr.analysis.status import DeclinedError

_MOST_STEPS, _LAST_STEP = 20, 1e-6  # of the iteration for x
_LARGEST_NOISE = 1 / 3  # of x, beyond which 1/x has no useful error
_LOWEST, _HIGHEST = 0.2, 1.5  # x; beyond them the terms of the fit can stand in for each other


def _response(near: Nearby, w_c: xr.DataArray) -> xr.DataArray:
    if reweighting.has_scores(near.point):
        return at_critical(reweighting.log_derivatives(near.point, "emission")["n_removed"], w_c)
    return near.slope_at(w_c).sel(curve="n_removed", drop=True)


def nu_parallel(near: Nearby, w_c: xr.DataArray, start: float) -> tuple[xr.DataArray, Goodness]:
    """Fit ν∥ to the response as a + b t^x + c t^(x-1), whose last term is an offset of time."""
    window = near.window(start)
    time, response = window.time, _response(near, w_c).sel(t=window.t)
    # The rise over the first and the second half of ln t gives x without the offset.
    early, late = np.diff(np.interp(time[-1] ** np.array([0, 0.5, 1]), time, value(response)))
    power = 2 * np.log(late / early) / np.log(time[-1]) if min(early, late) > 0 else 0.0
    for _ in range(_MOST_STEPS):
        if not _LOWEST < power < _HIGHEST:
            break
        # Gauss-Newton: a change of x adds a term in t^x ln t.
        terms = [time**power, time**power * np.log(time), boxcox(time, power - 1)]
        fitted = fit_increments(response, terms, window.steps * time[1:] ** (2 * power))
        powers = power + fitted.terms[1] / fitted.terms[0]
        if abs(value(powers) - power) < _LAST_STEP and error(powers) < _LARGEST_NOISE * power:
            return 1 / powers, fitted.goodness()
        power = float(value(powers))
    raise DeclinedError("too_little_data", "the response to w is too noisy to give nu_parallel")
