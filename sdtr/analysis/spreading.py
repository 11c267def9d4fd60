"""w_c by least curvature, and the exponents of spreading. docs/estimators.md has the methods."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from sdtr.analysis.critical import located
from sdtr.analysis.fits import Regression, fit_increments, with_goodness
from sdtr.analysis.known import KnownThreshold
from sdtr.analysis.nearby import Nearby, Start, Window, log_curves
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.resampling import error, value, with_errors
from sdtr.analysis.response import nu_parallel
from sdtr.analysis.slopes import local_slopes, window_slope
from sdtr.analysis.solver import Floats, Goodness
from sdtr.analysis.status import DeclinedError, Doubt, Findings
from sdtr.analysis.threshold import check_model
from sdtr.model import Model
from sdtr.schema import Count, Number, Positive
from sdtr.theory.exponents import OMEGA_TIME

_CURVES = {"theta": ("n_transformed", 1), "delta": ("survival", -1), "z_sp": ("r2", 1)}
_CORRECTIONS = (1.0, OMEGA_TIME)
_SECOND_ORDER = 2.0  # of the offset of time; only R² has so little noise that it shows
_START = Start(crossovers=1.15, power=1 / 10, latest=1 / 8)
_RESPONSE_START = _START._replace(crossovers=2.3)  # it fits one correction less
_CURVATURE_START = Start(crossovers=2, power=1 / 6, latest=1 / 6)  # and so does this
_COUNTING_NOISE = 3.0  # of ln n(t), times n(t), in the units of Window.steps
ESTIMATES = (
    *("w_c", "early_w_c", "exponents_w_c", "nu_parallel", "scaling_residual"),
    *(prefix + name for prefix in ("", "early_", "free_") for name in _CURVES),
)
Replicas = dict[str, xr.DataArray]


class Fit(KnownThreshold):
    window: Annotated[Number, Field(ge=1.2, le=10)] = 2.0
    t_min: Positive | None = None  # of the first local slope, so fits start at t_min / window
    corrections: Annotated[Count, Field(le=len(_CORRECTIONS))] = 2
    curvature: bool = True  # if not, `w_c` is the given or the searched one

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        t_max = getattr(self, "t_max", None)  # in a block that also places the ensembles
        if t_max and self.t_min and t_max < 2 * self.window * self.t_min:
            raise ValueError("t_max must be at least 2 * window * t_min, to leave slopes to fit")
        return self


@dataclass
class _Results:
    """What has been measured so far, which is kept even if the rest is declined."""

    replicas: Replicas
    fits: dict[str, Goodness] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, replicas: xr.DataArray, goodness: Goodness) -> None:
        self.replicas[name], self.fits[name] = replicas, goodness

    def dataset(self, rates: xr.DataArray) -> xr.Dataset:
        return xr.Dataset(with_errors(**self.replicas) | with_goodness(**self.fits)).reindex(
            w=rates
        )


def _slopes(logs: xr.DataArray, fit: Fit, prefix: str) -> Replicas:
    t_min = fit.t_min or float(logs.t[-1]) / max(12, 4 * fit.window)
    slopes = local_slopes(xr.apply_ufunc(np.exp, logs), fit.window, t_min)
    return {
        prefix + name: sign * slopes.sel(curve=curve, drop=True)
        for name, (curve, sign) in _CURVES.items()
    }


def _fit(
    near: Nearby, logs: xr.DataArray, name: str, window: Window, terms: list[Floats]
) -> Regression:
    """Fit a curve with ln t, whose coefficient is the exponent, and with the other terms."""
    curve, sign = _CURVES[name]
    times = {"curve": curve, "t": window.t}
    mean = np.exp(value(near.polynomial.sel(times | {"power": 0})).values)
    scatter = _COUNTING_NOISE / mean if name == "theta" else 0.0
    own = sign * logs.sel(times, drop=True)
    return fit_increments(own, [np.log(window.time), *terms], window.steps, scatter)


def _correction_powers(name: str, fit: Fit) -> Floats:
    powers = _CORRECTIONS[: fit.corrections]
    has_second_order = name == "z_sp" and powers == _CORRECTIONS
    return -np.array([*powers, _SECOND_ORDER] if has_second_order else powers)


def _start(near: Nearby, rule: Start, fit: Fit) -> tuple[float, list[Doubt]]:
    return (fit.t_min / fit.window, []) if fit.t_min else near.start(rule)


def _add_exponents(
    found: _Results, near: Nearby, logs: xr.DataArray, start: float, fit: Fit, prefix: str = ""
) -> None:
    """The main ones, which have no prefix, come with the local slope of their fitted form."""
    window = near.window(start)
    earliest = min(start * fit.window, window.t[-1] / (2 * fit.window))
    inverse = xr.DataArray(line := np.linspace(0, 1 / earliest, 41), {"inverse_t": line})
    for name in _CURVES:
        powers = _correction_powers(name, fit)
        fitted = _fit(near, logs, name, window, [window.time**power for power in powers])
        exponent, *amplitudes = fitted.terms
        found.add(prefix + name, exponent, fitted.goodness())
        if not prefix:
            shapes = (window_slope(p, fit.window) * (inverse * window.t[0]) ** -p for p in powers)
            corrections = (size * shape for size, shape in zip(amplitudes, shapes, strict=True))
            found.replicas[f"fitted_{name}"] = sum(corrections, exponent)


def _fit_curvature(near: Nearby, logs: xr.DataArray, start: float) -> Regression:
    """The last term is C in θ(t) = A + B/t + C ln t. Any term that is not linear in 1/t would do:
    ln t assumes no exponent, and grows with time as a departure from w_c does."""
    window = near.window(start)
    return _fit(near, logs, "theta", window, [1 / window.time, np.log(window.time) ** 2 / 2])


def _curvature(near: Nearby, logs: xr.DataArray, start: float) -> xr.DataArray:
    return _fit_curvature(near, logs, start).terms[-1]


def _least_curvature(near: Nearby, start: float) -> tuple[xr.DataArray, Goodness]:
    curvature = _curvature(near, near.polynomial, start)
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
    return w_c, _fit_curvature(near, near.at(w_c), start).goodness()


def _add_curvature(found: _Results, near: Nearby, logs: xr.DataArray, fit: Fit) -> None:
    """Add w_c, and first what shows it, which stays even if w_c is declined."""
    start, _ = _start(near, _CURVATURE_START, fit)
    found.replicas["curvature"] = _curvature(near, logs.sel(w=near.point.w), start)
    curvature = _curvature(near, near.polynomial, start)
    found.replicas["fitted_curvature"] = near.at(near.point.w, curvature)
    found.add("w_c", *_least_curvature(near, start))
    with suppress(DeclinedError):
        found.add("early_w_c", *_least_curvature(near, start / 2))


def _estimate(
    point: xr.Dataset, logs: xr.DataArray, model: Model, fit: Fit, found: _Results
) -> dict[str, object]:
    """Fill `found` as far as the data allow, and return what has no error."""
    check_model(model)
    w_c, source, inherited = located(point, model, fit)
    near, replicas = Nearby.of(point, logs, model, float(value(w_c))), found.replicas
    near.require(near.centre, "w_c")
    (start, _), (later, too_early) = _start(near, _START, fit), _start(near, _RESPONSE_START, fit)
    try:
        if fit.curvature:
            _add_curvature(found, near, logs, fit)
    except DeclinedError as reason:
        if not source:
            raise
        found.doubts.append(reason.doubt)
    if not fit.curvature:
        replicas["w_c"] = w_c
    elif "w_c" in replicas:
        _add_exponents(found, near, near.at(replicas["w_c"]), start, fit, "free_")
        if not fit.known_at(model) and (not source or error(replicas["w_c"]) < error(w_c)):
            w_c, inherited = replicas["w_c"], ()
            source = "the w_c of least curvature, which assumes no exponent"
    critical = near.at(w_c)
    _add_exponents(found, near, critical, start, fit)
    _add_exponents(found, near, critical, start / 2, fit, "early_")
    replicas |= _slopes(critical, fit, "critical_") | {"exponents_w_c": w_c}
    theta, delta, z_sp = (replicas[name] for name in _CURVES)
    replicas["scaling_residual"] = theta - (z_sp - 2 * delta - 1)
    try:
        found.add("nu_parallel", *nu_parallel(near, w_c, later))
    except DeclinedError as reason:
        found.notes.append(reason.message)
    found.doubts += [*too_early, *inherited]
    source = source or "the w_c that these curves give if θ and ν∥ are assumed"
    return {"assumptions": f"the exponents are taken at {source}", "t_min": start}


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> Findings:
    logs = log_curves(point, model)
    found = _Results(_slopes(logs, fit, "local_"))
    try:
        plain = _estimate(point, logs, model, fit, found)
    except DeclinedError as reason:
        shown = {name: each for name, each in found.replicas.items() if name not in ESTIMATES}
        raise DeclinedError(
            reason.status, reason.message, _Results(shown).dataset(point.w)
        ) from None
    replicas = found.replicas
    plain |= {f"{n}_statistical_se": error(replicas[n]) for n in ("w_c", *_CURVES) if n in replicas}
    plain["w_c_replicas"] = replicas.get("w_c", replicas["exponents_w_c"])
    return Findings(found.dataset(point.w).assign(plain), found.doubts, found.notes)


ANALYSIS = Analysis(
    "spreading",
    Fit,
    estimate,
    ESTIMATES,
    tested=("w_c", *_CURVES, "nu_parallel"),
    held_to_tolerance="theta",
    fewest_rates=2,
)
