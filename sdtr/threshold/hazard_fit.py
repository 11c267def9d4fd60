"""Locate the threshold from the sizes that clusters reach. docs/estimators.md has the method.

The *hazard* at size s is the share of the clusters that reach s removed cells but not 2s. At the
threshold it tends to a known constant. Ensembles near it are extrapolated there by the slopes of
their hazards, which come from scores or from pairs of ensembles. All this is plain NumPy, since a
search calls it in every round.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from sdtr.model import Model
from sdtr.model.control import Control, EmissionRate
from sdtr.model.percolation import PLANE, TISSUE, Percolation
from sdtr.stats.least_squares import Floats, Goodness, least_squares
from sdtr.stats.reweighting import hazard_derivative
from sdtr.stats.status import NoEstimateError
from sdtr.threshold.base import Threshold, note_on_two_transitions, value_and_error

SMALLEST_SIZE, _FEWEST_EMISSIONS = 16, 6  # below these, single cells and emissions show
_SHARE_OF_A_TILE = 0.25  # a cluster of this size is about as wide as the tile
FEWEST_EXPECTED = 4  # clusters lost at the last of the sizes that a fit needs
# What drops out of a fit after its free rounds stays out, so that it cannot go in circles.
FREE_ROUNDS, MOST_ROUNDS = 3, 20
STEPS_PER_ERROR = 50  # a fit has settled once a step is its error over this
# While a fit wanders, its critical hazards are kept between a share of their limit and this value,
# so that its weights stay sane.
LARGEST_HAZARD = 0.5
_SMALLEST_SHARE_OF_LIMIT = 0.8

SCORES = ("reached_score", "reached_fisher", "lost_score")
_SLOPE_SCATTER = 0.15  # of the true slopes about one power law
LINEAR_ROOT = 3  # this root of a hazard is close to linear in x, which gives the second order
_SCORED_ROOTS = (0.3, 2)  # bounds on that root, over its critical value, while a fit is far off
_SETTLED_STEPS = 3  # one small step is not enough: x can pause while the slopes still move
_SMALLEST_VARIANCE, _TINY = 1e-9, 1e-30  # keep sizes without clusters from dividing by zero

_LARGEST_CHANGE = 1.25  # of a hazard over its critical value, to first order; its root then bends
WIDEST_STEP = 0.15  # in x; over twice this from x_c, x is no longer the scaling field
_MOST_DROPPED = 3  # sizes of an ensemble of the last pair, beyond which it is far from x_c
_FIRST_ROUNDS = 2  # of a fit, in which the last pair alone gives a slope
# Bounds on the root of a hazard over its critical value, and on a hazard, while a fit is far off.
_PAIRED_ROOTS, _HIGHEST_HAZARD = (0.2, 2), 0.9
_CLEAR_SLOPE = 4  # errors; with fewer the error of x_c would itself be too uncertain


class Law(NamedTuple):
    """The law of cluster sizes near a transition.

    At the transition a cluster reaches s with probability s^-tail (1 + terms in s^-correction).
    Away from it what matters is (x - x_c) s^sigma, and a `root` of the hazard is close to linear in
    x.
    """

    name: str
    tail: float
    sigma: float
    corrections: tuple[float, float]
    correction_error: float  # of the first
    root: float
    response: float  # roughly -d ln(hazard)/d ln p, over emissions^sigma
    largest_excess: float  # of the early hazards in a fit, over their limit

    @property
    def hazard(self) -> float:
        """Return the limit of the hazard at large sizes."""
        return float(1 - 2**-self.tail)

    def fitted_hazard(self, excess: Floats) -> Floats:
        """Return the critical hazards that exceed the limit by so much, within a sane range."""
        return (self.hazard + excess).clip(_SMALLEST_SHARE_OF_LIMIT * self.hazard, LARGEST_HAZARD)


def _percolating(name: str, percolation: Percolation, **measured: float) -> Law:
    tail, corrections = percolation.beta * percolation.sigma, (percolation.omega, 1.0)
    return Law(name, tail, percolation.sigma, corrections, percolation.omega_error, **measured)


# By dimension. The roots are measured at the base rates, and that of branching is exact.
PERCOLATING = {
    2: _percolating("percolation", PLANE, root=3.8, response=4, largest_excess=1.8),
    3: _percolating(
        "percolation in three dimensions", TISSUE, root=2.6, response=2.1, largest_excess=1.35
    ),
}
BRANCHING = Law(
    "a branching process", 0.5, 0.5, (1.0, 2.0), 0.0, root=1.86, response=2, largest_excess=1.8
)


def law_of(model: Model) -> Law:
    return BRANCHING if model.uniform_signal else PERCOLATING[model.space.dimension]


def cells_per_emission(model: Model) -> float:
    """Return the mean number of cells removed for each emission."""
    return model.removal_probability * model.hit_rate / model.mu * model.w_t / model.w


def smallest_size(model: Model) -> float:
    """Return the size below which single cells, single emissions, the start or the pattern of a
    tiled mask still show."""
    width = np.ptp(model.named_sites, axis=0).max() if model.named_sites else 0
    patch = float(width + 2 * model.irradiated_radius) ** model.dimension
    if model.mask and model.tile:
        patch = max(patch, _SHARE_OF_A_TILE * max(model.mask.rows, model.mask.columns) ** 2)
    return max(SMALLEST_SIZE, _FEWEST_EMISSIONS * cells_per_emission(model), patch)


class SizeFit(NamedTuple):
    x: float
    std_error: float
    first: int  # size
    last: int
    early_hazard: float  # at the transition: the first or the highest of the fit
    goodness: Goodness
    slope: float  # d hazard/dx at the transition, over size^sigma
    is_near: bool = True  # to its ensembles; if not, it only tells on which side they are

    def holds(self, law: Law) -> bool:
        """Say whether the fit describes its data, and starts after the mean-field regime.

        χ² alone would pass one that starts within it.
        """
        return self.goodness.holds and self.early_hazard < law.largest_excess * law.hazard


def counted(raw: xr.Dataset, control: Control) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the x, sizes, reached and hazard of `Hazards`. `raw` has `ensemble_<parameter>`, and
    `reached` over (ensemble, s), which is NaN beyond an ensemble's size limit."""
    reached, sizes = raw.variables["reached"].values, raw.variables["s"].values.astype(float)
    if (sizes[1:] != np.maximum(2 * sizes[:-1], 1)).any():
        raise NoEstimateError("too_little_data", "hazards need each size beside its double")
    here = np.where(np.isnan(reached[:, 1:]), 0, reached[:, :-1])
    hazard = (here - np.nan_to_num(reached[:, 1:])) / here.clip(min=1)
    x = control.x_of(raw.variables[f"ensemble_{control.name}"].values[:, None])
    return x, sizes[:-1], here, hazard


