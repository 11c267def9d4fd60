"""Linear fits to labelled arrays: along one dimension, and for all the others at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sdtr.analysis.resampling import REPLICA
from sdtr.analysis.solver import Floats, Goodness, Solution, least_squares


@dataclass(frozen=True)
class Regression:
    """A solution, with the labels of the dimensions that were not fitted along."""

    solution: Solution
    labels: xr.DataArray

    @property
    def terms(self) -> list[xr.DataArray]:
        """The coefficient of each term."""
        columns = np.moveaxis(self.solution.coefficients, -1, 0)
        return [self.labels.copy(data=column) for column in columns]

    def goodness(self) -> Goodness:
        """Return the goodness of a fit to the jackknife's replicas."""
        assert self.labels.dims[-1] == REPLICA
        return self.solution.resampled_goodness()


def _ending_with(dim: str, array: xr.DataArray) -> xr.DataArray:
    return array.transpose(..., REPLICA, dim, missing_dims="ignore")


def _labels(values: xr.DataArray, dim: str) -> xr.DataArray:
    return values.isel({dim: 0}, drop=True).drop_attrs()


def regress(
    y: xr.DataArray, terms: Sequence[xr.DataArray], dim: str, weights: xr.DataArray | float = 1.0
) -> Regression:
    """Fit y with a constant, which comes first, and the terms."""
    arrays = xr.broadcast(y, xr.ones_like(y[dim], float) * weights, *terms)
    y, weights, *terms = (_ending_with(dim, array) for array in arrays)
    design = np.stack([np.ones(y.shape), *(term.values for term in terms)], axis=-1)
    return Regression(least_squares(design, y.values, weights.values), _labels(y, dim))


def fit_increments(
    values: xr.DataArray, terms: Sequence[Floats], steps: Floats, scatter: Floats | float = 0.0
) -> Regression:
    """Fit the increments of a curve over t, so that a constant drops out.

    The noise of such a curve is a random walk, whose `steps` have these variances, plus an
    independent `scatter` at each time. Both only weigh the data: errors come from the replicas.
    """
    values, difference = _ending_with("t", values), np.diff(np.eye(values.sizes["t"]), axis=0)
    covariance = np.diag(steps) + (difference * scatter) @ difference.T
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), difference)
    solution = least_squares(whitened @ np.transpose(terms), values.values @ whitened.T)
    return Regression(solution, _labels(values, "t"))


def with_goodness(**fits: Goodness) -> dict[str, float]:
    """Return the variables in which a dataset holds the goodness of each estimate."""
    variables: dict[str, float] = {}
    for name, fit in fits.items():
        variables |= {f"{name}_chi2": fit.chi2, f"{name}_dof": float(fit.freedom)}
    return variables


def goodness_in(point: xr.Dataset, name: str) -> Goodness | None:
    """Return the goodness of one point's estimate, or None if that comes from no fit."""
    if f"{name}_chi2" not in point or point[f"{name}_chi2"].isnull():
        return None
    return Goodness(float(point[f"{name}_chi2"]), int(point[f"{name}_dof"]))


def log(values: xr.DataArray) -> xr.DataArray:
    """The logarithm; NaN, without a warning, where there is none."""
    logarithm: xr.DataArray = xr.apply_ufunc(np.log, values.where(values > 0))
    return logarithm


def on_geometric_grid(curve: xr.DataArray, t_min: float, ratio: float) -> xr.DataArray:
    """ln(curve) at t_max, t_max/ratio, ... down to t_min, which a power law survives exactly."""
    t_max = float(curve.t[-1])
    steps = int(np.log(t_max / max(t_min, float(curve.t[0]))) / np.log(ratio) + 1e-9)
    times = t_max / ratio ** np.arange(steps, -1, -1)
    known = np.log(curve.t.values)
    position = np.interp(np.log(times), known, np.arange(known.size))
    below = xr.DataArray(np.minimum(position.astype(int), known.size - 2), {"t": times})
    values, share = log(curve).drop_vars("t"), position - below
    return values.isel(t=below) * (1 - share) + values.isel(t=below + 1) * share
