"""w_c by least curvature, and the exponents of spreading. docs/estimators.md has the methods."""

from contextlib import suppress
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator
from scipy.special import boxcox

from sdtr.analyses.base import Analysis, Resamples, Results
from sdtr.analyses.critical.estimate import Located, located
from sdtr.analyses.fixed_threshold import FixedThreshold
from sdtr.analyses.interpolation import Interpolation, Start, Window, log_curves
from sdtr.model import Model
from sdtr.model.control import varies_emission
from sdtr.schema import Count, Number, Positive
from sdtr.stats import reweighting
from sdtr.stats.jackknife import error, value, with_bias
from sdtr.stats.least_squares import (
    Floats,
    Goodness,
    Regression,
    at_critical,
    fit_increments,
    inverse_times,
    local_slopes,
    window_slope,
)
from sdtr.stats.status import Findings, NoEstimateError
from sdtr.sweeps.datasets import ASSUMING_TAU
from sdtr.threshold.base import check_model
from sdtr.threshold.size_exponents import (
    CriticalClusters,
    in_space,
    in_time,
    nearby_coordinate,
    power_of,
    require_near,
    response_exponent,
)

_MOST_STEPS, _LAST_STEP = 20, 1e-6  # of the iteration for x
_LARGEST_NOISE = 1 / 3  # of x, beyond which 1/x has no useful error
_LOWEST, _HIGHEST = 0.2, 1.5  # x; beyond them the terms of the fit can stand in for each other

_CURVES = {"theta": ("n_transformed", 1), "delta": ("survival", -1), "z_sp": ("r2", 1)}
_MOST_CORRECTIONS = 2
_SECOND_ORDER = 2.0  # of the offset of time; only R² has so little noise that it shows
_START = Start(crossovers=1.15, power=1 / 10, latest=1 / 8)
_RESPONSE_START = _START._replace(crossovers=2.3)  # it fits one correction less
_CURVATURE_START = Start(crossovers=2, power=1 / 6, latest=1 / 6)  # and so does this
_COUNTING_NOISE = 3.0  # of ln n(t), times n(t), in the units of Window.steps
# Local slopes start at t_max over the first, or earlier, so that their times span the second.
_SLOPES_SHOWN, _LEAST_SLOPES = 12, 4
_SHAPE = ("fractal_dimension", "d_min")
_VARIANTS = ("", "curves_", "sizes_", "early_", "free_", "free_tau_")
ESTIMATES = (
    *("w_c", "early_w_c", "exponents_w_c", "nu_parallel", "scaling_residual"),
    *("curves_nu_parallel", "sizes_nu_parallel", "curves_scaling_residual"),
    *(*_SHAPE, "nu_perp", "tau", *(f"free_tau_{name}" for name in ("w_c", *_SHAPE))),
    *(prefix + name for prefix in _VARIANTS for name in _CURVES),
)


def _response(near: Interpolation, w_c: xr.DataArray) -> xr.DataArray:
    if reweighting.has_scores(near.point):
        return at_critical(reweighting.log_derivatives(near.point, "emission")["n_removed"], w_c)
    return near.slope_at(w_c).sel(curve="n_removed", drop=True)


def nu_parallel(
    near: Interpolation, w_c: xr.DataArray, start: float
) -> tuple[xr.DataArray, Goodness]:
    """Fit ν∥ to the response as a + b t^x + c t^(x-1), whose last term is an offset of time."""
    window = near.window(start)
    time, response = window.time, _response(near, w_c).sel(t=window.t)
    response *= np.sign(value(response)[-1].item())  # a parameter may hinder spreading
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
    raise NoEstimateError("too_little_data", "the response to w is too noisy to give nu_parallel")


