"""The search for what cluster sizes cannot serve: bracket the transition with short runs, then
close in with ever longer ones at three values of w. It moves in x = ln p."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sdtr.analysis.limits import feels_the_edge
from sdtr.analysis.points import stack
from sdtr.analysis.removal import Removals, fewest_generations, jackknife_error
from sdtr.analysis.status import DeclinedError
from sdtr.engines.cost import work_within
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure.critical_point import CriticalPoint
from sdtr.measure.ensembles import raw_ensemble
from sdtr.measure.probe import OutOfBudgetError, Prober, seconds_of
from sdtr.measure.units import generation_time, rounded
from sdtr.model import Model
from sdtr.model.control import EmissionRate

_SCOUTS = 32
_OUTSIZE = 100  # times a typical critical cluster
_BRACKET_REALIZATIONS = 96
_FIRST_STEP = 1.4  # in x, times the generations of a run
_FIRST_REALIZATIONS = 256
_GENERATIONS_TO_RULE_OUT = 60  # a transition
_LARGEST_NOISE = 0.25  # of the departure at one w
_SIGNAL_TO_NOISE = 3.0
_MOST_ROUNDS = 60


@dataclass
class _Trial:
    """Three ensembles, at x = centre - step, centre and centre + step."""

    centre: float
    generations: int
    step: float
    count: int = _FIRST_REALIZATIONS
    last_move: float = 0.0

    def move(self, steps: float) -> None:
        if steps * self.last_move < 0:  # w_c lies in between
            steps = math.copysign(self.last_move / 2, steps)
            self.count += self.count // 2
        self.centre, self.last_move = self.centre + steps * self.step, steps

    @property
    def can_rise(self) -> bool:
        return self.centre < EmissionRate.highest - self.step


def _experiment(prober: Prober, model: Model, generations: int, unit: float) -> Experiment:
    breadth = min(1 + 4 * model.D / model.decay, 30) * max(1, model.hits_per_emission / 10)
    seeds = len(model.irradiated_sites) + 4 * model.irradiated_radius**2
    typical = (breadth * generations**1.7 + seeds) / min(1.0, 2 * model.removal_probability)
    return Experiment(
        model=model,
        t_max=generations * unit,
        seed=prober.search.seed,
        engine=prober.engine,
        conversion_limit=int(_OUTSIZE * rounded(typical, typical / 10)),
    )


def _within(experiment: Experiment, seconds: float) -> Experiment:
    settings = {name: getattr(experiment, name) for name in Experiment.model_fields}
    return Experiment(**settings | {"work_limit": work_within(experiment, seconds)})


def _measure(prober: Prober, wanted: list[Experiment], count: int) -> Plan[list[Ensemble] | None]:
    """The ensembles, or None if any is plainly supercritical. A few scouts go first, to find that
    out cheaply, and to tell whether the budget allows the rest."""
    known = [prober.held[each.key] for each in wanted if each.key in prober.held]
    done = [ensemble.count for ensemble in known]
    if len(known) < len(wanted):
        share = min(prober.search.budget, 1e6) / (_SCOUTS * len(wanted))
        limited = [_within(each, share) for each in wanted]
        known, done = (yield from prober.run([Request(e, _SCOUTS) for e in limited])), [0]
        if abandoned := [scouts for scouts in known if scouts.total("abandoned")]:
            if prober.seconds_left < 0 or any(seconds_of(each) >= share for each in abandoned):
                raise OutOfBudgetError
            return None
        if count == _SCOUTS:
            return known
    if sum(seconds_of(e) / e.count for e in known) * (count - min(done)) > prober.seconds_left:
        raise OutOfBudgetError
    ensembles = yield from prober.run([Request(each, count) for each in wanted])
    return None if any(ensemble.total("abandoned") for ensemble in ensembles) else ensembles


def _raw(ensembles: list[Ensemble]) -> xr.Dataset:
    rates = [ensemble.experiment.model.w for ensemble in ensembles]
    return stack([raw_ensemble(ensemble) for ensemble in ensembles], {"w": rates})


def _spreads(prober: Prober, x: float) -> Plan[bool]:
    model = prober.model_at(x, 0.01)
    experiment = _experiment(
        prober, model, math.ceil(fewest_generations(model)), generation_time(model)
    )
    for count in (_SCOUTS, _BRACKET_REALIZATIONS):
        ensembles = yield from _measure(prober, [experiment], count)
        removals = Removals.of(_raw(ensembles), model) if ensembles else None
        if side := removals.sides()[0] if removals else 1:
            break
    # Runs this short can be wrong near the transition, so only clear cases are bounds.
    if side > 0:
        prober.high = min(model.w, prober.high or math.inf)
    elif side < 0:
        prober.low = max(model.w, prober.low)
    return removals is None or bool(removals.growth_excess()[0, 0] > 0)


def _bracket(prober: Prober, x: float, width: float) -> Plan[float]:
    """A first x near the transition: double or halve p, then bisect."""
    below, above = -math.inf, math.inf
    while above - below > width and below < EmissionRate.highest:
        if (yield from _spreads(prober, x)):
            above = x
        else:
            below = x
        if above == math.inf:
            x = min(below + math.log(2), EmissionRate.highest)
        else:
            x = max((below + above) / 2, above - math.log(2))
    return x


def removal_search(prober: Prober, start: float) -> Plan[CriticalPoint]:
    generations = math.ceil(fewest_generations(prober.model))
    step = _FIRST_STEP / generations
    trial = _Trial((yield from _bracket(prober, start, 2 * step)), generations, step)
    for _ in range(_MOST_ROUNDS):
        trial.centre = min(trial.centre, EmissionRate.highest - trial.step)
        models = [
            prober.model_at(trial.centre + i * trial.step, trial.step / 10) for i in (-1, 0, 1)
        ]
        unit = generation_time(models[1])
        wanted = [_experiment(prober, model, trial.generations, unit) for model in models]
        ensembles = yield from _measure(prober, wanted, trial.count)
        if ensembles is None:
            trial.centre, trial.step = trial.centre - trial.step, trial.step / 1.5
            continue
        prober.t_max = trial.generations * unit
        if result := _judge(prober, trial, _raw(ensembles)):
            return result
    return prober.report("unresolved", "the activity never settled on a power law")


def _judge(prober: Prober, trial: _Trial, raw: xr.Dataset) -> CriticalPoint | None:
    """End the search, or adjust the trial for the next round."""
    removals = Removals.of(raw, prober.model)
    if feels_the_edge(raw, prober.model).any():
        return prober.report("unresolved", "clusters reach the edge of the mask: enlarge it")
    departures = removals.departures()
    (low, middle, high), (_, noise, high_noise) = departures[:, 0], jackknife_error(departures)
    rise, sides = (high - low) / 2, removals.sides()
    if high < -3 * high_noise or sides[-1] < 0:
        return _move_up(prober, trial, float(removals.rates[-1]))
    if sides[0] > 0:
        trial.move(-1.5)
    elif noise > _LARGEST_NOISE:
        trial.count *= 2
    elif rise < 2 * noise and low < 3 * noise:
        trial.step, trial.count = 1.5 * trial.step, trial.count + trial.count // 2
    elif rise < 2 * noise or (shift := -(low + middle + high) / 3 / rise) < -1:
        trial.move(-1.5)
    elif shift > 1 and trial.can_rise:
        trial.move(1.5)
    elif _shortfall(prober, removals, raw) <= 1:
        return prober.report("converged")
    else:  # Longer runs lower the corrections to scaling with the error; more runs would not.
        trial.centre, trial.generations = trial.centre + shift * trial.step, 2 * trial.generations
        trial.last_move = 0
        sharpening = 2 ** (1 / removals.exponents[1])
        trial.step *= float(np.clip(_SIGNAL_TO_NOISE * noise / rise, 0.6, 1.3)) / sharpening
    return None


def _shortfall(prober: Prober, removals: Removals, raw: xr.Dataset) -> float:
    try:
        found = removals.locate()
    except DeclinedError:
        return math.inf
    return prober.keep(found, raw) if found.method == "removal_rate" else math.inf


def _move_up(prober: Prober, trial: _Trial, highest: float) -> CriticalPoint | None:
    """Even the highest of the three rates is subcritical."""
    if trial.can_rise:
        trial.move(1.5)
    elif trial.generations < _GENERATIONS_TO_RULE_OUT:
        trial.generations *= 2
    else:
        prober.low, prober.high, prober.best = highest, None, None
        reason = "the epidemic dies out even when every T cell emits"
        return prober.report("no_transition", f"no transition: {reason}")
    return None
