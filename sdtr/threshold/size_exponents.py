"""Critical exponents from how the clusters of a search grow. docs/estimators.md has the method.

From each size s to 2s the squared radius and the age have a *local exponent*, the binary logarithm
of the factor by which the mean grows. It is extrapolated to the threshold, and then to infinite
size.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import xarray as xr

from sdtr.model import Model
from sdtr.model.control import control_of
from sdtr.model.percolation import DIRECTED, PLANE, TISSUE
from sdtr.stats.jackknife import RESAMPLE, error, leave_one_out, stretched, value, with_bias
from sdtr.stats.least_squares import Floats, Goodness, Solution, least_squares
from sdtr.stats.status import NoEstimateError
from sdtr.threshold.base import as_searched
from sdtr.threshold.hazard_fit import (
    LAST_OCTAVES,
    SMALLEST_SIZE,
    WIDEST_STEP,
    Hazards,
    Law,
    SizeFit,
    law_of,
)

Quantity = Literal["hazard", "gyration", "time", "response"]
GROUP_SUMS = ("group_reached", "group_gyration", "group_time")
GROUP_SCORES = ("group_reached_emission_score", "group_lost_emission_score")

# Near the transition a local exponent moves by this many times the first-order change of the
# hazard. By scaling the ratios are universal. They are measured, to about 0.03, in each class.
CHANGE_OVER_HAZARD = {
    PLANE: {"gyration": 0.58, "time": 1.03},
    TISSUE: {"gyration": 0.20, "time": 0.38},
    DIRECTED[2]: {"gyration": 0.08, "time": 0.25},
    DIRECTED[3]: {"gyration": 0.11, "time": 0.21},
}
_FEWEST_CLUSTERS = 128  # that tell a local exponent
_PLATEAU = 0.09  # the crossover ends where the radius's local exponent is this near to its last
# By dimension, in first sizes of the search's fit. In a tissue the radius settles so slowly that
# small clusters would seem to have done so.
_LEAST_CROSSOVER = {2: 1, 3: 8}
_TAIL_START = 5  # a fit of τ starts no sooner than the crossover divided by this
_USUAL_COUNT = 10_000  # clusters, to which the starts of the forms refer
USUAL_TOLERANCE = 0.01  # the error of D_f or θ to which the forms' other numbers refer
_SHORTEST = 32  # the least size limit, in crossovers
_SMALLER_KEPT = 4  # at first, ensembles count whose size limit is within this factor of the largest
_SLACK = 2  # by which clusters may fall short of the limit that their errors call for
_LARGEST_NOISE = 1 / 3  # of the response at one size, beyond which it has no logarithm to fit
_LARGEST_SHIFT = 0.5  # of the hazard at the largest size, from the search's w_c to another


class Pooled(NamedTuple):
    """One quantity at the transition, as the mean of all ensembles."""

    sizes: Floats
    values: Floats  # over (resample, size)
    counts: Floats  # of the clusters behind each

    def from_size(self, first: float) -> "Pooled":
        kept = self.sizes >= first
        return Pooled(self.sizes[kept], self.values[:, kept], self.counts[kept])


class FreeTail(NamedTuple):
    """Resamples of the transition's coordinate and of τ - 2, fitted together."""

    x: xr.DataArray
    tail: xr.DataArray
    goodness: Goodness


def _resamples(values: Floats) -> xr.DataArray:
    return xr.DataArray(values, dims=RESAMPLE)


def _binomial(fitted: Solution, term: int) -> xr.DataArray:
    """Return the resamples of a coefficient, stretched to the error that binomial statistics give.
    That is sharper than the jackknife's own, which is uncertain by an eighth."""
    return stretched(_resamples(fitted.coefficients[:, term]), fitted.covariance[term, term] ** 0.5)


def _fit_sizes(design: Floats, values: Floats, weights: Floats) -> Solution:
    """Fit values over sizes, or fail if no degree of freedom would be left."""
    if design.shape[0] <= design.shape[1]:
        raise NoEstimateError("too_little_data", "too few sizes lie beyond the crossover")
    return least_squares(design, values, weights)


