"""Critical exponents from how the clusters of a search grow. docs/estimators.md has the method."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from sdtr.analysis.critical_clusters import (
    GROUP_SUMS,
    LAST_OCTAVES,
    CriticalClusters,
    Pooled,
    Quantity,
    fit_sizes,
    losses_of,
)
from sdtr.analysis.resampling import REPLICA, error, value
from sdtr.analysis.sizes import SMALLEST_SIZE
from sdtr.analysis.solver import Floats, Goodness
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import as_searched
from sdtr.model import Model
from sdtr.model.percolation import PLANE, TISSUE


class Form(NamedTuple):
    """How a local exponent is extrapolated. Sizes are in units of the clusters' crossover."""

    corrections: tuple[float, ...]  # powers of 1/s
    start: float  # for _USUAL_COUNT clusters
    start_power: float  # of their number, by which it grows
    usual_error: float = 0.0  # of the exponent, which makes one of USUAL_TOLERANCE in D_f or in θ
    # The size limit at which the bias is about a third of that error, and the power of the error
    # by which it has to grow.
    limit: float = 0.0
    limit_power: float = 0.0


_IN_THE_PLANE: dict[Quantity, Form] = {
    # 0.95 stands for both s^-Ω and 1/s, which the data cannot tell apart.
    "gyration": Form(
        (0.95, 2.0), start=2.0, start_power=1 / 4, usual_error=0.0055, limit=64, limit_power=0.8
    ),
    "time": Form(
        (PLANE.d_min / PLANE.fractal_dimension, PLANE.omega, 1.0),
        start=0.25,
        start_power=1 / 8,
        usual_error=0.0038,
        limit=256,
        limit_power=0.4,
    ),
    "response": Form((PLANE.omega,), start=1.0, start_power=1 / 8),
}
_IN_TISSUE: dict[Quantity, Form] = {
    # 0.68 stands for both s^-Ω and a constant added to the squared radius.
    "gyration": Form(
        (0.68, 1.36), start=1.0, start_power=1 / 4, usual_error=0.0031, limit=64, limit_power=0.8
    ),
    # 0.45 stands for s^-Ω, an offset of time, and one of the radius.
    "time": Form(
        (0.45, 0.9), start=0.3, start_power=1 / 8, usual_error=0.0037, limit=64, limit_power=0.8
    ),
    "response": Form((TISSUE.omega,), start=0.5, start_power=1 / 8),
}
_FORMS = {2: _IN_THE_PLANE, 3: _IN_TISSUE}
_USUAL_COUNT = 10_000
USUAL_TOLERANCE = 0.01  # the error of D_f or θ to which the forms' other numbers refer
_SHORTEST = 32  # the least size limit, in crossovers
_SMALLER_KEPT = 4  # at first, ensembles count whose size limit is within this factor of the largest
_SLACK = 2  # by which clusters may fall short of the limit that their errors call for
_LARGEST_NOISE = 1 / 3  # of the response at one size, beyond which it has no logarithm to fit
_LARGEST_SHIFT = 0.5  # of the loss at the largest size, from the search's w_c to another


@dataclass(frozen=True)
class Power:
    """The exponent by which a quantity grows with the size, and what it is the limit of."""

    exponent: xr.DataArray
    goodness: Goodness
    local: xr.DataArray  # over the sizes `s` of the fit
    fitted: xr.DataArray


def clusters_at(point: xr.Dataset, model: Model, name: str = "w") -> CriticalClusters | None:
    """Return the clusters of a point's search in the parameter `name`, if it has enough."""
    if model.uniform_signal or GROUP_SUMS[0] not in point or point[GROUP_SUMS[0]].isnull().all():
        return None
    losses = losses_of(point, as_searched(model), name)
    if not (fit := losses.best_fit()):
        return None
    clusters = CriticalClusters.of(point, losses, fit)
    sizes = clusters.at("loss").from_size(fit.first).sizes
    return clusters if sizes.size > LAST_OCTAVES + 1 else None


def form_of(model: Model, quantity: Quantity) -> Form:
    return _FORMS[model.space.dimension][quantity]


