"""The one solver of least squares, and the test of whether a fit describes its data."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load when first used
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
# Of the residuals. The jackknife has too few groups to give the covariance of many more.
_MOST_DIRECTIONS = 4
_ALLOWED_DEVIATIONS = 4  # of χ² from its mean; with a margin of 2 a right form fails once in 500
_TINY = 1e-300


@dataclass(frozen=True)
class Goodness:
    """The χ² of a fit, and its degrees of freedom."""

    chi2: float
    freedom: int

    def __add__(self, other: "Goodness") -> "Goodness":
        return Goodness(self.chi2 + other.chi2, self.freedom + other.freedom)

    def __str__(self) -> str:
        return f"chi-squared {self.chi2:.1f} on {self.freedom}"

    @property
    def holds(self) -> bool:
        """Say whether the fit describes its data. A right form fails about one time in 500."""
        limit = self.freedom + 2 + _ALLOWED_DEVIATIONS * math.sqrt(2 * self.freedom)
        return self.freedom > 0 and self.chi2 < limit


@dataclass(frozen=True)
class Solution:
    """Many fits at once, over any leading axes. The covariance and χ² take the weights for
    inverse variances. Where they are only rough, use the replicas of the jackknife instead."""

    coefficients: Floats  # over (..., term)
    covariance: Floats  # over (..., term, term)
    chi2: Floats
    freedom: NDArray[np.intp]
    design: Floats  # this and the residuals are weighted
    residuals: Floats

    def goodness(self) -> Goodness:
        """Return the goodness of a single fit to data whose variances are known."""
        return Goodness(float(self.chi2), int(self.freedom))

    def resampled_goodness(self) -> Goodness:
        """Return the goodness of fits whose last leading axis holds the jackknife's replicas.
        Any axes before it hold fits to independent data."""
        fits = np.ndindex(self.residuals.shape[:-2])
        each = (_hotelling(self.design[index][0], self.residuals[index]) for index in fits)
        return sum(each, Goodness(0.0, 0))


def least_squares(design: ArrayLike, values: ArrayLike, weights: ArrayLike = 1.0) -> Solution:
    """Fit `values` over (..., row) with the columns of `design` over (..., row, term).
    A fit to data that are not all finite gives NaN."""
    values, design = np.asarray(values, float), np.asarray(design, float)
    roots = np.sqrt(weights) * np.ones(values.shape[-1])
    values, design = values * roots, design * roots[..., None]
    usable = np.isfinite(design).all(axis=(-2, -1))[..., None, None]
    finite = np.where(usable, design, 0)
    # Terms may differ by many orders of magnitude, which would hide the small ones from pinv.
    scale = np.linalg.norm(finite, axis=-2, keepdims=True).clip(min=_TINY)
    inverse = np.where(usable, np.linalg.pinv(finite / scale) / scale.swapaxes(-1, -2), np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    coefficients = (inverse @ values[..., None])[..., 0]
    residuals = values - (design @ coefficients[..., None])[..., 0]
    return Solution(
        coefficients,
        inverse @ inverse.swapaxes(-1, -2),
        (residuals**2).sum(axis=-1),
        np.maximum((roots > 0).sum(axis=-1) - design.shape[-1], 0),
        np.broadcast_to(design, (*residuals.shape, design.shape[-1])),
        residuals,
    )


def fit_polynomial(values: Floats, x: Floats, degree: int) -> Solution:
    """Fit along the last axis. The coefficients are those of rising powers of x."""
    return least_squares(np.vander(x, degree + 1, increasing=True), values)


def slope_of(values: Floats, x: Floats) -> Floats:
    """Return the slope of a straight line along the last axis."""
    return fit_polynomial(values, x, 1).coefficients[..., 1]


def _smooth_directions(design: Floats, count: int) -> Floats:
    """Return the slowest waves along the rows that the fit's terms cannot follow. A wrong form
    shows in these, and noise spreads over all."""
    rows, terms = design.shape
    waves = np.cos(np.pi * np.outer((np.arange(rows) + 0.5) / rows, terms + np.arange(count)))
    return np.linalg.qr(np.column_stack([design, waves])).Q[:, terms:]


def _hotelling(design: Floats, residuals: Floats) -> Goodness:
    """Test the residuals against their own jackknife covariance, whatever the fit's weights were.
    The result is the χ² that is as likely as Hotelling's T²."""
    is_used = (design != 0).any(axis=1)
    design, residuals = design[is_used], residuals[:, is_used]
    freedom = min(design.shape[0] - design.shape[1], _MOST_DIRECTIONS)
    if freedom <= 0:
        return Goodness(0.0, 0)
    if not np.isfinite(residuals).all():
        return Goodness(math.nan, freedom)
    projected = residuals @ _smooth_directions(design, freedom)
    whole, partial = projected[0], projected[1:]
    groups = len(partial)
    covariance = np.atleast_2d(np.cov(partial.T, ddof=0)) * (groups - 1)
    t_squared = float(whole @ np.linalg.pinv(covariance, hermitian=True) @ whole)
    ratio = t_squared * (groups - freedom) / (freedom * (groups - 1))
    chance = max(scipy.special.fdtrc(freedom, groups - freedom, max(ratio, 0)), _TINY)
    return Goodness(float(scipy.special.chdtri(freedom, chance)), freedom)