def add_spreading(
    found: Results, clusters: CriticalClusters, w_c: xr.DataArray, assumes_tail: bool
) -> None:
    """Add the exponents at w_c. If that does not assume τ, neither do they."""
    x = nearby_coordinate(clusters, w_c)
    gyration, time = power_of(clusters, "gyration", x), power_of(clusters, "time", x)
    tail = clusters.law.tail if assumes_tail else clusters.tail_at(x)
    both = gyration.goodness + time.goodness
    for name, resamples in in_time(gyration.exponent, time.exponent, tail).items():
        found.add(f"sizes_{name}", resamples, both if name == "z_sp" else time.goodness)
    shape = in_space(gyration.exponent, time.exponent)
    found.add("fractal_dimension", shape["fractal_dimension"], gyration.goodness)
    found.add("d_min", shape["d_min"], both)
    for name, power in (("gyration", gyration), ("time", time)):
        found.resamples[f"local_{name}_power"] = power.local
        found.resamples[f"fitted_{name}_power"] = power.fitted
        found.resamples[f"{name}_power"] = power.exponent
    with suppress(NoEstimateError):
        sigma, goodness = response_exponent(clusters, x)
        found.add("nu_perp", gyration.exponent / (2 * sigma), goodness + gyration.goodness)
        found.add("sizes_nu_parallel", time.exponent / sigma, goodness + time.goodness)


def add_free_tail(found: Results, clusters: CriticalClusters) -> None:
    """Add w_c and τ from one fit, and the exponents there. They assume no leading exponent."""
    x, tail, goodness = clusters.free_tail()
    require_near(clusters, x)
    found.add("free_tau_w_c", clusters.values_at(x), goodness)
    found.add("tau", 2 + tail, goodness)
    gyration, time = power_of(clusters, "gyration", x), power_of(clusters, "time", x)
    exponents = in_time(gyration.exponent, time.exponent, tail)
    for name, resamples in (exponents | in_space(gyration.exponent, time.exponent)).items():
        found.add(f"free_tau_{name}", resamples, goodness + gyration.goodness + time.goodness)


class Fit(FixedThreshold):
    window: Annotated[Number, Field(ge=1.2, le=10)] = Field(
        2.0, description="A local slope is fitted from t/`window` to t × `window`."
    )
    t_min: Positive | None = Field(
        None,
        description="The time of the first local slope; fits start at `t_min`/`window`. "
        "By default the data choose it.",
    )
    corrections: Annotated[Count, Field(le=_MOST_CORRECTIONS)] = Field(
        _MOST_CORRECTIONS,
        description="The number of corrections to scaling, 1 or 2. With 2, z_sp has a third.",
    )
    curvature: bool = Field(True, description="If false, `w_c` is the searched or given one.")

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        t_max = getattr(self, "t_max", None)  # in a block that also places the ensembles
        if t_max and self.t_min and t_max < 2 * self.window * self.t_min:
            raise ValueError("t_max must be at least 2 * window * t_min, to leave slopes to fit")
        return self


def _slopes(logs: xr.DataArray, fit: Fit, prefix: str) -> Resamples:
    t_min = fit.t_min or float(logs.t[-1]) / max(_SLOPES_SHOWN, _LEAST_SLOPES * fit.window)
    slopes = local_slopes(xr.apply_ufunc(np.exp, logs), fit.window, t_min)
    return {
        prefix + name: sign * slopes.sel(curve=curve, drop=True)
        for name, (curve, sign) in _CURVES.items()
    }


def _fit(
    near: Interpolation, logs: xr.DataArray, name: str, window: Window, terms: list[Floats]
) -> Regression:
    """Fit a curve with ln t, whose coefficient is the exponent, and with the other terms."""
    curve, sign = _CURVES[name]
    times = {"curve": curve, "t": window.t}
    mean = np.exp(value(near.polynomial.sel(times | {"power": 0})).values)
    scatter = _COUNTING_NOISE / mean if name == "theta" else 0.0
    own = sign * logs.sel(times, drop=True)
    return fit_increments(own, [np.log(window.time), *terms], window.steps, scatter)


def _correction_powers(name: str, model: Model, fit: Fit) -> Floats:
    powers = (1.0, model.percolation.omega_time)[: fit.corrections]
    has_second_order = name == "z_sp" and fit.corrections == _MOST_CORRECTIONS
    return -np.array([*powers, _SECOND_ORDER] if has_second_order else powers)


def _start(near: Interpolation, rule: Start, fit: Fit) -> float:
    return fit.t_min / fit.window if fit.t_min else near.start(rule)


