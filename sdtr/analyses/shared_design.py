"""What the analyses' designs share: at the threshold, and at distances from it.

At the threshold, `spreading` and `fractal` simulate until an exponent has a given error. Off it,
`subcritical` and `velocity` divide a given effort among their distances.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from sdtr.analyses.base import Analysis
from sdtr.analyses.naming import for_estimators
from sdtr.engines.experiment import Experiment, Stopping
from sdtr.engines.tally import GROUPS
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.model import Model
from sdtr.model.control import control_of
from sdtr.schema import Positive
from sdtr.stats.reweighting import score_sums
from sdtr.stats.status import Findings, NoEstimateError
from sdtr.sweeps.budget import Budget
from sdtr.sweeps.checks import reaches_the_edge
from sdtr.sweeps.datasets import stack
from sdtr.sweeps.grid import Sample
from sdtr.sweeps.sweep import raw_ensemble
from sdtr.theory.scales import crossover_time, reach, response
from sdtr.threshold.base import (
    CriticalPoint,
    Precision,
    Search,
    Varying,
    search_variables,
    two_digits,
)
from sdtr.threshold.search import continue_search, search_plan
from sdtr.threshold.size_exponents import (
    USUAL_TOLERANCE,
    Quantity,
    clusters_at,
    error_from,
    form_of,
    limit_for,
    power_of,
)
from sdtr.threshold.state import Need

_ENOUGH = 0.75  # of the size limit; it saves a doubling where the need is just past a power of two

PILOT_SURVIVORS = 64  # at each w
ERROR_POWER = 2.6  # errors fall as this root of the sample, since fits start later as it grows
_USUAL_GENERATIONS = 200
_SHORTNESS_POWER = 1.6  # a shorter run needs this power more survivors for the same error
# Measured shares of the realizations that survive a usual run, at short reach and without space.
_SURVIVAL, _UNIFORM_SURVIVAL = 0.6, 0.01
_LARGEST_RATE_CHANGE = 0.2  # as a share of w, beyond which the response is no longer linear
_SLACK = 1.4  # by which the error of w_c may exceed its share before the search goes on
_ROUGH_CURVES, _CURVES_BESIDE_CLUSTERS = 0.04, 3  # their error, and at most this many tolerances

_PILOT, _PILOT_GROWTH = 2 * GROUPS, 4.0  # realizations at each w, until enough survive
_OVERSHOOT, _LARGEST_STEP = 1.1, 1.5  # by which one more round is to cut an error
_GROWTH_FOR_A_FIT, _MOST_FOR_A_FIT = 1.6, 4  # where the curvature cannot yet be located
_OWN_SHARE = 0.9  # of an error; if less remains with an exact w_c, the search goes on too

_MOST_SHARPER = 4  # than the first search, so that one tiny distance cannot spend the budget
_MOST_OVER_NEAREST = 12  # realizations at a cheap distance, over those at the dearest


@dataclass(frozen=True)
class ExponentGoal:
    model: Model
    quantity: Quantity
    tolerance: float  # of D_f if the quantity is the radius, and of θ if it is the time

    def __call__(self, raw: xr.Dataset) -> Need:
        if not (clusters := clusters_at(raw, self.model)):
            return Need()
        needed = limit_for(form_of(clusters, self.quantity), self.tolerance, clusters.crossover)
        limit = 1 << math.ceil(math.log2(_ENOUGH * needed))
        try:
            found = power_of(clusters, self.quantity, clusters.transition)
        except NoEstimateError:
            is_reached = clusters.largest >= limit and clusters.largest == raw["s"][-1]
            return Need(size_limit=2 * int(clusters.largest) if is_reached else limit)
        ratio = error_from(clusters.law, self.quantity, found.exponent) / self.tolerance
        # Creeping up to the tolerance would stop where the error happens to seem small.
        return Need(_OVERSHOOT * ratio, limit) if ratio > 1 else Need(ratio)


class Aim(NamedTuple):
    """What an analysis at the transition needs for the estimate that its tolerance bounds."""

    analysis: Analysis[Any]
    quantity: Quantity  # whose growth with the size gives it
    usual_survivors: float  # with which the curves give it to USUAL_TOLERANCE
    change: float  # of ln n(t_max), in tolerances, that the error of w_c may make

    def survivors_for(self, std_error: float) -> float:
        """Return the survivors with which curves of the usual length give this error."""
        return float(self.usual_survivors * (USUAL_TOLERANCE / std_error) ** ERROR_POWER)


class Searched(NamedTuple):
    near: CriticalPoint
    clusters: xr.Dataset  # the search's raw data; empty where they give no exponent


class OverTime(Precision, Varying):
    """The settings of every design that follows realizations in time."""

    stopping: Stopping = "extinction"

    def experiment(self, model: Model, t_max: float, seed: int, **outputs: Any) -> Experiment:
        return Experiment(model=model, t_max=t_max, seed=seed, stopping=self.stopping, **outputs)


class AtCritical(OverTime):
    """The settings that `spreading` and `fractal` share."""

    generations: Positive = Field(
        _USUAL_GENERATIONS,
        description="The length of a run. It is stretched where the signal reaches far.",
    )
    t_max: Positive | None = Field(
        None, description="The length of a run as a time, in place of `generations`."
    )
    tolerance: Positive
    curve_realizations: Sample | None = Field(
        None,
        description="The number at each w with which the time curves start. By default the "
        "tolerance sets it.",
    )
    realizations: Sample | None = Field(
        None,
        description="The number at each w, in place of `tolerance`. The search does not go on.",
    )

    def duration(self, model: Model) -> float:
        return self.t_max or two_digits(self.generations * crossover_time(model))

    def curve_tolerance(self, has_clusters: bool) -> float:
        """Return the error to aim for with the curves alone. Where the clusters of the search meet
        the tolerance, the curves need only be good enough for the paper's own estimators."""
        if not has_clusters:
            return self.tolerance
        return float(
            np.clip(_ROUGH_CURVES, self.tolerance, _CURVES_BESIDE_CLUSTERS * self.tolerance)
        )

    def survivors(self, model: Model, aim: Aim, points: int, has_clusters: bool) -> float:
        """Return the number at t_max, over all w, that the curves should need."""
        if count := self.realizations or self.curve_realizations:
            share = _SURVIVAL / math.sqrt(reach(model))
            return points * count * (_UNIFORM_SURVIVAL if model.uniform_signal else share)
        shortness = _USUAL_GENERATIONS * crossover_time(model) / self.duration(model)
        usual = aim.survivors_for(self.curve_tolerance(has_clusters))
        return float(usual * shortness**_SHORTNESS_POWER)


