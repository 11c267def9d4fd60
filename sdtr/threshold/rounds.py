"""The rounds of a search by cluster sizes, each simulated at the best guess so far.

The work grows from round to round by a rule that does not depend on the tolerance, which only says
where to stop. So a tighter search reuses the batches of a looser one.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr

from sdtr.engines.cost import WORK_PER_REALIZATION
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.model import Model
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.checks import largest_size_inside
from sdtr.sweeps.cost_estimates import cost_of_sized_realization
from sdtr.threshold.base import Threshold, round_count
from sdtr.threshold.bracketing import (
    LONGEST_SHIFT,
    PROBE_CLUSTERS,
    PROBE_SIZE_RATIO,
    Bracketing,
    first_size,
    hazard_response,
    likely_conversions,
    likely_survival,
    probe_of,
)
from sdtr.threshold.hazard_fit import (
    SCORES,
    WIDEST_STEP,
    Hazards,
    PairedHazards,
    ScoredHazards,
    SizeFit,
    law_of,
)
from sdtr.threshold.size_exponents import GROUP_SCORES, GROUP_SUMS
from sdtr.threshold.state import (
    AT_THE_EDGE,
    EnsembleSums,
    Goal,
    OutOfBudgetError,
    Probe,
    SearchState,
    conversions_of,
    search_data,
    seconds_of,
    sums_of,
)

_MOST_ROUNDS = 60
_NEVER_SETTLED = "the cluster sizes never settled on a power law"
_SURVIVORS = 256  # the fewest clusters of an ensemble that are to reach the size limit
# The *size ratio* of a round is its size limit over the first size of the fit.
_SMALLEST_RATIO = 32
_ROOT_OF_WORK_PER_RATIO = 50  # a ratio of √work over this keeps the bias of a fit below its error
_MOST_CUT = 4  # the factor by which a mask may lower the ratio that an error calls for
_LARGEST_LIMIT = 2**26
_FEWEST = 4  # realizations worth asking for, when the budget is nearly spent
_GROWTH = 8  # of the work, from round to round
# When a round is extended, it aims a little past the tolerance and adds at least one of so many
# parts of the work so far. A new round first runs one of a few parts of what seems to be needed.
_OVERSHOOT, _FINEST_PARTS, _FIRST_PARTS = 1.05, 20, 3
_SMALL_WORK = 3e5  # costs about as much as asking for it
_LARGEST_ERROR_RATIO = 1e9  # keeps its square finite
_STEADY_START = 4  # first sizes, from which a fit without corrections steers the rounds

# Nearer to p = 1 a score is mostly the noise of the times spent in T.
HIGHEST_X = math.log(0.9)
_ROUNDING = 0.1  # the share by which rounding w may change the hazard at the largest size

# From the middle of a pair to either ensemble, the hazard at the largest size changes by so many of
# its errors. So the slope is always as well known, and what is not linear fades with the error.
_CHANGE_IN_ERRORS = 7
_LARGEST_CHANGE = 0.9  # over the hazard itself
_WIDENING = 1.25  # of a pair, after one that gave no fit
_PROBE_GROWTH = 4  # of the size limit, each time that small clusters have misled
_LARGEST_PROBE_RATIO = _PROBE_GROWTH**3 * PROBE_SIZE_RATIO


class Outcome(NamedTuple):
    """What is known after a round."""

    probes: list[Probe]  # one for each of the round's ensembles
    hazards: Hazards  # of all rounds so far
    fit: SizeFit | None = None
    error_ratio: float | None = None  # the error over the tolerance; None without a usable fit

    @property
    def has_converged(self) -> bool:
        return self.error_ratio is not None and self.error_ratio <= 1


def _work_of(ensemble: Ensemble) -> int:
    """Return the work that the event engine would count, so that rounds grow alike on both
    engines."""
    return conversions_of(ensemble) + WORK_PER_REALIZATION * ensemble.count


@dataclass
class _Rounds(ABC):
    """The rounds of a search. A subclass chooses their models, and finds the hazards' slopes."""

    state: SearchState
    goal: Goal | None
    first: int = 0  # the first size of a fit; 0 until a probe has come near the threshold
    work: float = 0.0  # of this round
    survival: float = 0.0  # to the size limit, in the last round near the threshold
    largest: float = math.inf  # the size that a mask has room for
    least: int = 0  # the size limit that the goal needs
    rows: dict[str, EnsembleSums] = field(default_factory=dict)
    ensembles_per_round: ClassVar[int]
    sums: ClassVar[tuple[str, ...]]  # that the raw dataset keeps
    group_sums: ClassVar[tuple[str, ...]]  # that it keeps for each jackknife group
    growth_without_fit: ClassVar[float]
    efficient_ratio: ClassVar[int]  # the size ratio at which an error costs least

    @abstractmethod
    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        """Return the models of a round in which so many clusters are to reach the size limit."""

    @abstractmethod
    def _hazards(self, raw: xr.Dataset) -> Hazards: ...

    @abstractmethod
    def _update_guess(self, steady: SizeFit | None, probes: list[Probe]) -> None:
        """Move the search's guess after a whole round, by a fit or else by the probes."""

    def round(self, before: Outcome | None) -> Plan[Outcome]:
        """Run as much of one round as the tolerance needs, and prepare the next."""
        state, (experiments, full, conversions) = self.state, self._design()
        work = len(experiments) * (WORK_PER_REALIZATION + conversions)  # for one more of each
        seconds = sum(cost_of_sized_realization(each, conversions) for each in experiments)
        earlier = (state.ensembles[each.key] for each in experiments if each.key in state.ensembles)
        count = max((ensemble.count for ensemble in earlier), default=0)
        most, outcome = round_count(count + full), before
        while True:
            wanted: float = most - count
            if outcome and outcome.error_ratio is not None:
                needed = self._work_needed(outcome.error_ratio, is_new=not count) / work
                wanted = min(wanted, max(PROBE_CLUSTERS, needed))
            affordable = state.seconds_left / seconds
            if affordable < min(wanted, max(_FEWEST, full / _GROWTH**2)) or count >= most:
                raise OutOfBudgetError
            count = min(most, round_count(count + min(wanted, affordable)))
            ensembles = yield from state.run([Request(each, count) for each in experiments])
            outcome = self._fit(ensembles)
            work, seconds = (sum(map(cost, ensembles)) / count for cost in (_work_of, seconds_of))
            if outcome.has_converged:
                return outcome
            is_outgrown = (experiments[0].size_limit or 0) < min(self.least, self.largest)
            if count == most or is_outgrown:
                # Larger clusters start again from few.
                self._prepare_next(outcome, 0 if is_outgrown else work * count)
                return outcome

    def _design(self) -> tuple[list[Experiment], int, float]:
        """Return this round's experiments, the realizations of each, and the likely conversions
        of one realization."""
        near = self.state.control.model_at(self.state.x)
        limit = self._size_limit(near)
        survival = self.survival or likely_survival(near, limit)
        conversions = likely_conversions(near, limit, survival)
        work = self.ensembles_per_round * (WORK_PER_REALIZATION + conversions)
        count = max(self.work / work, (_SURVIVORS if self.first else PROBE_CLUSTERS) / survival)
        models = self._models(near, limit, self.ensembles_per_round * count * survival)
        experiments = [self.state.experiment(model, limit) for model in models]
        return experiments, round_count(count), conversions

    def _size_limit(self, near: Model) -> int:
        if not self.first:
            return min(first_size(near) * PROBE_SIZE_RATIO, _LARGEST_LIMIT)
        # A large ratio is efficient, as far as enough clusters cover it. Beyond that it grows so
        # that what the fit leaves out, about 1/ratio, falls with the error.
        work = self.work / self.ensembles_per_round
        covered = work * near.removal_probability / (_SURVIVORS * self.first)
        needed = max(_SMALLEST_RATIO, math.sqrt(self.work) / _ROOT_OF_WORK_PER_RATIO)
        ratio = 2 ** round(math.log2(max(needed, min(covered, self.efficient_ratio))))
        if self.first * max(_SMALLEST_RATIO, needed / _MOST_CUT) > self.largest:
            raise NoEstimateError("unresolved", AT_THE_EDGE)
        ratio = _SMALLEST_RATIO if near.uniform_signal else ratio
        return int(min(max(self.first * ratio, self.least), self.largest, _LARGEST_LIMIT))

    def _work_needed(self, error_ratio: float, is_new: bool) -> float:
        """Return the work that would meet the tolerance. A new round aims short, as its larger
        sizes may do better."""
        done = sum(map(_work_of, self.state.ensembles.values()))
        more = done * (_OVERSHOOT * min(error_ratio, _LARGEST_ERROR_RATIO) ** 2 - 1)
        return max(more / _FIRST_PARTS if is_new else more, done / _FINEST_PARTS, _SMALL_WORK)

    def _add_row(self, ensemble: Ensemble) -> EnsembleSums:
        """Make an ensemble the last row of the fits, up to the size that a mask has room for."""
        model, sums = ensemble.experiment.model, sums_of(ensemble)
        if model.mask is not None:
            self.largest = min(self.largest, largest_size_inside(sums, model))
            if self.largest < first_size(model) * PROBE_SIZE_RATIO:
                raise NoEstimateError("unresolved", AT_THE_EDGE)
            sums = sums.isel(s=sums["s"].values <= self.largest)
        self.rows.pop(ensemble.experiment.key, None)
        self.rows[ensemble.experiment.key] = model, sums
        return model, sums

    def _fit(self, ensembles: list[Ensemble]) -> Outcome:
        """Fit all rounds so far, and keep what that gives as the search's best estimate."""
        state, rows = self.state, [self._add_row(ensemble) for ensemble in ensembles]
        probes = [probe_of(state.control, *row) for row in rows]
        data = partial(search_data, list(self.rows.values()), state.control.name, self.sums)
        hazards = self._hazards(data())
        if not self.first or not (fit := hazards.best_fit()):
            return Outcome(probes, hazards)
        state.check_inside(fit)
        survivors, time = (
            sum(sums[f"group_{name}"].values[:, -1].sum() for _, sums in rows)
            for name in ("reached", "time")
        )
        state.t_max = float(time / max(1, survivors))
        count = sum(ensemble.count for ensemble in ensembles)
        self.survival = max(self.survival / 2, (survivors + 1) / count)
        try:
            state.best = found = hazards.threshold(fit)
        except NoEstimateError:
            return Outcome(probes, hazards, fit)
        state.data = partial(data, self.group_sums)
        is_sharp = fit.is_near and found.error <= state.search.error_wanted(found.value)
        if is_sharp and (outside := state.beyond_the_range()):
            raise NoEstimateError("unresolved", outside)
        if not fit.is_near or state.bounds.clip(fit.x) != fit.x:
            return Outcome(probes, hazards, fit)
        return Outcome(probes, hazards, fit, self._error_ratio(found))

    def _error_ratio(self, found: Threshold) -> float | None:
        """Return the threshold's error over its tolerance. Once that is met, return the goal's,
        unless the clusters have no room to grow for it."""
        ratio = found.error / self.state.search.error_wanted(found.value)
        if ratio > 1 or not self.goal:
            return ratio
        need = self.goal(self.state.data())
        if need.size_limit > min(self.largest, _LARGEST_LIMIT):
            return ratio
        self.least = max(self.least, need.size_limit)
        return need.error_ratio

    def _prepare_next(self, outcome: Outcome, work: float) -> None:
        probes, hazards, fit, _ = outcome
        self.state.probes += probes
        if not self.first:
            self._update_guess(None, probes)
            if probes[-1].is_near:
                self.first = first_size(hazards.near)
            return
        if fit:
            self.first = fit.first
        elif (tried := hazards.fit(self.first)) and not tried.holds(law_of(hazards.near)):
            self.first *= 2
        self.work = (_GROWTH if fit else self.growth_without_fit) * work
        # Without corrections a fit is slightly biased, but far steadier.
        self._update_guess(hazards.fit(_STEADY_START * self.first, corrected=False) or fit, probes)


