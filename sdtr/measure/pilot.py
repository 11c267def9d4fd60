"""Time curves around w_c, beside the search's clusters, as an error to reach asks for them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.limits import reaches_the_edge
from sdtr.analysis.points import stack
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.reweighting import score_sums
from sdtr.analysis.status import DeclinedError, Findings
from sdtr.engines.experiment import Experiment
from sdtr.engines.tally import GROUPS
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.at_critical import ERROR_POWER, PILOT_SURVIVORS, Aim, AtCritical, Searched
from sdtr.measure.critical_point import CriticalPoint, search_variables
from sdtr.measure.ensembles import raw_ensemble
from sdtr.measure.search_state import seconds_of
from sdtr.measure.sharpen import continue_search
from sdtr.model import Model

_PILOT, _PILOT_GROWTH = 2 * GROUPS, 4.0  # realizations at each w, until enough survive
_AIM, _LARGEST_STEP = 1.07, 1.5  # by which one more round is to cut an error
_GROWTH_FOR_A_FIT, _MOST_FOR_A_FIT = 1.6, 4  # where the curvature cannot yet be located
_OWN_SHARE = 0.9  # of an error; if less remains with an exact w_c, the search goes on too


def _raw(ensemble: Ensemble) -> xr.Dataset:
    raw = raw_ensemble(ensemble)
    if ensemble.experiment.scores:
        raw.update(score_sums(ensemble.experiment, ensemble.tally))
    return raw


def _fitted(analysis: Analysis[Any], raw: xr.Dataset, model: Model) -> Findings:
    """Return the analysis as it stands, with NaN if more work would not mend it."""
    with suppress(DeclinedError), np.errstate(all="ignore"):
        if not reaches_the_edge(raw, model).any():
            return analysis.estimate(raw, model, analysis.settings())
    return Findings(xr.Dataset({f"{analysis.held_to_tolerance}_se": math.nan}))


def _error_in(findings: Findings, analysis: Analysis[Any]) -> float:
    return float(findings.estimates[f"{analysis.held_to_tolerance}_se"])


def _rests_on_w_c(analysis: Analysis[Any], raw: xr.Dataset, model: Model, error: float) -> bool:
    at_exact_w_c = _fitted(analysis, raw.assign(search_w_c_se=0.0), model)
    return _error_in(at_exact_w_c, analysis) < _OWN_SHARE * error


def _lacks_data(findings: Findings) -> bool:
    return any(doubt.status in ("too_little_data", "misses_w_c") for doubt in findings.doubts)


@dataclass
class _Sample:
    """The ensembles at all values of w, which grow together within the budget."""

    experiments: Sequence[Experiment]
    budget: float
    ensembles: Sequence[Ensemble] = ()
    shortfall: str = ""

    @property
    def survivors(self) -> int:
        return sum(int(each.tally["sums"][:, -1, 0].sum()) for each in self.ensembles)

    def run(self, count: int) -> Plan[None]:
        self.ensembles = yield [Request(experiment, count) for experiment in self.experiments]

    def grow(self, growth: float) -> Plan[None]:
        seconds = sum(map(seconds_of, self.ensembles))
        if growth * seconds > self.budget:
            growth = self.budget / seconds
            self.shortfall = f"the budget of {self.budget:g} CPU seconds ended the runs early"
        count = self.ensembles[0].count
        yield from self.run(max(count, GROUPS * math.ceil(count * growth / GROUPS)))

    def raw(self, near: CriticalPoint, clusters: xr.Dataset) -> xr.Dataset:
        rates = [experiment.model.w for experiment in self.experiments]
        raw = stack([_raw(each) for each in self.ensembles], {"w": rates})
        return raw.merge(clusters).assign(search_variables(near)).assign(shortfall=self.shortfall)


def ensembles_around(
    searched: Searched, experiments: Sequence[Experiment], placement: AtCritical, aim: Aim
) -> Plan[xr.Dataset]:
    """Grow a pilot until it tells how many survive, and then to the number that should be needed.
    While the analysis still misses the tolerance, the ensembles grow on."""
    (near, clusters), sample = searched, _Sample(experiments, placement.budget)
    model, seed = experiments[0].model, experiments[0].seed
    yield from sample.run(placement.realizations or _PILOT)
    if placement.realizations:
        return sample.raw(near, clusters)
    while sample.survivors < PILOT_SURVIVORS * len(experiments) and not sample.shortfall:
        yield from sample.grow(_PILOT_GROWTH)
    if not sample.shortfall:
        survivors = placement.survivors(model, aim, len(experiments), bool(clusters))
        asked = (placement.curve_realizations or 0) / sample.ensembles[0].count
        yield from sample.grow(asked or survivors / sample.survivors)
    enough = _MOST_FOR_A_FIT * sample.survivors
    while not sample.shortfall:
        findings = _fitted(aim.analysis, raw := sample.raw(near, clusters), model)
        if (error := _error_in(findings, aim.analysis)) > placement.tolerance:
            # Rounded, so that the last digits of a machine's fit do not change the plan.
            step = min(round(_AIM * error / placement.tolerance, 1), _LARGEST_STEP)
            if not clusters and _rests_on_w_c(aim.analysis, raw, model, error):
                wanted = (near.w_c_se or 0) / step
                near = yield from continue_search(model, near, wanted, placement.budget, seed)
            yield from sample.grow(step**ERROR_POWER)
        elif _lacks_data(findings) and sample.survivors < enough:
            yield from sample.grow(_GROWTH_FOR_A_FIT)
        else:
            break
    return sample.raw(near, clusters)
