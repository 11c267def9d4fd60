"""Bracket the transition cheaply, then close in with ever longer runs at three values of w."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analysis.resampling import error, estimate, value
from sdtr.analysis.slopes import zero_crossing
from sdtr.engines.experiment import EngineName, Experiment, Seed
from sdtr.errors import InputError
from sdtr.execution.plans import Ensemble, Plan
from sdtr.measure.critical_point import CriticalPoint, Status
from sdtr.measure.ensembles import replicas_of
from sdtr.measure.probe import LARGEST_X, TRUSTED_GENERATIONS, OutOfBudgetError, Prober, rounded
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
    """The model's own w plays no part."""
    model = model.replace(w=1.0)
    with plain_errors():
        engine = Experiment(model=model, t_max=max(1.0, model.dt), engine=search.engine).engine_name
    if reason := _why_no_transition(model):
        return CriticalPoint("no_transition", None, None, (0.0, None), f"no transition: {reason}")
    if model.decay == 0 or model.removal_probability == 0:
        raise InputError(
            "the search assumes dynamic percolation, which needs decay above 0 and a way to "
            "state R: use a sweep over w instead"
        )
    if model.power == 1:
        # The transition does not depend on the start, and one cell shows it soonest.
        start = model.named_sites[:1] if model.mask else ()
        model = model.replace(irradiated_radius=0, irradiated_fraction=1, irradiated_sites=start)
    searcher = _Searcher(search, Prober(model, search.seed, engine, search.budget))
    try:
        return (yield from searcher.refine((yield from searcher.bracket())))
    except OutOfBudgetError:
        return searcher.report("unresolved", f"the budget of {search.budget:g} CPU seconds ran out")


def _why_no_transition(model: Model) -> str | None:
    if model.D == 0:
        return "at D=0 the signal never reaches another cell"
    transformed = model.mu * model.signal_lifetime * (1 - model.dilution)
    if model.mu == 0 or (model.power == 1 and transformed <= 1):
        return "mu is too small: an emission transforms at most one cell on average, at any w"
    if model.w_ts + model.w_tr == 0:
        return "with w_ts = w_tr = 0 every T cell emits, and w only sets how soon"
    return None


@dataclass
class _Trial:
    """Three ensembles, at x = centre - step, centre and centre + step."""

    centre: float
    count: int
    step: float = _BRACKET_WIDTH / 2
    generations: int = _FIRST_GENERATIONS

    @property
    def is_trusted(self) -> bool:
        return self.generations >= TRUSTED_GENERATIONS

    @property
    def can_rise(self) -> bool:
        return self.centre < LARGEST_X - self.step


@dataclass
class _Searcher:
    search: Search
    prober: Prober
    low: float = 0.0
    high: float | None = None
    best: tuple[float, float] | None = None
    t_max: float = 0.0

    def report(self, status: Status, message: str) -> CriticalPoint:
        w_c, w_c_se = self.best or (None, None)
        bracket, realizations = (self.low, self.high), self.prober.realizations
        return CriticalPoint(status, w_c, w_c_se, bracket, message, realizations, self.t_max)

    def _spreads(self, x: float) -> Plan[bool]:
        prober, w = self.prober, self.prober.w_at(x)
        w = rounded(w, w / 100)
        experiment = prober.experiment(w, _FIRST_GENERATIONS, prober.generation_time(x))
        ensembles = yield from prober.measure([experiment], _BRACKET_REALIZATIONS)
        excess, noise = math.inf, 0.0
        if ensembles:
            excess, noise = estimate(prober.growth_excess(ensembles[0]))
        # Runs this short can be wrong near the transition, so only clear cases are bounds.
        if excess > 0.25 + 3 * noise:
            self.high = min(w, self.high or math.inf)
        elif excess < -0.25 - 3 * noise:
            self.low = max(w, self.low)
        return excess > 0

    def bracket(self) -> Plan[float]:
        """A first x near the transition: double or halve p from mean-field theory, then bisect."""
        start = diffusive_threshold(self.prober.model)
        x = min(self.prober.x_at(start), LARGEST_X) if start else LARGEST_X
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
        prober, unit = self.prober, self.prober.generation_time(centre)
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
            self.prober.w_at(trial.centre + side * trial.step) for side in (-1, 0, 1)
        )
        return [rounded(w, (middle - low) / 10) for w in (low, middle, high)]

    def _judge(self, trial: _Trial, ensembles: list[Ensemble]) -> CriticalPoint | None:
        """End the search, or adjust the trial for the next round."""
        prober, rates = self.prober, self._rates(trial)
        departures = xr.concat([prober.departure(e, trial.generations) for e in ensembles], "x")
        departures = departures.assign_coords(x=[prober.x_at(w) for w in rates])
        (low, _, high), (_, noise, high_noise) = value(departures).values, error(departures).values
        rise = (high - low) / 2
        root, spread = estimate(zero_crossing(departures, "x"))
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
        elif (shortfall := self._record(trial, root, spread)) <= 1:
            return self.report("converged", self._method())
        elif shortfall < _LARGEST_TOP_UP:
            trial.count = 256 * math.ceil(1.1 * shortfall**2 * trial.count / 256)
        else:
            sharpening = 2 ** (1 / prober.exponents[1])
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

    def _record(self, trial: _Trial, root: float, noise: float) -> float:
        """Keep an estimate. Returns the factor by which its noise must fall to meet the
        tolerance: infinite if only longer runs can help."""
        bias = self.prober.bias(trial.generations)
        spread = math.hypot(noise, bias)
        if root + 3 * spread >= LARGEST_X:
            return math.inf
        w_at = self.prober.w_at
        w_c, w_c_se = w_at(root), (w_at(root + spread) - w_at(root - spread)) / 2
        allowed = spread * (self.search.tolerance or self.search.relative_tolerance * w_c) / w_c_se
        if not trial.is_trusted and spread > allowed:
            return math.inf
        self.best = w_c, w_c_se
        self.low, self.high = w_at(root - 3 * spread), w_at(root + 3 * spread)
        return noise / math.sqrt(allowed**2 - bias**2) if allowed > bias else math.inf

    def _method(self) -> str:
        family = (
            "a branching process" if self.prober.model.uniform_signal else "dynamic percolation"
        )
        return f"assumes the exponents of {family}"