class _ScoredRounds(_Rounds):
    """Rounds in w on the event engine, where the scores of one ensemble give its own slopes."""

    ensembles_per_round = 1
    sums = ("reached", *SCORES)
    group_sums = (*GROUP_SUMS, *GROUP_SCORES)
    growth_without_fit = 1.25
    efficient_ratio = 128

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        return [self.state.model_at(self.state.x, _ROUNDING / hazard_response(near, limit))]

    def _hazards(self, raw: xr.Dataset) -> ScoredHazards:
        return ScoredHazards.of(raw, self.state.control.model)

    def _update_guess(self, steady: SizeFit | None, probes: list[Probe]) -> None:
        self.state.x = steady.x if steady else self.state.x + probes[-1].shift


def scored_search(state: SearchState, goal: Goal | None) -> Plan[bool]:
    """Say whether the tolerance was met. If not, w_c lies out of bounds or above HIGHEST_X."""
    bounds = replace(state.bounds, high=min(state.bounds.high, HIGHEST_X))
    if bounds.low >= bounds.high:
        return False
    rounds, outcome = _ScoredRounds(state, goal), None
    for _ in range(_MOST_ROUNDS):
        state.x = tried = bounds.clip(state.x)
        outcome = yield from rounds.round(outcome)
        if outcome.has_converged:
            return True
        if bounds.clip(state.x) == tried != state.x:
            state.x = tried
            return False
    raise NoEstimateError("unresolved", _NEVER_SETTLED)


