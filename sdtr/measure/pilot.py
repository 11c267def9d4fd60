"""Ensembles around w_c that are as large as an error to reach asks for."""

import math
from collections.abc import Sequence

import xarray as xr

from sdtr.analysis.points import stack
from sdtr.analysis.reweighting import score_sums
from sdtr.engines.cost import WORK_PER_SECOND, nominal_seconds
from sdtr.engines.experiment import Experiment
from sdtr.engines.tally import GROUPS
from sdtr.errors import InputError
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.ensembles import raw_ensemble
from sdtr.measure.search import Search, search_plan
from sdtr.measure.settings import Precision, Sample
from sdtr.measure.units import emission_chance, rounded
from sdtr.model import Model
from sdtr.schema import Positive
from sdtr.theory.crossover import crossover_time, reach, response

_PILOT = 2 * GROUPS
_PILOT_SURVIVORS = 64  # at each w
_USUAL_GENERATIONS = 200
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
        """The number at t_max, over all w, that meets the tolerance. Errors fall more slowly than
        its square root, since fits start later as it grows."""
        if self.realizations:
            return points * self.realizations * _rough_survival(model)
        shortness = _USUAL_GENERATIONS * crossover_time(model) / self.duration(model)
        return float(at_one_percent * (0.01 / self.tolerance) ** 2.6 * shortness**1.6)

    def seconds_per_survivor(self, model: Model) -> float:
        """Nominal and rough. The lattice engine takes a hundred times as long."""
        age = self.duration(model) / crossover_time(model)
        work = 800 * age if model.uniform_signal else 6 * reach(model) ** 2.8 * age**1.63
        return float(work * (1 if model.power == 1 else 100) / WORK_PER_SECOND)

    def rough_seconds(self, model: Model, points: int, at_one_percent: float) -> float:
        model = model.replace(w=model.w or 1)
        if not model.decay or not model.removal_probability:
            return 0.0
        seconds = self.survivors(model, points, at_one_percent) * self.seconds_per_survivor(model)
        if self.realizations:
            return seconds
        wanted = rate_change(model, self.duration(model), self.tolerance)
        searches_on = self.relative_tolerance * model.w > _SLACK * wanted  # for about as long
        return min(seconds, self.budget) * (1 + searches_on)


def _rough_survival(model: Model) -> float:
    return 0.01 if model.uniform_signal else 0.6 / math.sqrt(reach(model))


def rate_change(model: Model, t_max: float, change: float) -> float:
    """Roughly the step from the model's w that changes ln n(t_max) by this much."""
    return model.w * min(0.2, change / response(model, t_max) / (1 - emission_chance(model)))


def sharpened(
    model: Model, near: CriticalPoint, placement: AtCritical, seed: int, change: float
) -> Plan[tuple[Model, xr.Dataset]]:
    """The model at w_c, and the search's variables. The search goes on if the error of w_c
    changes ln n(t_max) by well over `change`."""
    assert near.w_c_se is not None
    rough = model.replace(w=near.w_c)
    least = 2 * _PILOT_SURVIVORS * placement.seconds_per_survivor(rough)
    if not placement.realizations and least > placement.budget:
        raise InputError(
            f"runs to t = {placement.duration(rough):g} need a budget of about {math.ceil(least)} "
            "CPU seconds or more: raise it, or lower generations"
        )
    wanted = rate_change(rough, placement.duration(rough), change)
    if not placement.realizations and near.status == "converged" and near.w_c_se > _SLACK * wanted:
        search = Search(tolerance=rounded(wanted, wanted / 10), budget=placement.budget, seed=seed)
        sharper, _ = yield from search_plan(model, search)
        near = sharper if sharper.w_c_se and sharper.w_c_se < near.w_c_se else near
    found = {"search_w_c": near.w_c, "search_w_c_se": near.w_c_se, "search_message": near.message}
    return model.replace(w=near.w_c), xr.Dataset(found)


def _raw(ensemble: Ensemble) -> xr.Dataset:
    raw = raw_ensemble(ensemble)
    if ensemble.experiment.scores:
        raw.update(score_sums(ensemble.experiment, ensemble.tally))
    return raw


def ensembles_around(
    experiments: Sequence[Experiment], placement: AtCritical, survivors: float
) -> Plan[xr.Dataset]:
    """Over w. A pilot grows until it tells how many survive and what they cost."""
    count, is_last, shortfall = placement.realizations or _PILOT, bool(placement.realizations), ""
    while True:
        ensembles = yield [Request(experiment, count) for experiment in experiments]
        if is_last:
            break
        alive = sum(int(each.tally["sums"][:, -1, 0].sum()) for each in ensembles)
        seconds = sum(nominal_seconds(each.experiment, each.total("work")) for each in ensembles)
        is_last = alive >= _PILOT_SURVIVORS * len(experiments)
        growth = survivors / alive if is_last else 4.0
        if growth * seconds > placement.budget:
            growth, is_last = placement.budget / seconds, True
            shortfall = f"the budget of {placement.budget:g} CPU seconds ended the runs early"
        count = max(count, GROUPS * math.ceil(count * growth / GROUPS))
    rates = [experiment.model.w for experiment in experiments]
    return stack([_raw(each) for each in ensembles], {"w": rates}).assign(shortfall=shortfall)
