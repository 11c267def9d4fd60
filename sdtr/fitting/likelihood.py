"""The noise of the measurements, and a smooth surrogate for the model's means."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from sdtr.engines.tally import GROUPS
from sdtr.fitting.measurements import Row
from sdtr.stats.least_squares import Floats

# A combination of rows with less variance than this only repeats the others, as S + T + D + R does.
_LEAST_EIGENVALUE = 0.01
_POISSON_BEND = 1.26  # gives the mean of Anscombe's root its true slope at zero
_HIGHEST_DEGREE = 5
_POINTS_PER_COEFFICIENT = 1.8  # the fewest with which a higher degree is tried
_MOST_LEVERAGE = 4  # beyond this the surrogate is an extrapolation, and is not believed
_FAR_MISFIT = 0.01  # far from the data, a tenth of the distance is accuracy enough


@dataclass(frozen=True)
class Point:
    """The simulated means of all rows at one place in the unit cube of the logarithms."""

    place: Floats
    count: int
    means: Floats
    deviations: Floats  # see means_and_deviations
    is_cut_short: bool
    seconds: float


def _same_realizations(rows: Sequence[Row]) -> Floats:
    """Return the share of their realizations that two rows have in common. A row that repeats
    another is a new sample."""
    seen, samples = Counter[str](), []
    for row in rows:
        seen[quantity := repr((row.conditions, row.sample, row.observable, row.at))] += 1
        samples.append(repr((row.conditions, row.sample, seen[quantity])))
    counts = np.array([row.replicates or np.nan for row in rows])
    share = np.nan_to_num(np.sqrt(counts / counts[:, None]), nan=1)
    return np.asarray(np.equal.outer(samples, samples) * np.minimum(share, share.T))


class Noise:
    """The scale on which each row's noise is nearly normal, with its size and correlations there.

    A mean of replicates that cannot be negative is taken for a multiple of a Poisson number, and
    is put on Anscombe's scale. Its variance then follows its mean as the rates change.
    """

    def __init__(self, rows: Sequence[Row], points: Sequence[Point]) -> None:
        values, se, replicates = np.array([(r.value, r.se, r.replicates) for r in rows]).T
        means, stacked = (
            np.array([p.means for p in points]),
            np.vstack([p.deviations for p in points]),
        )
        covariance = stacked.T @ stacked / len(points)
        variance, mean = covariance.diagonal().copy(), means.mean(0)
        variance[variance <= 1e-20 * mean**2] = 0  # the rounding of a constant
        self.freedom = sum(min(GROUPS, point.count) - 1 for point in points)
        # A row that no realization has moved counts as one such surprise among them all.
        surprise = (values - mean) ** 2 / sum(point.count for point in points)
        surprise[np.isclose(values, mean, rtol=1e-3)] = np.inf
        own = np.where(variance > 0, variance, surprise) / np.maximum(replicates, 1)
        self.error = np.where(se > 0, se, np.sqrt(own))
        self.replicates = max(1.0, float(np.mean(variance / self.error**2)))
        every = np.vstack([means, values])
        self._is_count = (se == 0) & (variance > 0) & (every.min(0) >= 0) & (mean > 0)
        self._is_flipped = self._is_count & (every.max(0) <= 1) & (mean > 0.5) & (mean < 1)
        with np.errstate(all="ignore"):
            self._unit = np.where(self._is_count, own / self._flipped(mean), self.error)
        spread = np.sqrt(np.where(variance > 0, variance, np.inf)) * (1 - 2 * self._is_flipped)
        same = _same_realizations(rows)
        correlation = covariance / np.outer(spread, spread) * same
        np.fill_diagonal(correlation, np.isfinite(self.error))
        sizes, modes = scipy.linalg.eigh(correlation, subset_by_value=(_LEAST_EIGENVALUE, np.inf))
        self.largest_sample = int((same > 0).sum(0).max())
        # Hartlap's factor keeps the inverse of an estimated covariance from being too large.
        hartlap = max(0.1, 1 - (self.largest_sample + 1) / self.freedom)
        self._whitening = modes * np.sqrt(hartlap / sizes)
        self.measured = self._scaled(values, 3 / 8)

    def _flipped(self, values: Floats) -> Floats:
        """Count a fraction near 1 by what it lacks."""
        return np.where(self._is_flipped, 1 - values, values)

    def _scaled(self, values: Floats, shift: Floats | float) -> Floats:
        units = self._flipped(values) / self._unit
        return np.asarray(np.where(self._is_count, 2 * np.sqrt(units.clip(0) + shift), units))

    def _shift(self, means: Floats) -> Floats:
        counts = np.maximum(self._flipped(means) / self._unit, 0)
        return np.asarray(1 / 8 + np.exp(-_POISSON_BEND * counts) / 4)

    def expected(self, means: Floats) -> Floats:
        """Return the expected measurements, on the scale whose noise has unit variance."""
        return self._scaled(means, self._shift(means))

    def values(self, scaled: Floats, shift: Floats | float = 3 / 8) -> Floats:
        """Return the measurements for which these numbers on that scale stand."""
        units = np.where(self._is_count, np.maximum(scaled.clip(0) ** 2 / 4 - shift, 0), scaled)
        return self._flipped(units * np.nan_to_num(self._unit, posinf=0))

    def means(self, expected: Floats) -> Floats:
        """Return the inverse of `expected`, by iteration."""
        means = self.values(expected)
        for _ in range(8):
            means = self.values(expected, self._shift(means))
        return means

    def residuals(self, expected: Floats) -> Floats:
        """Return independent residuals of unit variance, whose squares add to χ²."""
        return np.asarray((self.measured - expected) @ self._whitening)

    def chi2(self, means: Floats) -> Floats:
        return np.asarray(np.square(self.residuals(self.expected(means))).sum(-1))


class Surrogate:
    """A polynomial in the logarithms of the rates. Its degree is chosen by cross-validation."""

    def __init__(self, points: Sequence[Point], noise: Noise) -> None:
        places, means = np.array([p.place for p in points]), np.array([p.means for p in points])
        self.noise, self._centre = noise, places.mean(0)
        _, sizes, axes = np.linalg.svd(places - self._centre, full_matrices=False)
        self._axes = axes.T / sizes * math.sqrt(len(points))
        chi2, counts = noise.chi2(means), np.array([point.count for point in points])
        self._variances = noise.replicates / counts + _FAR_MISFIT * (chi2 - chi2.min())
        expected, rates = noise.expected(means), places.shape[1]
        degrees = range(2, _HIGHEST_DEGREE + 1)
        most = max(math.comb(rates + 2, 2), len(points) / _POINTS_PER_COEFFICIENT)
        affordable = [each for each in degrees if math.comb(rates + each, each) <= most]
        self._fit(places, expected, min(affordable, key=lambda n: self._fit(places, expected, n)))

    def _terms(self, places: Floats) -> Floats:
        factors = np.column_stack([np.ones(len(places)), (places - self._centre) @ self._axes])
        return np.asarray(factors[:, self._factors].prod(-1))

    def _fit(self, places: Floats, expected: Floats, degree: int) -> float:
        """Fit by weighted least squares, and return the leave-one-out error."""
        factors = itertools.combinations_with_replacement(range(places.shape[1] + 1), degree)
        self._factors, weights = np.array([*factors]), self._variances[:, None] ** -0.5
        terms = self._terms(places)
        inverse = scipy.linalg.pinv(terms * weights)
        self._coefficients = inverse @ (expected * weights)
        self._covariance = inverse @ inverse.T
        fitted = self.noise.residuals(terms @ self._coefficients)
        misses = (self.noise.residuals(expected) - fitted) * weights
        leverage = (terms * weights * inverse.T).sum(1, keepdims=True)
        # Only errors in the directions in which the rates move the means shift the posterior.
        moved = np.linalg.svd(fitted - fitted.mean(0), full_matrices=False)[2]
        self._directions = moved[: places.shape[1]].T
        self._scatter = np.square(misses @ self._directions).mean() / (1 - leverage.mean())
        return float(np.square(misses / (1 - leverage).clip(1e-3)).sum())

    def _variance(self, terms: Floats) -> Floats:
        return np.asarray((terms @ self._covariance * terms).sum(1))

    def expected(self, places: Floats) -> Floats:
        return np.asarray(self._terms(places) @ self._coefficients)

    def chi2(self, places: Floats) -> Floats:
        """Return χ², which is infinite outside the bounds and far from all simulated points."""
        terms = self._terms(places)
        is_known = self._variance(terms) < _MOST_LEVERAGE * self._variances.max()
        is_known &= (abs(places - 0.5) <= 0.5).all(1)
        chi2 = np.square(self.noise.residuals(terms @ self._coefficients)).sum(1)
        return np.where(is_known, chi2, np.inf)

    def error(self, places: Floats) -> float:
        """Return the surrogate's own standard error there, in units of the data's."""
        return math.sqrt(self._scatter * self._variance(self._terms(places)).mean())

    def misfit(self, fresh: Sequence[Point]) -> float:
        """Return how far it misses new simulations beyond their noise, in units of the data's."""
        places, means = np.array([p.place for p in fresh]), np.array([p.means for p in fresh])
        simulated, predicted = self.noise.expected(means), self.expected(places)
        misses = self.noise.residuals(simulated) - self.noise.residuals(predicted)
        noise = self.noise.replicates / fresh[0].count
        return math.sqrt(max(0, np.square(misses @ self._directions).mean() - noise))
