"""The speed at which clusters grow above the transition, and its exponent."""

import math

import numpy as np
import xarray as xr

from sdtr.analysis.critical import located
from sdtr.analysis.fits import Regression, log, regress, with_goodness
from sdtr.analysis.groups import curve_replicas
from sdtr.analysis.known import KnownThreshold
from sdtr.analysis.points import unpadded
from sdtr.analysis.protocol import CURVE_SUMS, Analysis
from sdtr.analysis.resampling import error, value, with_errors
from sdtr.analysis.solver import Floats
from sdtr.analysis.status import DeclinedError, Findings
from sdtr.analysis.threshold import starts_at_origin
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.theory.exponents import NU_PARALLEL
from sdtr.theory.generations import generation

ESTIMATES = ("front_exponent", "front_asymptotic", "area_exponent", "area_asymptotic")
FEWEST_RATES = 3
YOUNG = "young_"  # marks the sums of more realizations, which stop at the common age
_FEWEST_SURVIVORS = 8
_STEADY = 1.85  # R² grows as t² behind a steady front, and as t^1.77 at the transition
_FEWEST_GENERATIONS = 8  # before which a cluster still shows its start
_AFTER_A_PATCH = 1 / 4  # the share of the time that is left out after an irradiated patch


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


def _radii_at(curves: xr.Dataset, time: float) -> xr.Dataset:
    squares = xr.Dataset({"area": curves["n_removed"] / math.pi, "front": 2 * curves["r2"]})
    logs = squares.map(log).assign_coords(t=np.log(curves.t))
    logs = logs.interp(t=np.log(np.clip(time, curves.t.values[0], curves.t.values[-1])))
    return (logs.drop_vars("t") / 2).map(np.exp)


def _mean_speeds(curves: xr.Dataset, model: Model, end: float) -> xr.Dataset:
    if starts_at_origin(model):
        return _radii_at(curves, end) / end
    start = _AFTER_A_PATCH * end
    return (_radii_at(curves, end) - _radii_at(curves, start)) / (end - start)


def times_of_one_age(nearest: Model, distances: Floats, lengths: Floats) -> Floats:
    """Return the latest times at which runs of these lengths have all lasted the same number of
    correlation times. `nearest` is the model of the run that is nearest to the transition."""
    correlation_times = distances**-NU_PARALLEL
    ends = correlation_times * (lengths / correlation_times).min()
    return np.minimum(ends.clip(min=_FEWEST_GENERATIONS * generation(nearest)), lengths)


def _largest_ensemble_until(run: xr.Dataset, end: float) -> xr.Dataset:
    """Return the run's young ensemble if it has one that lasts until this time, or else itself."""
    if f"{YOUNG}group_size" not in run:
        return run
    young = run[[YOUNG + name for name in CURVE_SUMS]].dropna("t")
    if not young.sizes["t"] or young.t[-1] < end:
        return run
    return young.rename({YOUNG + name: name for name in CURVE_SUMS})


def _speeds_at_one_age(point: xr.Dataset, model: Model, distance: xr.DataArray) -> xr.Dataset:
    """Return the mean speeds up to the same age at every w, and the `count` of their realizations.

    A front goes on gaining speed for longer than any run. At one age, each has reached the same
    share of its final speed, which so drops out of the exponent.
    """
    runs = [unpadded(point.sel(w=w, drop=True)) for w in distance.w]
    lengths = np.array([float(run.t[-1]) for run in runs])
    ends = times_of_one_age(model.replace(w=float(distance.w[0])), distance.values, lengths)
    each = []
    for run, end in zip(runs, ends, strict=True):
        ensemble = _largest_ensemble_until(run, end)
        speed = _mean_speeds(curve_replicas(ensemble), model, end)
        each.append(speed.assign(count=ensemble["group_size"].sum()))
    return xr.concat(each, distance.w)


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> Findings:
    if model.uniform_signal:
        raise DeclinedError("unresolved", "a uniform signal has no space, and so no front")
    found = steady_speeds(point)
    partial = xr.Dataset(with_errors(area_speed=found["area"], front_speed=found["front"]))
    try:
        w_c, _, inherited, *_ = located(point, model, fit)
    except DeclinedError as declined:
        raise DeclinedError(declined.status, declined.message, partial) from None
    found = found.sel(w=found.w > value(w_c) + 3 * error(w_c))
    if found.sizes["w"] < FEWEST_RATES:
        message = (
            f"the fits need {FEWEST_RATES} values of w that lie clearly above w_c, each with "
            f"{_FEWEST_SURVIVORS} survivors or more and a front that has reached a steady speed"
        )
        raise DeclinedError("too_little_data", message, partial)
    results, fits, distance = {"w_c": w_c}, {}, EmissionRate(model).distance(found.w, w_c)
    at_one_age = _speeds_at_one_age(point, model, value(distance))
    weights = at_one_age["count"]
    for name, speed in found.items():
        line = power_law(speed, w_c)
        corrected = regress(log(at_one_age[name]), [log(distance), distance], "w", weights)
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