def limit_for(form: Form, std_error: float, crossover: float) -> float:
    """Return the size to which clusters must grow for this error of the form's exponent."""
    span = form.limit * (form.usual_error / std_error) ** form.limit_power
    return float(crossover * max(span, _SHORTEST))


def _window(pooled: Pooled, form: Form, crossover: float) -> Pooled:
    start = form.start * (pooled.counts.max() / _USUAL_COUNT) ** form.start_power
    nearest = start * crossover / math.sqrt(2)  # so that the first size is the one nearest to it
    return pooled.from_size(max(nearest, SMALLEST_SIZE))


def _corrections(form: Form, sizes: Floats) -> Floats:
    return np.asarray(sizes[:, None] ** -np.array(form.corrections))


def _over_sizes(sizes: Floats, values: Floats) -> xr.DataArray:
    return xr.DataArray(values, {"s": sizes}, (REPLICA, "s"))


def require_near(clusters: CriticalClusters, x: xr.DataArray) -> None:
    """Decline a transition to which the clusters cannot be carried."""
    fit, law = clusters.fit, clusters.law
    change = fit.slope * (float(value(x)) - fit.x) * fit.last**law.sigma
    if abs(change) > _LARGEST_SHIFT * law.loss:
        raise DeclinedError("misses_w_c", "the clusters were grown too far from that w_c")


def _extrapolated(pooled: Pooled, form: Form, crossover: float) -> Power:
    sizes, values, counts = _window(pooled, form, crossover)
    design = np.column_stack([np.ones(sizes.size), _corrections(form, sizes)])
    fitted = fit_sizes(design, values, counts)
    exponent = xr.DataArray(fitted.coefficients[:, 0], dims=REPLICA)
    local, curve = _over_sizes(sizes, values), _over_sizes(sizes, fitted.coefficients @ design.T)
    return Power(exponent, fitted.resampled_goodness(), local, curve)


def power_of(clusters: CriticalClusters, quantity: Quantity, x: xr.DataArray) -> Power:
    """Return the exponent of the squared radius or of the age. Small clusters in great numbers
    would give a bias above the error, so their ensembles are left out."""
    form = form_of(clusters.model, quantity)
    for least in (clusters.largest / _SMALLER_KEPT, clusters.largest):
        large = clusters.followed_to(least)
        if not large.at(quantity).sizes.size:
            break
        found = _extrapolated(large.at(quantity, x), form, clusters.crossover)
        needed = limit_for(form, float(error(found.exponent)), clusters.crossover)
        if _SLACK * large.typical_limit >= needed:
            return found
    raise DeclinedError("too_little_data", "the clusters of the search are too small")


def response_exponent(clusters: CriticalClusters, x: xr.DataArray) -> tuple[xr.DataArray, Goodness]:
    """Return σ = 1/(ν D_f), the power of the size by which the slope of the loss grows."""
    if "response" not in clusters.measured:
        raise DeclinedError("too_little_data", "these clusters have no scores")
    form = form_of(clusters.model, "response")
    sizes, slopes, counts = _window(clusters.at("response", x), form, clusters.crossover)
    replicas = _over_sizes(sizes, slopes)
    is_clear = (error(replicas) < _LARGEST_NOISE * value(replicas)).values
    kept = np.logical_and.accumulate(is_clear)
    sizes, slopes, counts = sizes[kept], slopes[:, kept], counts[kept]
    design = np.column_stack([np.log(sizes), np.ones(sizes.size), _corrections(form, sizes)])
    # A score's variance grows as the size.
    fitted = fit_sizes(design, np.log(slopes), counts * sizes ** (2 * clusters.law.sigma - 1))
    return xr.DataArray(fitted.coefficients[:, 0], dims=REPLICA), fitted.resampled_goodness()


def in_time(
    gyration: xr.DataArray, time: xr.DataArray, tail: xr.DataArray | float
) -> dict[str, xr.DataArray]:
    """Return the exponents of spreading, from those of the squared radius, the age and the tail."""
    return {"theta": (1 - tail) / time - 1, "delta": tail / time, "z_sp": gyration / time}


def in_space(gyration: xr.DataArray, time: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the dimensions of a cluster and of its shortest paths."""
    return {"fractal_dimension": 2 / gyration, "d_min": 2 * time / gyration}