def rate_change(model: Model, t_max: float, change: float) -> float:
    """Estimate the step from the model's w that changes ln n(t_max) by this much."""
    step = control_of(model).rate_per_x(model.control_value) * change / response(model, t_max)
    return min(_LARGEST_RATE_CHANGE * model.control_value, step)


def sharpened(
    model: Model, near: CriticalPoint, design: AtCritical, seed: int, aim: Aim
) -> Plan[Searched]:
    """Go on with the search until its clusters meet the tolerance. Where they cannot serve, go on
    until its w_c is sharp enough for the curves to meet it."""
    assert near.value_se is not None
    rough = model.with_control(near.value)
    if not model.uniform_signal:
        goal = ExponentGoal(model, aim.quantity, design.tolerance)
        pursued = None if design.realizations else goal
        sharper, clusters = yield from search_plan(model, Search.asked_by(design, seed), pursued)
        if sharper.value and (not pursued or goal(clusters).error_ratio < math.inf):
            return Searched(sharper, clusters)
    wanted = rate_change(rough, design.duration(rough), aim.change * design.tolerance)
    if not design.realizations and near.value_se > _SLACK * wanted:
        near = yield from continue_search(model, near, wanted, design.budget, seed)
    return Searched(near, xr.Dataset())


def along_control(parts: Sequence[xr.Dataset], models: Sequence[Model]) -> xr.Dataset:
    return stack(parts, {models[0].scheme.control: [model.control_value for model in models]})


def _raw(ensemble: Ensemble) -> xr.Dataset:
    raw = raw_ensemble(ensemble)
    if ensemble.experiment.scores:
        raw.update(score_sums(ensemble.experiment, ensemble.tally))
    return raw


def _fitted(analysis: Analysis[Any], raw: xr.Dataset, model: Model) -> Findings:
    """Return the analysis as it stands, with NaN if more work would not mend it."""
    with suppress(NoEstimateError), np.errstate(all="ignore"):
        if not reaches_the_edge(raw, model).any():
            return analysis.estimate(for_estimators(raw, model), model, analysis.settings())
    return Findings(xr.Dataset({f"{analysis.held_to_tolerance}_se": math.nan}))


def _error_in(findings: Findings, analysis: Analysis[Any]) -> float:
    return float(findings.estimates[f"{analysis.held_to_tolerance}_se"])


def _rests_on_w_c(analysis: Analysis[Any], raw: xr.Dataset, model: Model, error: float) -> bool:
    at_exact_w_c = _fitted(analysis, raw.assign(search_w_c_se=0.0), model)
    return _error_in(at_exact_w_c, analysis) < _OWN_SHARE * error


