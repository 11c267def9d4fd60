"""The estimates of one point as they come in, and the joining of two that measure the same."""

from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np
import xarray as xr

from sdtr.analysis.fits import with_goodness
from sdtr.analysis.resampling import error, with_errors
from sdtr.analysis.solver import Goodness
from sdtr.analysis.status import Doubt

Replicas = dict[str, xr.DataArray]


def _best_mean(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """Return the estimate between these two that has the least variance, given their covariance."""
    apart = float(error(first - second)) ** 2
    share = (1 + float(error(first) ** 2 - error(second) ** 2) / apart) / 2
    return first + min(max(share, 0.0), 1.0) * (second - first)


@dataclass
class Results:
    """What has been measured so far, which is kept even if the rest is declined."""

    replicas: Replicas = field(default_factory=dict)
    fits: dict[str, Goodness] = field(default_factory=dict)
    plain: dict[str, object] = field(default_factory=dict)  # what has no error
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, replicas: xr.DataArray, goodness: Goodness) -> None:
        self.replicas[name], self.fits[name] = replicas, goodness

    def combine(self, name: str, power: int = 1) -> None:
        """Add the best mean of the estimates from sizes and from curves, as far as they exist.
        It is taken of the `power` of the estimate that the fits measure, whose errors are even."""
        parts = [each for each in (f"sizes_{name}", f"curves_{name}") if each in self.replicas]
        if parts:
            mean = reduce(_best_mean, (self.replicas[each] ** power for each in parts))
            self.add(name, mean ** (1 / power), reduce(add, (self.fits[each] for each in parts)))

    @property
    def has_all_errors(self) -> bool:
        return all(np.isfinite(error(each)).all() for each in self.replicas.values())

    def dataset(self) -> xr.Dataset:
        measured = xr.Dataset(with_errors(**self.replicas) | with_goodness(**self.fits))
        return measured.assign(self.plain)