def _fit_hazards(law: Law, hazards: Pooled, *powers: float) -> Solution:
    """Fit the excess of the hazard over percolation's with these powers of the size."""
    design, excess = hazards.sizes[:, None] ** np.array(powers), hazards.values - law.hazard
    # Weights come from the fitted hazards: measured ones would favour low fluctuations.
    rough = design @ _fit_sizes(design, excess[0], hazards.counts).coefficients
    expected = law.sane(law.hazard + rough)
    return least_squares(design, excess, hazards.counts / (expected * (1 - expected)))


def _tail_of(law: Law, excess: xr.DataArray) -> xr.DataArray:
    """Return τ - 2 for a limit of the hazard that exceeds percolation's by so much."""
    return _resamples(-np.log2(1 - law.hazard - excess.values))


def _measured(point: xr.Dataset) -> dict[str, Floats]:
    def total(name: str) -> Floats:
        return leave_one_out(point[name]).transpose(RESAMPLE, "ensemble", "s").values

    reached, gyration, time = map(total, GROUP_SUMS)
    measured = {
        "hazard": (hazard := 1 - reached[..., 1:] / reached[..., :-1]),
        "gyration": np.diff(np.log2(gyration / reached)),
        "time": np.diff(np.log2(time / reached)),
    }
    if GROUP_SCORES[0] in point and point[GROUP_SCORES[0]].notnull().any():
        onward, lost = map(total, GROUP_SCORES)
        # The slope of the hazard is the covariance of being lost with the score.
        slope = (1 - hazard) * lost[..., :-1] - hazard * onward[..., 1:]
        measured["response"] = -slope / reached[..., :-1]
    return measured


