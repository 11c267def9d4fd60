"""w_c by least curvature, and the exponents of spreading. docs/estimators.md has the methods."""

from contextlib import suppress
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from sdtr.analysis.critical import located
from sdtr.analysis.curves import Floats
from sdtr.analysis.nearby import Nearby, Start, Window, log_curves
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.resampling import error, value, with_errors
from sdtr.analysis.response import nu_parallel
from sdtr.analysis.slopes import fit_increments, local_slopes, window_slope
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import check_model
from sdtr.model import Model
from sdtr.schema import Count, NonNegative, Number, Positive, Settings
from sdtr.theory.exponents import OMEGA_TIME

_CURVES = {"theta": ("n_transformed", 1), "delta": ("survival", -1), "z_sp": ("r2", 1)}
_CORRECTIONS = (1.0, OMEGA_TIME)
_START = Start(crossovers=2.3, power=1 / 10, latest=1 / 8)
_CURVATURE_START = Start(crossovers=2, power=1 / 6, latest=1 / 6)  # it fits one correction less
_COUNTING_NOISE = 3.0  # of ln n(t), times n(t), in the units of Window.steps
ESTIMATES = (
    *("w_c", "early_w_c", "exponents_w_c", "nu_parallel", "scaling_residual"),
    *(prefix + name for prefix in ("", "early_", "free_") for name in _CURVES),
)
Replicas = dict[str, xr.DataArray]


class Fit(Settings):
    window: Annotated[Number, Field(ge=1.2, le=10)] = 2.0
    t_min: Positive | None = None  # of the first local slope, so fits start at t_min / window
    corrections: Annotated[Count, Field(le=len(_CORRECTIONS))] = 2
    curvature: bool = True  # if not, `w_c` is the given or the searched one
    w_c: Positive | None = None
    w_c_se: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        t_max = getattr(self, "t_max", None)  # in a block that also places the ensembles
        if t_max and self.t_min and t_max < 2 * self.window * self.t_min:
            raise ValueError("t_max must be at least 2 * window * t_min, to leave slopes to fit")
        return self


def _slopes(logs: xr.DataArray, fit: Fit, prefix: str) -> Replicas:
    t_min = fit.t_min or float(logs.t[-1]) / max(12, 4 * fit.window)
    slopes = local_slopes(xr.apply_ufunc(np.exp, logs), fit.window, t_min)
    return {
        prefix + name: sign * slopes.sel(curve=curve, drop=True)
        for name, (curve, sign) in _CURVES.items()
    }


def _fit(
    near: Nearby, logs: xr.DataArray, name: str, window: Window, terms: list[Floats]
) -> xr.DataArray:
    """The coefficients of ln t, which is the exponent, and of the other terms."""
    curve, sign = _CURVES[name]
    times = {"curve": curve, "t": window.t}
    mean = np.exp(value(near.polynomial.sel(times | {"power": 0})).values)
    scatter = _COUNTING_NOISE / mean if name == "theta" else 0.0
    own = logs.sel(times, drop=True)
    return sign * fit_increments(own, [np.log(window.time), *terms], window.steps, scatter)


def _exponents(near: Nearby, logs: xr.DataArray, start: float, fit: Fit) -> Replicas:
    """Each with the local slope of its fitted form."""
    window, powers = near.window(start), -np.array(_CORRECTIONS[: fit.corrections])
    earliest = min(start * fit.window, window.t[-1] / (2 * fit.window))
    inverse = np.linspace(0, 1 / earliest, 41)
    shapes = [window_slope(p, fit.window) * (inverse * window.t[0]) ** -p for p in powers]
    form = xr.DataArray([inverse * 0 + 1, *shapes], {"inverse_t": inverse}, ("term", "inverse_t"))
    found: Replicas = {}
    for name in _CURVES:
        terms = _fit(near, logs, name, window, [window.time**power for power in powers])
        found |= {name: terms.isel(term=0), f"fitted_{name}": xr.dot(terms, form, dim="term")}
    return found


def _curvature(near: Nearby, logs: xr.DataArray, start: float) -> xr.DataArray:
    """C in θ(t) = A + B/t + C ln t. Any term that is not linear in 1/t would do: ln t assumes no
    exponent, and grows with time as a departure from w_c does."""
    window = near.window(start)
    terms = [1 / window.time, np.log(window.time) ** 2 / 2]
    return _fit(near, logs, "theta", window, terms).isel(term=2)