@dataclass(frozen=True)
class Hazards(ABC):
    """The shares of clusters lost at each size, over (ensemble, size).

    Fits start from the last ensemble.
    """

    control: Control
    x: Floats
    sizes: Floats
    reached: Floats
    hazard: Floats

    @abstractmethod
    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None: ...

    def fit(self, first: float, corrected: bool = True) -> SizeFit | None:
        """Fit from size `first` on. Return None if too little lies near the x_c that it gives.
        Where the leading correction is uncertain, the error includes what that moves x_c by."""
        law = law_of(self.near)
        found = self._fit(law, first, corrected)
        if not (found and corrected and law.correction_error):
            return found
        leading, second = law.corrections
        other = law._replace(corrections=(leading + law.correction_error, second))
        if not (moved := self._fit(other, first, corrected)):
            return None
        return found._replace(std_error=math.hypot(found.std_error, moved.x - found.x))

    @cached_property
    def near(self) -> Model:
        return self.control.model_at(self.x[-1, 0])

    def from_size(self, first: float) -> Self:
        by_size = [each.name for each in fields(self) if each.name not in ("control", "x")]
        return replace(self, **{n: getattr(self, n)[..., self.sizes >= first] for n in by_size})

    def corrections(self, law: Law, is_wanted: bool) -> Floats:
        """Return the terms that correct the limit of the hazard, over (size, term)."""
        powers = np.array(law.corrections if is_wanted else ())
        return np.asarray((self.sizes[:, None] / self.sizes.min(initial=np.inf)) ** -powers)

    def best_fit(self) -> SizeFit | None:
        """Return the fit that starts at the smallest size from which the law holds."""
        fits = map(self.fit, self.sizes[self.sizes >= smallest_size(self.near)])
        return next((fit for fit in fits if fit and fit.holds(law_of(self.near))), None)

    def threshold(self, fit: SizeFit | None) -> Threshold:
        name, law = self.control.name, law_of(self.near)
        if fit is None:
            raise NoEstimateError(
                "too_little_data",
                f"too few large clusters were grown near {name}_c for a fit, or their sizes are "
                f"not those of {law.name}: lower the tolerance, or leave smallest_size out",
            )
        message = (
            f"from cluster sizes {fit.first:,} to {fit.last:,} ({fit.goodness}); "
            f"assumes the size exponents of {law.name}"
        )
        spreads_above = fit.slope < 0
        if name != "w":
            message += f"; the epidemic spreads {'above' if spreads_above else 'below'} {name}_c"
            message += note_on_two_transitions(self.control)
        value, error = value_and_error(self.control, fit.x, fit.std_error)
        return Threshold(value, error, "cluster_sizes", message, fit.goodness, spreads_above)