@dataclass(frozen=True)
class CriticalClusters:
    hazards: Hazards
    fit: SizeFit
    counts: Floats  # over (ensemble, size); 0 where an ensemble is too far from the transition
    measured: dict[str, Floats]  # over (resample, ensemble, size)

    @classmethod
    def of(cls, point: xr.Dataset, hazards: Hazards, fit: SizeFit) -> Self:
        """Read the group sums of the ensembles that `hazards` and `fit` come from."""
        with np.errstate(all="ignore"):  # some sizes have no clusters
            measured = _measured(point)
        law, offset = law_of(hazards.near), abs(hazards.x - fit.x)
        change = abs(fit.slope) * offset * hazards.sizes**law.sigma
        is_usable = (offset <= 2 * WIDEST_STEP) & (change <= law.hazard)
        is_usable &= np.isfinite([*measured.values()]).all(axis=(0, 1))
        usable = {name: np.where(is_usable, each, 0) for name, each in measured.items()}
        return cls(hazards, fit, np.where(is_usable, hazards.reached, 0), usable)

    @property
    def model(self) -> Model:
        return self.hazards.near

    @property
    def law(self) -> Law:
        return law_of(self.model)

    def _extrapolated(self, quantity: Quantity, x: xr.DataArray) -> Floats:
        law, found = self.law, self.measured[quantity]
        offset = self.hazards.x - x.values[:, None, None]
        change = self.fit.slope * offset * self.hazards.sizes**law.sigma
        root = law.root_at(change / law.hazard)
        if quantity == "hazard":
            return np.asarray(found - law.hazard * (root**law.root - 1))
        if quantity == "response":
            return np.asarray(found / root ** (law.root - 1))
        return np.asarray(found - CHANGE_OVER_HAZARD[self.model.percolation][quantity] * change)

    def at(self, quantity: Quantity, x: xr.DataArray | None = None) -> Pooled:
        """Return a quantity at the resamples of a coordinate, or at the search's own value."""
        extrapolated = self._extrapolated(
            quantity, _resamples(np.array([self.fit.x])) if x is None else x
        )
        sums, counts = extrapolated * self.counts, self.counts.sum(0)
        kept = counts >= _FEWEST_CLUSTERS
        return Pooled(self.hazards.sizes[kept], sums.sum(1)[:, kept] / counts[kept], counts[kept])

    @property
    def largest(self) -> float:
        """Return the largest size that enough clusters reach."""
        return 2 * float(self.at("hazard").sizes[-1])

    @property
    def _limits(self) -> Floats:
        return np.asarray(2 * (self.hazards.sizes * (self.counts > 0)).max(axis=1))

    def followed_to(self, size: float) -> Self:
        """Keep only the ensembles whose clusters were followed to this size."""
        return replace(self, counts=self.counts * (self._limits >= size)[:, None])

    @property
    def typical_limit(self) -> float:
        """Return the size that the clusters are followed to, as a mean that is weighted by work."""
        work = self.counts @ self.hazards.sizes
        return float(np.exp(np.average(np.log(self._limits.clip(min=1)), weights=work)))

    @cached_property
    def _gaps(self) -> Floats:
        """Return by how much the radius's local exponents miss the plateau, if they do."""
        _, values, counts = self.at("gyration")
        last = np.average(values[0, -LAST_OCTAVES:], weights=counts[-LAST_OCTAVES:])
        # Where cells are slow to come back, they fall towards their limit.
        lag = abs(last - values[0]) if self.model.kinetics.is_directed else last - values[0]
        return np.asarray(lag - _PLATEAU)

    @property
    def shows_reach(self) -> bool:
        """Say whether small clusters are as wide as one signal, whatever their size."""
        return bool((self._gaps[:-1] > 0).any())

    @cached_property
    def crossover(self) -> float:
        """Return the size beyond which the radius grows nearly by one power, whichever that is."""
        sizes, gap = self.at("gyration").sizes, self._gaps
        least = float(self.fit.first * _LEAST_CROSSOVER[self.model.dimension])
        if not self.shows_reach:
            return least
        below = np.flatnonzero(gap[:-1] > 0)[-1]
        share = gap[below] / (gap[below] - min(gap[below + 1], 0))
        return max(float(sizes[below] * 2**share), least)

    def _fit_tail(self, x: xr.DataArray | None, *powers: float) -> tuple[Solution, Solution]:
        """Fit a limit of the hazard, which comes last. That needs the corrections more exactly than
        a search does, so it starts later, and has Ω's second order for 1/s. A second fit shows the
        bias, as in `_first_term`."""
        hazards = self.at("hazard", x).from_size(max(self.fit.first, self.crossover / _TAIL_START))
        omega, later = self.model.percolation.omega, hazards.from_size(4 * hazards.sizes[0])
        fitted = _fit_hazards(self.law, hazards, *powers, -omega, -2 * omega, 0.0)
        return fitted, _fit_hazards(self.law, later, *powers, -omega, 0.0)

    @cached_property
    def transition(self) -> xr.DataArray:
        """Return resamples of the search's x, with its error, that move with the clusters' other
        sums."""
        hazards, powers = self.at("hazard").from_size(self.fit.first), self.law.corrections
        fitted = _fit_hazards(self.law, hazards, self.law.sigma, *np.negative(powers))
        shift = -_resamples(fitted.coefficients[:, 0]) / self.fit.slope
        return stretched(self.fit.x + shift - value(shift), self.fit.std_error)

    def values_at(self, x: xr.DataArray) -> xr.DataArray:
        """Return the resamples of the varied parameter, from those of its coordinate."""
        return _resamples(np.array([*map(self.hazards.control.value_at, x.values)]))

    def free_tail(self) -> FreeTail:
        """Locate the transition again, with the limit of the hazard as one more unknown."""
        fitted, later = self._fit_tail(None, self.law.sigma)
        level, limit = (with_bias(_binomial(fitted, i), _binomial(later, i)) for i in (0, -1))
        goodness = Goodness(float(fitted.chi2[0]), int(fitted.freedom))
        return FreeTail(self.fit.x - level / self.fit.slope, _tail_of(self.law, limit), goodness)

    def tail_at(self, x: xr.DataArray) -> xr.DataArray:
        """Return τ - 2 at a transition that is known from elsewhere."""
        limit, later = (_resamples(each.coefficients[:, -1]) for each in self._fit_tail(x))
        return _tail_of(self.law, with_bias(limit, later))


class Form(NamedTuple):
    """How a local exponent is extrapolated. Sizes are in units of the clusters' crossover."""

    corrections: tuple[float, ...]  # powers of 1/s
    start: float = 1.0  # for _USUAL_COUNT clusters
    start_power: float = 1 / 8  # of their number, by which it grows
    # The size limit at which the bias is about a third of USUAL_TOLERANCE, and the power of the
    # error by which it has to grow.
    limit: float = 64
    limit_power: float = 0.8
    doubt: float = 0.0  # of the first correction; the error holds the shift that it makes