def _least_curvature(near: Nearby, curvature: xr.DataArray) -> xr.DataArray:
    if curvature.sizes["power"] < 2:
        raise DeclinedError(
            "too_little_data", "only one w is close to critical: add more beside it"
        )
    level, slope, *bend = (part.drop_vars("power") for part in curvature.transpose("power", ...))
    discriminant = slope**2 - 4 * sum(bend) * level
    if value(slope) < 2 * error(slope) or discriminant.min() <= 0:
        raise DeclinedError(
            "too_little_data",
            "the curvature does not rise clearly with w: raise realizations or t_max",
        )
    w_c: xr.DataArray = near.centre - 2 * level / (slope + discriminant**0.5)
    near.require(float(value(w_c)), "the w_c of least curvature")
    return w_c


def _by_curvature(near: Nearby, logs: xr.DataArray, fit: Fit, found: Replicas) -> xr.DataArray:
    """w_c. What shows it goes into `found`, even if it is declined."""
    start = fit.t_min / fit.window if fit.t_min else near.start(_CURVATURE_START)[0]
    curvature = _curvature(near, near.polynomial, start)
    found["curvature"] = _curvature(near, logs.sel(w=near.point.w), start)
    found["fitted_curvature"] = near.at(near.point.w, curvature)
    w_c = _least_curvature(near, curvature)
    with suppress(DeclinedError):
        found["early_w_c"] = _least_curvature(near, _curvature(near, near.polynomial, start / 2))
    return w_c


def _outside_source(point: xr.Dataset, fit: Fit) -> str:
    """What `located` gives, if that comes from other data than these curves."""
    if fit.w_c is not None:
        return "the w_c that was given"
    if "search_w_c" not in point:
        return ""
    return f"the search's w_c ({point.get('search_message', xr.DataArray('as stored')).item()})"


def _estimate(
    point: xr.Dataset, logs: xr.DataArray, model: Model, fit: Fit, found: Replicas
) -> dict[str, object]:
    """Fills `found` as far as the data allow, and returns what has no error."""
    check_model(model)
    w_c, source = located(point, model, fit.w_c, fit.w_c_se), _outside_source(point, fit)
    near = Nearby.of(point, logs, model, float(value(w_c)))
    near.require(near.centre, "w_c")
    start, warning = (fit.t_min / fit.window, "") if fit.t_min else near.start(_START)
    notes = near.verdict(warning)
    try:
        found["w_c"] = _by_curvature(near, logs, fit, found) if fit.curvature else w_c
    except DeclinedError as reason:
        if not source:
            raise
        notes = {"status": reason.status, "message": reason.message}
    if fit.curvature and "w_c" in found:
        free = _exponents(near, near.at(found["w_c"]), start, fit)
        found |= {f"free_{name}": free[name] for name in _CURVES}
        if fit.w_c is None and (not source or error(found["w_c"]) < error(w_c)):
            w_c, source = found["w_c"], "the w_c of least curvature, which assumes no exponent"
    critical = near.at(w_c)
    found |= _exponents(near, critical, start, fit) | _slopes(critical, fit, "critical_")
    early = _exponents(near, critical, start / 2, fit)
    found |= {f"early_{name}": early[name] for name in _CURVES} | {"exponents_w_c": w_c}
    found["scaling_residual"] = found["theta"] - (found["z_sp"] - 2 * found["delta"] - 1)
    try:
        found["nu_parallel"] = nu_parallel(near, w_c, start)
    except DeclinedError as reason:
        notes["message"] = notes["message"] or reason.message
    source = source or "the w_c that these curves give if θ and ν∥ are assumed"
    return {**notes, "assumptions": f"the exponents are taken at {source}", "t_min": start}


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> xr.Dataset:
    logs = log_curves(point, model)
    found = _slopes(logs, fit, "local_")

    def results() -> xr.Dataset:
        return xr.Dataset(with_errors(**found)).reindex(w=point.w)

    try:
        notes = _estimate(point, logs, model, fit, found)
    except DeclinedError as reason:
        found = {name: replicas for name, replicas in found.items() if name not in ESTIMATES}
        raise DeclinedError(reason.status, reason.message, results()) from None
    extras = {f"{n}_statistical_se": error(found[n]) for n in ("w_c", *_CURVES) if n in found}
    extras["w_c_replicas"] = found.get("w_c", found["exponents_w_c"])
    return results().assign(notes | extras)


ANALYSIS = Analysis("spreading", Fit, estimate, ESTIMATES, fewest_rates=2)
