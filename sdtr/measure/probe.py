"""What both kinds of search keep track of: the cost so far, and what is known of w_c."""

import math
from dataclasses import dataclass, field, replace

import xarray as xr

from sdtr.analysis.threshold import Threshold
from sdtr.engines.cost import conversions, nominal_seconds
from sdtr.engines.experiment import EngineName
from sdtr.engines.tally import SUMS
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.critical_point import CriticalPoint, Search, Status
from sdtr.measure.units import rounded
from sdtr.model import Model
from sdtr.model.control import EmissionRate


class OutOfBudgetError(Exception):
    pass


def seconds_of(ensemble: Ensemble) -> float:
    """Nominal, so that a budget decides alike on every machine."""
    return nominal_seconds(ensemble.experiment, ensemble.total("work"))


def _conversions(ensemble: Ensemble) -> int:
    experiment = ensemble.experiment
    if experiment.engine_name == "events":
        return conversions(experiment, ensemble.total("work"), ensemble.count)
    # The lattice engine does not count them, but a known share of them ends in R.
    removed = ensemble.tally["sums"][:, -1, SUMS.index("removed")].sum()
    return round(float(removed) / experiment.model.removal_probability)


@dataclass
class Prober:
    model: Model
    search: Search
    engine: EngineName
    low: float = 0.0
    high: float | None = None
    t_max: float = 0.0
    best: Threshold | None = None
    raw: xr.Dataset = field(default_factory=xr.Dataset)  # the data behind `best`
    held: dict[str, Ensemble] = field(default_factory=dict)

    def model_at(self, x: float, resolution: float) -> Model:
        """At a round w that is within `resolution` of x."""
        control = EmissionRate(self.model)
        w = control.value_at(x)
        return self.model.replace(w=rounded(w, w - control.value_at(x - resolution)))

    @property
    def seconds_left(self) -> float:
        return self.search.budget - sum(map(seconds_of, self.held.values()))

    def run(self, requests: list[Request]) -> Plan[list[Ensemble]]:
        ensembles: list[Ensemble] = yield requests
        self.held |= {ensemble.experiment.key: ensemble for ensemble in ensembles}
        return ensembles

    def keep(self, found: Threshold, raw: xr.Dataset) -> float:
        """Take this as the best estimate. Returns its error over the tolerance, which a fit that
        does not describe its data never meets."""
        self.best, self.raw = found, raw
        if not (found.goodness and found.goodness.holds):
            return math.inf
        return found.w_c_se / (self.search.tolerance or self.search.relative_tolerance * found.w_c)

    def report(self, status: Status, message: str = "") -> CriticalPoint:
        point = CriticalPoint(
            status,
            None,
            None,
            (self.low, self.high),
            message,
            realizations=sum(ensemble.count for ensemble in self.held.values()),
            t_max=self.t_max,
            events=sum(map(_conversions, self.held.values())),
        )
        if self.best is None:
            return point
        w_c, error = self.best.w_c, self.best.w_c_se
        return replace(
            point,
            w_c=w_c,
            w_c_se=error,
            bracket=(max(0.0, w_c - 3 * error), w_c + 3 * error),
            message=message or self.best.message,
            method=self.best.method,
        )