# These were chosen on random models with seeds from 1000 up, and on four in a tissue.
_IN_THE_PLANE: dict[Quantity, Form] = {
    # 1 stands for both s^-Ω and a constant added to the squared radius.
    "gyration": Form((1.0, 2.0), start_power=1 / 4),
    "time": Form(
        (PLANE.d_min / PLANE.fractal_dimension, PLANE.omega, 1.0), 0.25, limit=256, limit_power=0.4
    ),
    "response": Form((PLANE.omega,), start=0.7),
}
_IN_TISSUE: dict[Quantity, Form] = {
    # 0.68 stands for both s^-Ω and a constant added to the squared radius.
    "gyration": Form((0.68, 2 * 0.68), start_power=1 / 4),
    # 0.45 stands for s^-Ω, an offset of time, and one of the radius.
    "time": Form((0.45, 2 * 0.45), start=0.3),
    "response": Form((TISSUE.omega,), start=0.5),
}
# These stand for s^-Ω, an offset of time or of the radius, and their second order. They were chosen
# on five schemes with the seeds 1 and 1000.
_WHERE_DIRECTED: dict[Quantity, Form] = {
    "gyration": Form((0.45, 0.9, 1.3), doubt=DIRECTED[2].omega_error),
    "time": Form((0.33, 0.67, 1.3), limit=256, limit_power=0.4),
}
_FORMS = {PLANE: _IN_THE_PLANE, TISSUE: _IN_TISSUE} | dict.fromkeys(
    DIRECTED.values(), _WHERE_DIRECTED
)


@dataclass(frozen=True)
class Power:
    """The exponent by which a quantity grows with the size, and what it is the limit of."""

    exponent: xr.DataArray
    goodness: Goodness
    local: xr.DataArray  # over the sizes `s` of the fit
    fitted: xr.DataArray


def clusters_at(point: xr.Dataset, model: Model) -> CriticalClusters | None:
    """Return the clusters of a point's search, if it has enough."""
    if model.uniform_signal or GROUP_SUMS[0] not in point or point[GROUP_SUMS[0]].isnull().all():
        return None
    hazards = Hazards.of(point, control_of(as_searched(model)))
    if not (fit := hazards.best_fit()):
        return None
    clusters = CriticalClusters.of(point, hazards, fit)
    sizes = clusters.at("hazard").from_size(fit.first).sizes
    return clusters if sizes.size > LAST_OCTAVES + 1 else None


def form_of(clusters: CriticalClusters, quantity: Quantity) -> Form:
    """Return the form of the class. The radius also feels an offset of time, which is negligible
    only in the paper's scheme, beside the reach of a signal."""
    percolation = clusters.model.percolation
    form, is_negligible = _FORMS[percolation][quantity], clusters.model.scheme.is_papers
    if quantity != "gyration" or percolation != PLANE or (is_negligible and clusters.shows_reach):
        return form
    return form._replace(corrections=(PLANE.d_min / PLANE.fractal_dimension, *form.corrections))


def limit_for(form: Form, std_error: float, crossover: float) -> float:
    """Return the size to which clusters must grow for this error of D_f or θ."""
    span = form.limit * (USUAL_TOLERANCE / std_error) ** form.limit_power
    return float(crossover * max(span, _SHORTEST))


def error_from(law: Law, quantity: Quantity, exponent: xr.DataArray) -> float:
    """Return the error of D_f from the radius's exponent, or that of θ from the age's."""
    return float(error((1 - law.tail if quantity == "time" else 2) / exponent))


def _window(pooled: Pooled, form: Form, crossover: float) -> Pooled:
    start = form.start * (pooled.counts.max() / _USUAL_COUNT) ** form.start_power
    nearest = start * crossover / math.sqrt(2)  # so that the first size is the one nearest to it
    return pooled.from_size(max(nearest, SMALLEST_SIZE))


def _over_sizes(sizes: Floats, values: Floats) -> xr.DataArray:
    return xr.DataArray(values, {"s": sizes}, (RESAMPLE, "s"))


