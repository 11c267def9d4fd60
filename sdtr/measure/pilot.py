"""Ensembles around w_c that are as large as an error to reach asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.limits import feels_the_edge
from sdtr.analysis.points import stack
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.reweighting import score_sums
from sdtr.analysis.status import DeclinedError
from sdtr.engines.experiment import Experiment
from sdtr.engines.tally import GROUPS
from sdtr.errors import InputError
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure import prices
from sdtr.measure.critical_point import CriticalPoint, search_variables
from sdtr.measure.ensembles import raw_ensemble
from sdtr.measure.probe import seconds_of
from sdtr.measure.search import Search, search_plan
from sdtr.measure.settings import Precision, Sample
from sdtr.measure.units import rounded
from sdtr.model import Model
from sdtr.schema import Positive
from sdtr.theory.crossover import crossover_time, reach, response

_PILOT = 2 * GROUPS
_PILOT_SURVIVORS = 64  # at each w
_USUAL_GENERATIONS = 200
_ERROR_POWER = 2.6  # errors fall as this root of the sample, since fits start later as it grows
_AIM, _LARGEST_STEP = 1.07, 1.5  # by which one more round is to cut an error
_OWN_SHARE = 0.9  # of an error; if less remains with an exact w_c, the search goes on too
_SLACK = 1.4  # by which the error of w_c may exceed its share before the search goes on


class AtCritical(Precision):
    generations: Positive = _USUAL_GENERATIONS  # times the reach of the signal
    t_max: Positive | None = None  # wins over `generations`
    tolerance: Positive = 0.02
    realizations: Sample | None = None  # at each w; wins over `tolerance`

    def duration(self, model: Model) -> float:
        time = self.generations * crossover_time(model)
        return self.t_max or rounded(time, time / 10)

    def survivors(self, model: Model, points: int, at_one_percent: float) -> float:
        """The number at t_max, over all w, that should meet the tolerance."""
        if self.realizations:
            return points * self.realizations * _rough_survival(model)
        shortness = _USUAL_GENERATIONS * crossover_time(model) / self.duration(model)
        return float(at_one_percent * (0.01 / self.tolerance) ** _ERROR_POWER * shortness**1.6)

    def price(self, model: Model, points: int, at_one_percent: float) -> float:
        model = model.replace(w=model.w or 1)
        if not model.decay or not model.removal_probability:
            return 0.0
        each = prices.critical_survivor(model, self.duration(model))
        seconds = self.survivors(model, points, at_one_percent) * each
        if self.realizations:
            return seconds
        wanted = rate_change(model, self.duration(model), self.tolerance)
        searches_on = self.relative_tolerance * model.w > _SLACK * wanted  # for about as long
        return min(seconds, self.budget) * (1 + searches_on)


def _rough_survival(model: Model) -> float:
    return 0.01 if model.uniform_signal else 0.6 / math.sqrt(reach(model))


def rate_change(model: Model, t_max: float, change: float) -> float:
    """Roughly the step from the model's w that changes ln n(t_max) by this much."""
    return model.w * min(0.2, change / response(model, t_max) / (1 - model.emission_chance))


def _searched_on(
    model: Model, near: CriticalPoint, error: float, placement: AtCritical, seed: int
) -> Plan[CriticalPoint]:
    """Go on with a search that has converged, until w_c has this error."""
    if near.status != "converged" or near.w_c_se is None:
        return near
    search = Search(tolerance=rounded(error, error / 10), budget=placement.budget, seed=seed)
    sharper, _ = yield from search_plan(model, search)
    return sharper if sharper.w_c_se and sharper.w_c_se < near.w_c_se else near


def sharpened(
    model: Model, near: CriticalPoint, placement: AtCritical, seed: int, change: float
) -> Plan[CriticalPoint]:
    """The search goes on if the error of w_c changes ln n(t_max) by well over `change`."""
    assert near.w_c_se is not None
    rough = model.replace(w=near.w_c)
    least = 2 * _PILOT_SURVIVORS * prices.critical_survivor(rough, placement.duration(rough))
    if not placement.realizations and least > placement.budget:
        raise InputError(
            f"runs to t = {placement.duration(rough):g} need a budget of about {math.ceil(least)} "
            "CPU seconds or more: raise it, or lower generations"
        )
    wanted = rate_change(rough, placement.duration(rough), change)
    if placement.realizations or near.w_c_se <= _SLACK * wanted:
        return near
    return (yield from _searched_on(model, near, wanted, placement, seed))


def _raw(ensemble: Ensemble) -> xr.Dataset:
    raw = raw_ensemble(ensemble)
    if ensemble.experiment.scores:
        raw.update(score_sums(ensemble.experiment, ensemble.tally))
    return raw


def _error_of(analysis: Analysis[Any], raw: xr.Dataset, model: Model) -> float:
    """Return the error that the tolerance bounds, or NaN if more work would not mend the fit."""
    if feels_the_edge(raw, model).any():
        return math.nan
    try:
        with np.errstate(all="ignore"):
            found = analysis.estimate(raw, model, analysis.settings()).estimates
    except DeclinedError:
        return math.nan
    return float(found[f"{analysis.held_to_tolerance}_se"])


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

    def raw(self, near: CriticalPoint) -> xr.Dataset:
        rates = [experiment.model.w for experiment in self.experiments]
        raw = stack([_raw(each) for each in self.ensembles], {"w": rates})
        return raw.assign(search_variables(near)).assign(shortfall=self.shortfall)


def ensembles_around(
    near: CriticalPoint,
    experiments: Sequence[Experiment],
    placement: AtCritical,
    survivors: float,
    analysis: Analysis[Any],
) -> Plan[xr.Dataset]:
    """Grow a pilot until it tells how many survive, and then to the number of `survivors`.
    While the analysis still misses the tolerance, the ensembles grow, and the search goes on
    if the error of w_c matters."""
    sample = _Sample(experiments, placement.budget)
    yield from sample.run(placement.realizations or _PILOT)
    if placement.realizations:
        return sample.raw(near)
    while sample.survivors < _PILOT_SURVIVORS * len(experiments) and not sample.shortfall:
        yield from sample.grow(4.0)
    if not sample.shortfall:
        yield from sample.grow(survivors / sample.survivors)
    model, seed = experiments[0].model, experiments[0].seed
    while not sample.shortfall:
        raw = sample.raw(near)
        error = _error_of(analysis, raw, model)
        if not error > placement.tolerance:
            break
        # Rounded, so that the last digits of a machine's fit do not change the plan.
        step = min(round(_AIM * error / placement.tolerance, 1), _LARGEST_STEP)
        if _error_of(analysis, raw.assign(search_w_c_se=0.0), model) < _OWN_SHARE * error:
            near = yield from _searched_on(model, near, (near.w_c_se or 0) / step, placement, seed)
        yield from sample.grow(step**_ERROR_POWER)
    return sample.raw(near)