def _age_at(point: xr.Dataset, size: float) -> float:
    """Return the mean time at which the search's clusters reach about this size."""
    sums = point[["group_time", "group_reached"]].sel(s=size, method="nearest").sum()
    return float(sums["group_time"] / sums["group_reached"])


def _add_exponents(
    found: Results, near: Interpolation, logs: xr.DataArray, start: float, fit: Fit, prefix: str
) -> None:
    """Add the exponents of the curves, and for the main ones the local slope of the fit."""
    window = near.window(start)
    earliest = min(start * fit.window, window.t[-1] / (2 * fit.window))
    inverse = inverse_times(earliest)
    for name in _CURVES:
        powers = _correction_powers(name, near.model, fit)
        fitted = _fit(near, logs, name, window, [window.time**power for power in powers])
        exponent, *amplitudes = fitted.terms
        found.add(prefix + name, exponent, fitted.goodness())
        if prefix == "curves_":
            shapes = (window_slope(p, fit.window) * (inverse * window.t[0]) ** -p for p in powers)
            corrections = (size * shape for size, shape in zip(amplitudes, shapes, strict=True))
            found.resamples[f"fitted_{name}"] = sum(corrections, exponent)


def _fit_curvature(near: Interpolation, logs: xr.DataArray, start: float) -> Regression:
    """Fit θ(t) = A + B/t + C ln t, whose last term C is the curvature.

    Any term that is not linear in 1/t would do. ln t assumes no exponent, and grows with time as a
    departure from w_c does.
    """
    window = near.window(start)
    return _fit(near, logs, "theta", window, [1 / window.time, np.log(window.time) ** 2 / 2])


def _curvature(near: Interpolation, logs: xr.DataArray, start: float) -> xr.DataArray:
    return _fit_curvature(near, logs, start).terms[-1]


def _least_curvature(near: Interpolation, start: float) -> tuple[xr.DataArray, Goodness]:
    curvature = _curvature(near, near.polynomial, start)
    if curvature.sizes["power"] < 2:
        raise NoEstimateError(
            "too_little_data", "only one w is close to critical: add more beside it"
        )
    level, slope, *bend = (part.drop_vars("power") for part in curvature.transpose("power", ...))
    discriminant = slope**2 - 4 * sum(bend) * level
    side = 1 if varies_emission(near.model) else np.sign(value(slope))
    if side * value(slope) < 2 * error(slope) or discriminant.min() <= 0:
        raise NoEstimateError(
            "too_little_data",
            "the curvature does not change clearly with w: raise realizations or t_max",
        )
    w_c: xr.DataArray = near.centre - 2 * level / (slope + side * discriminant**0.5)
    near.require(float(value(w_c)), "the w_c of least curvature")
    return w_c, _fit_curvature(near, near.at(w_c), start).goodness()


def _add_curvature(found: Results, near: Interpolation, logs: xr.DataArray, fit: Fit) -> None:
    """Add w_c, and first what shows it, which stays even if the fit of w_c fails."""
    start = _start(near, _CURVATURE_START, fit)
    found.resamples["curvature"] = _curvature(near, logs.sel(w=near.point.w), start)
    curvature = _curvature(near, near.polynomial, start)
    found.resamples["fitted_curvature"] = near.at(near.point.w, curvature)
    found.add("w_c", *_least_curvature(near, start))
    with suppress(NoEstimateError):
        found.add("early_w_c", *_least_curvature(near, start / 2))
        found.resamples["w_c"] = with_bias(found.resamples["w_c"], found.resamples["early_w_c"])


def _add_sizes(found: Results, at: Located) -> None:
    if not at.clusters:
        return
    try:
        add_spreading(found, at.clusters, at.resamples, at.assumes_tail)
    except NoEstimateError as reason:
        found.notes.append(f"the exponents are from the curves alone, as {reason.message}")
    with suppress(NoEstimateError):
        add_free_tail(found, at.clusters)


