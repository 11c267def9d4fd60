"""Bracket the transition cheaply, then close in with ever longer runs at three values of w."""

import math
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analysis.points import stack
from sdtr.analysis.removal import Removals, jackknife_error
from sdtr.analysis.resampling import value
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import LARGEST_X, Threshold, check_model, log_chance, rate_at
from sdtr.engines.experiment import EngineName, Experiment, Seed
from sdtr.errors import InputError
from sdtr.execution.plans import Ensemble, Plan
from sdtr.measure.critical_point import CriticalPoint, Status
from sdtr.measure.ensembles import raw_ensemble, replicas_of
from sdtr.measure.probe import OutOfBudgetError, Prober
from sdtr.measure.units import generation_time, rounded
from sdtr.model import Model
from sdtr.schema import Number, Positive, Settings, plain_errors
from sdtr.theory.thresholds import diffusive_threshold

_FIRST_GENERATIONS = 16
_BRACKET_REALIZATIONS = 128
_BRACKET_WIDTH = 0.2
_FIRST_REALIZATIONS = {"events": 2048, "lattice": 256}  # lattice runs cost a hundred times more
_LARGEST_NOISE = 0.12  # of the departure at one w; beyond it the response is no longer linear
_SIGNAL_TO_NOISE = 4.0
_LARGEST_TOP_UP = 1.4  # of error over tolerance; beyond it, longer runs gain more
_MOST_ROUNDS = 60


class Search(Settings):
    """`tolerance` is the standard error to reach; without it, `relative_tolerance` of w_c."""

    tolerance: Positive | None = None
    relative_tolerance: Annotated[Number, Field(gt=0, le=1)] = 0.003
    budget: Positive = 600.0  # nominal CPU seconds
    seed: Seed = 1
    engine: EngineName | None = None


def critical_plan(model: Model, search: Search) -> Plan[CriticalPoint]:
    """For one model on its own, which is refused if no method can serve it."""
    point, _ = yield from search_plan(model, search)
    if point.status == "unresolved" and not (
        model.decay and model.replace(w=1).removal_probability
    ):
        raise InputError(point.message)
    return point


def search_plan(model: Model, search: Search) -> Plan[tuple[CriticalPoint, xr.Dataset]]:
    """The result, and the data that it rests on. The model's own w plays no part."""
    model = model.replace(w=1.0)
    with plain_errors():
        engine = Experiment(model=model, t_max=max(1.0, model.dt), engine=search.engine).engine_name
    try:
        check_model(model)
    except DeclinedError as reason:
        status: Status = "no_transition" if reason.status == "no_transition" else "unresolved"
        return CriticalPoint(status, None, None, (0.0, None), reason.message), xr.Dataset()
    if model.power == 1:
        # The transition does not depend on the start, and one cell shows it soonest.
        start = model.named_sites[:1] if model.mask else ()
        model = model.replace(irradiated_radius=0, irradiated_fraction=1, irradiated_sites=start)
    searcher = _Searcher(search, Prober(model, search.seed, engine, search.budget))
    try:
        point = yield from searcher.refine((yield from searcher.bracket()))
    except OutOfBudgetError:
        point = searcher.report(
            "unresolved", f"the budget of {search.budget:g} CPU seconds ran out"
        )
    return point, searcher.raw if searcher.best else xr.Dataset()


@dataclass
class _Trial:
    """Three ensembles, at x = centre - step, centre and centre + step."""

    centre: float
    count: int
    step: float = _BRACKET_WIDTH / 2
    generations: int = _FIRST_GENERATIONS

    @property
    def is_trusted(self) -> bool:
        return self.generations >= 64

    @property
    def can_rise(self) -> bool:
        return self.centre < LARGEST_X - self.step


