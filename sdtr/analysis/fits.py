"""Linear fits to labelled arrays: along one dimension, and for all the others at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sdtr.analysis.resampling import REPLICA
from sdtr.analysis.solver import Floats, Goodness, Solution, least_squares
from sdtr.engines.experiment import STEP_ROUNDING

ROUNDING = 1e-9  # the relative difference below which two times or errors count as equal


@dataclass(frozen=True)
class Regression:
    """A solution, with the labels of the dimensions that were not fitted along."""

    solution: Solution
    labels: xr.DataArray

    @property
    def terms(self) -> list[xr.DataArray]:
        """Return the coefficient of each term."""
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
    """Return the logarithm, or NaN without a warning where there is none."""
    logarithm: xr.DataArray = xr.apply_ufunc(np.log, values.where(values > 0))
    return logarithm


def last_steps(times: Floats, dt: float) -> Floats:
    """Return the times of the last steps completed, which are what samples at these times show."""
    return np.floor(times / dt * STEP_ROUNDING) * dt if dt else times


def geometric_grid(
    known: Floats, start: float, end: float, ratio: float
) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Return the times end, end/ratio, ... down to `start`, in rising order. With them come the
    position of the `known` time before each, and its share of the way to the next in ln t."""
    steps = int(np.log(end / max(start, known[0])) / np.log(ratio) + ROUNDING)
    times = end / ratio ** np.arange(steps, -1, -1)
    position = np.interp(np.log(times), np.log(known), np.arange(known.size))
    below = np.minimum(position.astype(int), known.size - 2)
    return times, below, position - below


def on_geometric_grid(curve: xr.DataArray, t_min: float, ratio: float) -> xr.DataArray:
    """Interpolate ln(curve) at times in equal ratios, which keeps a power law exact."""
    times, *places = geometric_grid(curve.t.values, t_min, float(curve.t[-1]), ratio)
    below, share = (xr.DataArray(each, {"t": times}) for each in places)
    values = log(curve).drop_vars("t")
    return values.isel(t=below) * (1 - share) + values.isel(t=below + 1) * share