def _labels(found: Results, at: Located) -> dict[str, object]:
    """Say what each exponent assumes, beyond the form of its corrections."""
    is_tied = at.assumes_tail and "sizes_theta" in found.resamples
    source = at.source or "the w_c that these curves give if θ and ν∥ are assumed"
    labels = dict.fromkeys((*_CURVES, "nu_parallel"), "nothing but its w_c")
    text = f"the exponents are taken at {source}"
    if is_tied:
        labels |= ASSUMING_TAU
        text += "; δ, and in part θ, take τ from percolation, so they cannot test percolation"
    return {f"{name}_assumes": label for name, label in labels.items()} | {"assumptions": text}


def _estimate(
    point: xr.Dataset, logs: xr.DataArray, model: Model, fit: Fit, found: Results
) -> None:
    """Fill `found` as far as the data allow."""
    check_model(model)
    at = located(point, model, fit)
    near, resamples = (
        Interpolation.of(point, logs, model, float(value(at.resamples))),
        found.resamples,
    )
    near.require(near.centre, "w_c")
    start, later = _start(near, _START, fit), _start(near, _RESPONSE_START, fit)
    if at.clusters and model.kinetics.is_directed and not fit.t_min:
        # Survival can settle far later than the rates suggest, which only the clusters show.
        settled = _age_at(point, at.clusters.crossover)
        start = max(start, min(settled, _START.latest * float(point.t[-1])))
    try:
        if fit.curvature:
            _add_curvature(found, near, logs, fit)
    except NoEstimateError as reason:
        if not at.source:
            raise
        found.warnings.append(reason.warning)
    if not fit.curvature:
        resamples["w_c"] = at.resamples
    elif "w_c" in resamples:
        _add_exponents(found, near, near.at(resamples["w_c"]), start, fit, "free_")
        is_sharper = not at.source or error(resamples["w_c"]) < error(at.resamples)
        if is_sharper and not fit.fixed_at(model):
            source = "the w_c of least curvature, which assumes no exponent"
            at = Located(resamples["w_c"], source, clusters=at.clusters)
    critical = near.at(at.resamples)
    _add_exponents(found, near, critical, start, fit, "curves_")
    _add_exponents(found, near, critical, start / 2, fit, "early_")
    for name in _CURVES:
        resamples[f"curves_{name}"] = with_bias(
            resamples[f"curves_{name}"], resamples[f"early_{name}"]
        )
    resamples |= _slopes(critical, fit, "critical_") | {"exponents_w_c": at.resamples}
    _add_sizes(found, at)
    try:
        own, goodness = nu_parallel(near, at.resamples, later)
        with suppress(NoEstimateError):  # this shift is mostly the noise of `own` itself
            early, _ = nu_parallel(near, at.resamples, later / 2)
            own = 1 / with_bias(1 / own, 1 / early, noise=False)
        found.add("curves_nu_parallel", own, goodness)
    except NoEstimateError as reason:
        if "sizes_nu_parallel" not in resamples:
            found.notes.append(reason.message)
    for name in _CURVES:
        found.combine(name)
    found.combine("nu_parallel", power=-1)
    for prefix in ("", "curves_"):
        theta, delta, z_sp = (resamples[prefix + name] for name in _CURVES)
        by_scaling = model.percolation.theta_by_scaling(delta, z_sp)
        resamples[f"{prefix}scaling_residual"] = theta - by_scaling
    found.warnings += at.warnings
    found.plain |= _labels(found, at) | {"t_min": start}


def estimate(point: xr.Dataset, model: Model, fit: Fit) -> Findings:
    logs = log_curves(point, model)
    found = Results(resamples := _slopes(logs, fit, "local_"))
    try:
        _estimate(point, logs, model, fit, found)
    except NoEstimateError as reason:
        shown = Results({name: each for name, each in resamples.items() if name not in ESTIMATES})
        partial = shown.dataset().reindex(w=point.w)
        raise NoEstimateError(reason.status, reason.message, partial) from None
    found.plain["w_c_resamples"] = resamples.get("w_c", resamples["exponents_w_c"])
    return Findings(found.dataset().reindex(w=point.w), found.warnings, found.notes)


ANALYSIS = Analysis(
    "spreading",
    Fit,
    estimate,
    ESTIMATES,
    tested=("w_c", *_CURVES, "nu_parallel"),
    held_to_tolerance="theta",
    fewest_rates=2,
)