@dataclass
class _Sample:
    """The ensembles at all values of w, which grow together within the budget."""

    experiments: Sequence[Experiment]
    budget: Budget
    ensembles: Sequence[Ensemble] = ()
    shortfall: str = ""

    @property
    def survivors(self) -> int:
        return sum(int(each.tally["sums"][:, -1, 0].sum()) for each in self.ensembles)

    def run(self, count: int) -> Plan[None]:
        self.ensembles = yield from self.budget.run(self.experiments, count)
        if self.ensembles[0].count < count:
            seconds = self.budget.seconds
            self.shortfall = f"the budget of {seconds:g} CPU seconds ended the runs early"

    def grow(self, growth: float) -> Plan[None]:
        yield from self.run(GROUPS * math.ceil(self.ensembles[0].count * growth / GROUPS))

    def raw(self, near: CriticalPoint, clusters: xr.Dataset) -> xr.Dataset:
        raw = along_control([*map(_raw, self.ensembles)], [each.model for each in self.experiments])
        return raw.merge(clusters).assign(search_variables(near)).assign(shortfall=self.shortfall)


def ensembles_around(
    searched: Searched, experiments: Sequence[Experiment], design: AtCritical, aim: Aim
) -> Plan[xr.Dataset]:
    """Grow a pilot until it tells how many survive, and then to the number that should be needed.
    While the analysis still misses the tolerance, the ensembles grow on."""
    (near, clusters), sample = searched, _Sample(experiments, Budget(design.budget))
    model, seed = experiments[0].model, experiments[0].seed
    if design.realizations:
        sample.ensembles = yield [Request(each, design.realizations) for each in experiments]
        return sample.raw(near, clusters)
    yield from sample.run(_PILOT)
    while sample.survivors < PILOT_SURVIVORS * len(experiments) and not sample.shortfall:
        yield from sample.grow(_PILOT_GROWTH)
    if not sample.shortfall:
        survivors = design.survivors(model, aim, len(experiments), bool(clusters))
        asked = (design.curve_realizations or 0) / sample.ensembles[0].count
        yield from sample.grow(asked or survivors / sample.survivors)
    enough = _MOST_FOR_A_FIT * sample.survivors
    while not sample.shortfall:
        findings = _fitted(aim.analysis, raw := sample.raw(near, clusters), model)
        statuses = {warning.status for warning in findings.warnings}
        if (error := _error_in(findings, aim.analysis)) > design.tolerance:
            # Rounded, so that the last digits of a machine's fit do not change the plan.
            step = min(round(_OVERSHOOT * error / design.tolerance, 1), _LARGEST_STEP)
            if not clusters and _rests_on_w_c(aim.analysis, raw, model, error):
                wanted = (near.value_se or 0) / step
                near = yield from continue_search(model, near, wanted, design.budget, seed)
            yield from sample.grow(step**ERROR_POWER)
        elif statuses & {"too_little_data", "misses_w_c"} and sample.survivors < enough:
            yield from sample.grow(_GROWTH_FOR_A_FIT)
        else:
            break
    return sample.raw(near, clusters)


class OffCritical(OverTime):
    """The settings that `subcritical` and `velocity` share."""

    effort: Positive = Field(
        1.0,
        description="A factor on the work, which is shared between the distances and the search. "
        "Errors fall as its square root.",
    )
    realizations: Sample | None = Field(
        None, description="One number for every w, in place of `effort`. The search does not go on."
    )

    def counts(self, costs: Sequence[float], at_dearest: float) -> list[int]:
        """Return the realizations at distances where one has these costs. For a given error the
        whole is cheapest if they go as the inverse square root of the cost."""
        if self.realizations:
            return [self.realizations for _ in costs]
        ratios = (min(math.sqrt(max(costs) / cost), _MOST_OVER_NEAREST) for cost in costs)
        return [GROUPS * max(2, round(self.effort * at_dearest * each / GROUPS)) for each in ratios]

    def sharpened(
        self, model: Model, near: CriticalPoint, error_of_ln_p: float, seed: int
    ) -> Plan[CriticalPoint]:
        """Go on with the search to this error, or to a smaller one for a greater effort."""
        if self.realizations:
            return near
        wanted = control_of(model).rate_per_x(near.value) * error_of_ln_p
        error = max(wanted, (near.value_se or 0) / _MOST_SHARPER) / math.sqrt(self.effort)
        return (yield from continue_search(model, near, error, self.budget, seed))