@dataclass
class _Searcher:
    search: Search
    prober: Prober
    low: float = 0.0
    high: float | None = None
    best: Threshold | None = None
    raw: xr.Dataset = field(default_factory=xr.Dataset)
    t_max: float = 0.0

    def report(self, status: Status, message: str) -> CriticalPoint:
        w_c, w_c_se = (self.best.w_c, self.best.w_c_se) if self.best else (None, None)
        bracket, realizations = (self.low, self.high), self.prober.realizations
        return CriticalPoint(
            status,
            w_c,
            w_c_se,
            bracket,
            message,
            realizations,
            self.t_max,
            self.prober.events,
            self.best.method if self.best else "",
        )

    def _spreads(self, x: float) -> Plan[bool]:
        prober, w = self.prober, rate_at(self.prober.model, x)
        w = rounded(w, w / 100)
        experiment = prober.experiment(
            w, _FIRST_GENERATIONS, generation_time(prober.model.replace(w=w))
        )
        ensembles = yield from prober.measure([experiment], _BRACKET_REALIZATIONS)
        excess, noise = math.inf, 0.0
        if ensembles:
            replicas = Removals.of(self._raw(ensembles), prober.model).growth_excess()[0]
            excess, noise = replicas[0], float(jackknife_error(replicas))
        # Runs this short can be wrong near the transition, so only clear cases are bounds.
        if excess > 0.25 + 3 * noise:
            self.high = min(w, self.high or math.inf)
        elif excess < -0.25 - 3 * noise:
            self.low = max(w, self.low)
        return excess > 0

    def bracket(self) -> Plan[float]:
        """A first x near the transition: double or halve p from mean-field theory, then bisect."""
        start = diffusive_threshold(self.prober.model)
        x = min(log_chance(self.prober.model, start), LARGEST_X) if start else LARGEST_X
        below, above = -math.inf, math.inf
        while above - below > _BRACKET_WIDTH and below < LARGEST_X:
            if (yield from self._spreads(x)):
                above = x
            else:
                below = x
            if above == math.inf:
                x = min(below + math.log(2), LARGEST_X)
            else:
                x = max((below + above) / 2, above - math.log(2))
        return x

    def refine(self, centre: float) -> Plan[CriticalPoint]:
        prober, unit = (
            self.prober,
            generation_time(self.prober.model.replace(w=rate_at(self.prober.model, centre))),
        )
        trial = _Trial(centre, _FIRST_REALIZATIONS[prober.engine])
        for _ in range(_MOST_ROUNDS):
            trial.centre = min(trial.centre, LARGEST_X - trial.step)
            experiments = [
                prober.experiment(w, trial.generations, unit) for w in self._rates(trial)
            ]
            ensembles = yield from prober.measure(experiments, trial.count)
            if ensembles is None:
                trial.centre, trial.step = trial.centre - trial.step, trial.step / 1.5
                continue
            self.t_max = trial.generations * unit
            if self._feels_the_mask(ensembles[-1]):
                return self.report("unresolved", "clusters reach the edge of the mask: enlarge it")
            if result := self._judge(trial, ensembles):
                return result
        return self.report("unresolved", "the activity never settled on a power law")

    def _rates(self, trial: _Trial) -> list[float]:
        low, middle, high = (
            rate_at(self.prober.model, trial.centre + side * trial.step) for side in (-1, 0, 1)
        )
        return [rounded(w, (middle - low) / 10) for w in (low, middle, high)]

    def _judge(self, trial: _Trial, ensembles: list[Ensemble]) -> CriticalPoint | None:
        """End the search, or adjust the trial for the next round."""
        prober, rates = self.prober, self._rates(trial)
        raw = self._raw(ensembles)
        removals = Removals.of(raw, prober.model)
        departures = removals.departures()
        (low, middle, high), (_, noise, high_noise) = departures[:, 0], jackknife_error(departures)
        rise = (high - low) / 2
        root = trial.centre - trial.step * (low + middle + high) / 3 / rise if rise else 0.0
        if high < -3 * high_noise or not replicas_of(ensembles[-1]).survival[0, -1]:
            return self._move_up(trial, rates[-1])
        if noise > _LARGEST_NOISE:
            trial.count *= 2
        elif rise < 2 * noise and low < 3 * noise:
            trial.step *= 2
        elif rise < 2 * noise or root < trial.centre - trial.step:
            trial.centre -= 1.5 * trial.step
        elif root > trial.centre + trial.step and trial.can_rise:
            trial.centre += 1.5 * trial.step
        elif (shortfall := self._record(removals, raw)) <= 1 and self.best:
            return self.report("converged", self.best.message)
        elif shortfall < _LARGEST_TOP_UP:
            trial.count = 256 * math.ceil(1.1 * shortfall**2 * trial.count / 256)
        else:
            sharpening = 2 ** (1 / removals.exponents[1])
            trial.step *= float(np.clip(_SIGNAL_TO_NOISE * noise / rise, 0.6, 1.3)) / sharpening
            trial.centre, trial.generations = root, 2 * trial.generations
        return None

    def _move_up(self, trial: _Trial, highest: float) -> CriticalPoint | None:
        """Even the highest of the three rates is subcritical."""
        if trial.can_rise:
            trial.centre += 2 * trial.step
        elif not trial.is_trusted:
            trial.generations *= 2
        else:
            self.low, self.high, self.best = highest, None, None
            reason = "the epidemic dies out even when every T cell emits"
            return self.report("no_transition", f"no transition: {reason}")
        return None

    def _feels_the_mask(self, ensemble: Ensemble) -> bool:
        mask, r2 = self.prober.model.mask, float(value(replicas_of(ensemble)["r2"])[-1])
        return mask is not None and 5 * math.sqrt(r2) > min(mask.rows, mask.columns)

    def _record(self, removals: Removals, raw: xr.Dataset) -> float:
        """Keep an estimate. Returns the factor by which its error must fall."""
        try:
            found = removals.locate()
        except DeclinedError:
            return math.inf
        self.best, self.raw = found, raw
        self.low, self.high = found.w_c - 3 * found.w_c_se, found.w_c + 3 * found.w_c_se
        return found.w_c_se / (self.search.tolerance or self.search.relative_tolerance * found.w_c)

    def _raw(self, ensembles: list[Ensemble]) -> xr.Dataset:
        rates = [ensemble.experiment.model.w for ensemble in ensembles]
        return stack([raw_ensemble(ensemble) for ensemble in ensembles], {"w": rates})