@dataclass(frozen=True)
class ScoredHazards(Hazards):
    """The hazards of a search, with their slopes and scores with respect to x = ln p."""

    slope: Floats
    score_variance: Floats  # ⟨S²⟩ of the clusters that reach the next size

    @classmethod
    def of(cls, raw: xr.Dataset, model: Model) -> "ScoredHazards":
        control = EmissionRate(model)
        x, sizes, reached, hazard = counted(raw, control)
        onward, score, fisher, lost_score = (
            np.nan_to_num(raw.variables[name].values) for name in ("reached", *SCORES)
        )
        slope = hazard_derivative(hazard, reached.clip(min=1), lost_score[:, :-1], score[:, 1:])
        # Where none goes on, all that is known is that ⟨S²⟩ does not fall with the size.
        variance = np.maximum.accumulate(fisher[:, 1:] / onward[:, 1:].clip(min=1), axis=1)
        per_x = control.rate_per_x(raw.variables["ensemble_w"].values[:, None])
        return cls(control, x, sizes, reached, hazard, slope * per_x, variance * per_x**2)

    def _slopes(
        self, count: Floats, hazard: Floats, root: Floats, sigma: float
    ) -> tuple[Floats, Floats]:
        """Return d hazard/dx at w_c for each size, and its variance.

        Where few clusters were lost the scores say little, and it leans on the power law that all
        sizes give together.
        """
        weight = count / self.score_variance.clip(min=_SMALLEST_VARIANCE)
        precision = ((weight * root).sum(0) / hazard).clip(min=_TINY)
        measured = (weight * self.slope / root).sum(0) / hazard / precision
        shape = self.sizes**sigma
        amplitude = np.average(measured / shape, weights=precision * shape**2)
        signal_over_noise = precision * (_SLOPE_SCATTER * amplitude * shape) ** 2
        trust = 1 / (1 + 1 / signal_over_noise.clip(min=_TINY))
        smooth = shape * np.average(measured / shape, weights=trust)
        return smooth + trust * (measured - smooth), trust / precision

    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None:
        x, data = float(self.x[-1, 0]), self.from_size(first)
        terms = data.corrections(law, corrected)
        unknowns = 1 + terms.shape[1]
        if data.sizes.size <= unknowns:
            return None
        hazard, root = np.full(data.sizes.size, law.hazard), np.ones_like(data.hazard)
        count, small_steps = data.reached, 0
        for round_ in range(MOST_ROUNDS):
            shift = x - self.x
            # Beyond |shift| √⟨S²⟩ = 1 the weights have degraded.
            count = data.reached if round_ < FREE_ROUNDS else count
            count = np.where(shift**2 * data.score_variance <= 1, count, 0)
            if count.sum(0)[unknowns] * law.hazard < FEWEST_EXPECTED:
                return None
            slope, slope_variance = data._slopes(count, hazard, root, law.sigma)
            if slope[0] >= 0:
                return None
            root = (1 - shift * slope / (LINEAR_ROOT * hazard)).clip(*_SCORED_ROOTS)
            extrapolated = hazard + (data.hazard - hazard * root**LINEAR_ROOT) / root ** (
                LINEAR_ROOT - 1
            )
            # Weights come from the fitted hazards: measured ones would favour low fluctuations.
            weight = count / (hazard * (1 - hazard) / root + count * shift**2 * slope_variance)
            total = weight.sum(0)
            pooled = (weight * extrapolated).sum(0) / total.clip(min=_TINY)
            fitted = least_squares(np.column_stack([-slope, terms]), pooled - law.hazard, total)
            solution = fitted.coefficients
            x += float(solution[0])
            hazard = law.fitted_hazard(terms @ solution[1:])
            std_error = math.sqrt(fitted.covariance[0, 0])
            small_steps = small_steps + 1 if abs(solution[0]) < std_error / STEPS_PER_ERROR else 0
            if small_steps == _SETTLED_STEPS:
                break
        if not abs(solution[0]) <= std_error or x >= self.control.highest:
            return None
        used = data.sizes[total > 0].astype(int).tolist()
        amplitude = float(np.mean(slope / data.sizes**law.sigma))
        return SizeFit(x, std_error, used[0], 2 * used[-1], pooled[0], fitted.goodness(), amplitude)