def require_near(clusters: CriticalClusters, x: xr.DataArray) -> None:
    """Fail if the threshold is too far for the clusters to be extrapolated to it."""
    fit, law = clusters.fit, clusters.law
    change = fit.slope * (float(value(x)) - fit.x) * fit.last**law.sigma
    if abs(change) > _LARGEST_SHIFT * law.hazard:
        raise NoEstimateError("misses_w_c", "the clusters were grown too far from that w_c")


def _first_term(
    design: Floats, values: Floats, weights: Floats, noise: bool = True
) -> tuple[xr.DataArray, Solution]:
    """Fit over sizes. The error of the first coefficient holds its shift in a fit that starts two
    doublings later, and leaves out the last correction."""
    fitted = _fit_sizes(design, values, weights)
    later = least_squares(design[2:, :-1], values[:, 2:], weights[2:])
    first, other = (_resamples(each.coefficients[:, 0]) for each in (fitted, later))
    return with_bias(first, other, noise), fitted


def _extrapolated(pooled: Pooled, form: Form, crossover: float) -> Power:
    sizes, values, counts = _window(pooled, form, crossover)
    design = np.column_stack([np.ones(sizes.size), *(sizes**-c for c in form.corrections)])
    exponent, fitted = _first_term(design, values, counts)
    if form.doubt:
        other = design * sizes[:, None] ** (-form.doubt * np.eye(design.shape[1])[1])
        moved = least_squares(other, values, counts).coefficients[:, 0]
        exponent = with_bias(exponent, _resamples(moved))
    local, curve = _over_sizes(sizes, values), _over_sizes(sizes, fitted.coefficients @ design.T)
    return Power(exponent, fitted.resampled_goodness(), local, curve)


def power_of(clusters: CriticalClusters, quantity: Quantity, x: xr.DataArray) -> Power:
    """Return the exponent of the squared radius or of the age. Small clusters in great numbers
    would give a bias above the error, so their ensembles are left out."""
    form = form_of(clusters, quantity)
    for least in (clusters.largest / _SMALLER_KEPT, clusters.largest):
        large = clusters.followed_to(least)
        if not large.at(quantity).sizes.size:
            break
        found = _extrapolated(large.at(quantity, x), form, clusters.crossover)
        reached = error_from(clusters.law, quantity, found.exponent)
        if _SLACK * large.typical_limit >= limit_for(form, reached, clusters.crossover):
            return found
    raise NoEstimateError("too_little_data", "the clusters of the search are too small")


def response_exponent(clusters: CriticalClusters, x: xr.DataArray) -> tuple[xr.DataArray, Goodness]:
    """Return σ = 1/(ν D_f), the power of the size by which the slope of the hazard grows."""
    if "response" not in clusters.measured:
        raise NoEstimateError("too_little_data", "these clusters have no scores")
    form = form_of(clusters, "response")
    sizes, slopes, counts = _window(clusters.at("response", x), form, clusters.crossover)
    resamples = _over_sizes(sizes, slopes)
    is_clear = (error(resamples) < _LARGEST_NOISE * value(resamples)).values
    kept = np.logical_and.accumulate(is_clear)
    sizes, slopes, counts = sizes[kept], slopes[:, kept], counts[kept]
    corrections = (sizes**-power for power in form.corrections)
    design = np.column_stack([np.log(sizes), np.ones(sizes.size), *corrections])
    # A score's variance grows as the size.
    weights = counts * sizes ** (2 * clusters.law.sigma - 1)
    sigma, fitted = _first_term(design, np.log(slopes), weights, noise=False)
    return sigma, fitted.resampled_goodness()


def in_time(
    gyration: xr.DataArray, time: xr.DataArray, tail: xr.DataArray | float
) -> dict[str, xr.DataArray]:
    """Return the exponents of spreading, from those of the squared radius, the age and the tail."""
    return {"theta": (1 - tail) / time - 1, "delta": tail / time, "z_sp": gyration / time}


def in_space(gyration: xr.DataArray, time: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the dimensions of a cluster and of its shortest paths."""
    return {"fractal_dimension": 2 / gyration, "d_min": 2 * time / gyration}


def nearby_coordinate(clusters: CriticalClusters, w_c: xr.DataArray) -> xr.DataArray:
    require_near(clusters, x := clusters.hazards.control.x_of(w_c))
    return xr.DataArray(x)
