"""The speed at which clusters grow above the transition, and its exponent."""

import math

import numpy as np
import xarray as xr

from sdtr.analysis.critical import located
from sdtr.analysis.fits import Regression, log, regress, with_goodness
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.known import KnownThreshold
from sdtr.analysis.points import unpadded
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.resampling import error, value, with_errors
from sdtr.analysis.status import DeclinedError, Findings
from sdtr.model import Model

ESTIMATES = ("front_exponent", "front_asymptotic", "area_exponent", "area_asymptotic")
FEWEST_RATES = 3
_FEWEST_SURVIVORS = 8
_STEADY = 1.85  # R² grows as t² behind a steady front, and as t^1.77 at the transition


class Fit(KnownThreshold):
    """The fits have no settings of their own."""


def _late_r2(curves: xr.Dataset) -> xr.DataArray:
    return curves["r2"].sel(t=slice(float(curves.t[-1]) / 2, None))


def front_speed(curves: xr.Dataset) -> xr.DataArray:
    """How fast the radius grows in the second half of the run. R² is half a disc's squared
    radius whatever its density, and the realizations that died hardly count in it."""
    r2 = _late_r2(curves)
    return regress((2 * r2) ** 0.5, [r2.t], "t").terms[1]


def speeds(raw: xr.Dataset) -> xr.Dataset:
    """Replicas of the front's speed, and of the paper's √(N_R/π)/t, which also carries the
    survival probability and the cluster's density. NaN where there is no steady front."""
    curves = curve_replicas(raw)
    removed = curves["n_removed"].sel(t=float(raw.get("area_time", raw.t[-1])), method="nearest")
    area = ((removed / math.pi) ** 0.5 / removed.t).drop_vars("t")
    r2 = _late_r2(curves)
    growth = regress(log(r2), [log(r2.t)], "t").terms[1]
    survivors = raw["group_active"].isel(t=-1, drop=True).sum("group")
    is_steady = (survivors >= _FEWEST_SURVIVORS) & (value(growth) + 2 * error(growth) > _STEADY)
    return xr.Dataset({"area": area, "front": front_speed(curves)}).where(is_steady)


def steady_speeds(point: xr.Dataset) -> xr.Dataset:
    each = [speeds(unpadded(point.sel(w=w, drop=True))) for w in point.w]
    return xr.concat(each, point.w).dropna("w")


def power_law(speed: xr.DataArray, w_c: xr.DataArray | float) -> Regression:
    """The level and exponent of the speed in w - w_c."""
    return regress(log(speed), [log(speed.w - w_c)], "w")


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> Findings:
    if model.uniform_signal:
        raise DeclinedError("unresolved", "a uniform signal has no space, and so no front")
    found = steady_speeds(point)
    partial = xr.Dataset(with_errors(area_speed=found["area"], front_speed=found["front"]))
    try:
        w_c, _, inherited = located(point, model, fit)
    except DeclinedError as declined:
        raise DeclinedError(declined.status, declined.message, partial) from None
    found = found.sel(w=found.w > value(w_c) + 3 * error(w_c))
    if found.sizes["w"] < FEWEST_RATES:
        message = (
            f"the fits need {FEWEST_RATES} values of w that lie clearly above w_c, each with "
            f"{_FEWEST_SURVIVORS} survivors or more and a front that has reached a steady speed"
        )
        raise DeclinedError("too_little_data", message, partial)
    results, fits, gap = {"w_c": w_c}, {}, found.w - w_c
    for name, speed in found.items():
        line, corrected = power_law(speed, w_c), regress(log(speed), [log(gap), gap], "w")
        results |= {f"{name}_speed": speed, f"{name}_level": line.terms[0]}
        for kind, fitted in (("exponent", line), ("asymptotic", corrected)):
            results[f"{name}_{kind}"], fits[f"{name}_{kind}"] = fitted.terms[1], fitted.goodness()
    if not all(np.isfinite(error(replicas)).all() for replicas in results.values()):
        raise DeclinedError("too_little_data", "the speeds are too noisy to fit", partial)
    statistical = error(power_law(found["area"], value(w_c)).terms[1])
    estimates = xr.Dataset(with_errors(**results) | with_goodness(**fits))
    return Findings(estimates.assign(area_exponent_statistical_se=statistical), inherited)


ANALYSIS = Analysis(
    "velocity",
    Fit,
    estimate,
    ESTIMATES,
    tested=("front_asymptotic", "area_asymptotic"),
    fewest_rates=FEWEST_RATES,
)