@dataclass(frozen=True)
class _Surface:
    """A fitted hazard over (ensemble, size), of the form critical (1 + change/root)^root.

    The change is (level + slope · offset) size^sigma / critical.
    """

    law: Law
    offset: Floats  # of each ensemble's x from the middle of the last pair
    shape: Floats  # size^sigma
    terms: Floats
    coefficients: Floats  # the level, the slope, and one for each of the terms

    @property
    def critical(self) -> Floats:
        fitted = self.law.hazard + self.terms @ self.coefficients[2:]
        return fitted.clip(self.law.hazard / 2, LARGEST_HAZARD)

    @property
    def change(self) -> Floats:
        level, slope = self.coefficients[:2]
        return np.asarray((level + slope * self.offset) * self.shape / self.critical)

    def linearised(self) -> tuple[Floats, Floats]:
        """Return the hazard, and its derivatives by the coefficients along a last axis."""
        base = (1 + self.change / self.law.root).clip(*_PAIRED_ROOTS)
        steepness = base ** (self.law.root - 1)
        by_level, by_critical = steepness * self.shape, steepness * (base - self.change)
        by_line = np.stack([by_level, by_level * self.offset], axis=-1)
        derivatives = np.concatenate([by_line, by_critical[..., None] * self.terms], axis=-1)
        return (self.critical * steepness * base).clip(max=_HIGHEST_HAZARD), derivatives


@dataclass(frozen=True)
class PairedHazards(Hazards):
    """The hazards of a search without scores, whose last two ensembles are a pair."""

    @classmethod
    def of(cls, raw: xr.Dataset, control: Control) -> "PairedHazards":
        return cls(control, *counted(raw, control))

    def _usable(self, surface: _Surface, round_: int) -> Floats:
        """Say which hazards lie near enough to the transition. At first only the last pair does."""
        level, slope = surface.coefficients[:2]
        if round_ < _FIRST_ROUNDS:
            return np.asarray(np.arange(len(self.x))[:, None] >= len(self.x) - 2)
        is_linear = abs(level + slope * surface.offset) <= 2 * WIDEST_STEP * abs(slope)
        return np.asarray(is_linear & (abs(surface.change) <= _LARGEST_CHANGE))

    def _fit(self, law: Law, first: float, corrected: bool) -> SizeFit | None:
        data, middle = self.from_size(first), float(self.x[-2:].mean())
        terms = data.corrections(law, corrected)
        if data.sizes.size <= 1 + terms.shape[1]:
            return None
        coefficients, count = np.zeros(2 + terms.shape[1]), data.reached
        for round_ in range(MOST_ROUNDS):
            surface = _Surface(law, self.x - middle, data.sizes**law.sigma, terms, coefficients)
            if round_ < _FIRST_ROUNDS + FREE_ROUNDS:
                count = data.reached
            count = count * data._usable(surface, round_)
            if count.sum(0)[1 + terms.shape[1]] * law.hazard < FEWEST_EXPECTED:
                return None
            hazard, derivatives = surface.linearised()
            # Weights come from the fitted hazards: measured ones would favour low fluctuations.
            weight = count / (hazard * (1 - hazard)) * (count * hazard >= 1)
            design = derivatives.reshape(weight.size, -1)
            step = least_squares(design, (data.hazard - hazard).ravel(), weight.ravel())
            coefficients = coefficients + step.coefficients
            errors = np.sqrt(np.diag(step.covariance))
            if round_ > FREE_ROUNDS and (abs(step.coefficients) <= errors / STEPS_PER_ERROR).all():
                break
        level, slope = coefficients[:2]
        dropped = ((data.reached > 0) & (count == 0))[-2:].sum(axis=1)
        if dropped.min() > _MOST_DROPPED:
            return None
        if not (abs(step.coefficients) <= errors).all() or abs(slope) <= _CLEAR_SLOPE * errors[1]:
            return None
        gradient = np.array([1, -level / slope]) / slope
        std_error = math.sqrt(gradient @ step.covariance[:2, :2] @ gradient)
        used = data.sizes[weight.sum(0) > 0].astype(int).tolist()
        x, sizes = float(middle - level / slope), (used[0], 2 * used[-1])
        is_near = bool(dropped.max() <= _MOST_DROPPED)
        return SizeFit(
            x, std_error, *sizes, surface.critical.max(), step.goodness(), slope, is_near
        )