class _PairedRounds(_Rounds):
    """Rounds in any parameter and on either engine, where a pair of ensembles gives the slopes."""

    ensembles_per_round = 2
    sums = ("reached",)
    group_sums = GROUP_SUMS
    growth_without_fit = 2.0
    efficient_ratio = 256

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        state, bounds = self.state, self.state.bounds
        change = min(
            _LARGEST_CHANGE, _CHANGE_IN_ERRORS / math.sqrt(survivors * law_of(near).hazard)
        )
        step = change / hazard_response(near, limit / 2) / abs(state.gain)
        step = min(step, WIDEST_STEP, (bounds.high - bounds.low) / 2)
        middle = bounds.clip(state.x, step)
        return [state.model_at(middle + side * step, step / 10) for side in (-1, 1)]

    def _hazards(self, raw: xr.Dataset) -> PairedHazards:
        return PairedHazards.of(raw, self.state.control)

    def _update_guess(self, steady: SizeFit | None, probes: list[Probe]) -> None:
        state = self.state
        if steady:
            near = state.control.model_at(state.bounds.clip(steady.x))
            law = law_of(near)
            per_ln_p = law.hazard * hazard_response(near, steady.last) / steady.last**law.sigma
            x, state.gain = steady.x, -steady.slope / per_ln_p
        else:
            x, shift = np.mean([(each.x, each.shift) for each in probes], axis=0)
            x += np.clip(shift / state.gain, -LONGEST_SHIFT, LONGEST_SHIFT)
            state.gain /= _WIDENING
        state.x = state.bounds.clip(float(x))

    def bracket(self, size_ratio: int) -> Plan[None]:
        near = yield from Bracketing(self.state, size_ratio).find()
        self.state.x = self.state.bounds.clip(near.x)
        model = self.state.control.model_at(self.state.x)
        self.first = max(self.first, first_size(model))
        self.survival = max(near.survival, likely_survival(model, self.first * size_ratio))


def paired_search(state: SearchState, goal: Goal | None) -> Plan[None]:
    """Go on until the tolerance is met, or fail."""
    rounds, outcome, size_ratio = _PairedRounds(state, goal), None, PROBE_SIZE_RATIO
    yield from rounds.bracket(size_ratio)
    for _ in range(_MOST_ROUNDS):
        outcome = yield from rounds.round(outcome)
        if outcome.has_converged:
            return
        lower, upper = outcome.probes
        if not (outcome.fit or lower.is_near or upper.is_near) and lower.shift * upper.shift > 0:
            # Small clusters were misleading, so look again with larger ones.
            size_ratio = min(_PROBE_GROWTH * size_ratio, _LARGEST_PROBE_RATIO)
            yield from rounds.bracket(size_ratio)
    raise NoEstimateError("unresolved", _NEVER_SETTLED)
