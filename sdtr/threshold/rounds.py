"""The rounds of a search by cluster sizes, each simulated at the best guess so far.

The work grows from round to round by a rule that does not depend on the tolerance, which only says
where to stop. So a tighter search reuses the batches of a looser one.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

from sdtr.engines.cost import WORK_PER_REALIZATION
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.model import Model
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.checks import largest_size_inside
from sdtr.sweeps.cost_estimates import cost_of_sized_realization
from sdtr.threshold.base import round_count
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
    Demand,
    EnsembleSums,
    OutOfBudgetError,
    Probe,
    SearchState,
    conversions_of,
    search_data,
    seconds_of,
    sums_of,
)

MOST_ROUNDS = 60
NEVER_SETTLED = "the cluster sizes never settled on a power law"
_SURVIVORS = 256  # the fewest clusters of an ensemble that are to reach the size limit
_SHORTEST_SPAN = 32  # that limit over the first size of a fit
_FEWEST = 4  # realizations worth asking for, when the budget is nearly spent
_GROWTH = 8  # of the work, from round to round
_ROOT_OF_WORK_PER_SPAN = 50  # a span of √work over this keeps the bias of a fit below its error
# When a round is extended, it aims a little past the tolerance and adds at least one of so many
# parts of the work so far. A new round first runs one of a few parts of what seems to be needed.
_OVERSHOOT, _FINEST_PARTS, _FIRST_PARTS = 1.05, 20, 3
_HOPELESS = 1e9  # a shortfall from which no work can be foreseen
_STEADY_START = 4  # first sizes, from which a fit without corrections steers the rounds
_SMALL_WORK = 3e5  # costs about as much as asking for it
_LARGEST_LIMIT = 2**26
_MOST_CUT = 4  # the factor by which a mask may shorten the span that an error calls for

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


def _work_of(ensemble: Ensemble) -> int:
    """Return the work that the event engine would count, so that rounds grow alike on both
    engines."""
    return conversions_of(ensemble) + WORK_PER_REALIZATION * ensemble.count


@dataclass
class Rounds(ABC):
    """The rounds of a search. A subclass places their ensembles, and finds their slopes."""

    state: SearchState
    first: int = 0  # size of a fit; 0 while the transition is still far, and the rounds only scout
    work: float = 0.0  # of this round
    survival: float = 0.0  # to the size limit, in the last round near the transition
    shortfall: float = math.inf  # the error over the tolerance
    largest: float = math.inf  # the size that a mask has room for
    least: int = 0  # the size limit that the search's goal needs
    rows: dict[str, EnsembleSums] = field(default_factory=dict)
    latest: list[Probe] = field(default_factory=list)  # of this round's ensembles
    ensembles_per_round: ClassVar[int]
    sums: ClassVar[tuple[str, ...]]  # that the raw dataset keeps
    group_sums: ClassVar[tuple[str, ...]]  # that it keeps for each jackknife group
    growth_without_fit: ClassVar[float]
    efficient_span: ClassVar[int]  # the size limit over the first size that it aims for

    @abstractmethod
    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        """Return those of a round in which so many clusters are to reach the size limit."""

    @abstractmethod
    def _hazards(self, raw: xr.Dataset) -> Hazards: ...

    @abstractmethod
    def _aim(self, steady: SizeFit | None) -> None:
        """Move the search's guess after a whole round, by a fit or else by the probes."""

    def _limit(self, near: Model) -> int:
        if not self.first:
            return min(first_size(near) * PROBE_SIZE_RATIO, _LARGEST_LIMIT)
        # A wide span is efficient, as far as enough clusters cover it. Beyond that it grows so
        # that what the fit leaves out, about 1/span, falls with the error.
        work = self.work / self.ensembles_per_round
        covered = work * near.removal_probability / (_SURVIVORS * self.first)
        needed = max(_SHORTEST_SPAN, math.sqrt(self.work) / _ROOT_OF_WORK_PER_SPAN)
        span = 2 ** round(math.log2(max(needed, min(covered, self.efficient_span))))
        if self.first * max(_SHORTEST_SPAN, needed / _MOST_CUT) > self.largest:
            raise NoEstimateError("unresolved", AT_THE_EDGE)
        span = _SHORTEST_SPAN if near.uniform_signal else span
        return int(min(max(self.first * span, self.least), self.largest, _LARGEST_LIMIT))

    def _place(self) -> tuple[list[Experiment], int, float]:
        """Return this round's experiments, the realizations of each, and the likely conversions
        of one realization."""
        near = self.state.control.model_at(self.state.x)
        limit = self._limit(near)
        survival = self.survival or likely_survival(near, limit)
        conversions = likely_conversions(near, limit, survival)
        work = self.ensembles_per_round * (WORK_PER_REALIZATION + conversions)
        count = max(self.work / work, (_SURVIVORS if self.first else PROBE_CLUSTERS) / survival)
        models = self._models(near, limit, self.ensembles_per_round * count * survival)
        experiments = [self.state.experiment(model, limit) for model in models]
        return experiments, round_count(count), conversions

    def _work_wanted(self, is_new: bool) -> float:
        """Return the work that would meet the tolerance. A new round aims short, as its wider span
        may do better."""
        if self.shortfall > _HOPELESS:
            return math.inf
        done = sum(map(_work_of, self.state.ensembles.values()))
        more = done * (_OVERSHOOT * self.shortfall**2 - 1)
        return max(more / _FIRST_PARTS if is_new else more, done / _FINEST_PARTS, _SMALL_WORK)

    def _enter(self, ensemble: Ensemble) -> xr.Dataset:
        """Make an ensemble the last row of the fits, up to the size that a mask has room for."""
        model, sums = ensemble.experiment.model, sums_of(ensemble)
        if model.mask is not None:
            self.largest = min(self.largest, largest_size_inside(sums, model))
            if self.largest < first_size(model) * PROBE_SIZE_RATIO:
                raise NoEstimateError("unresolved", AT_THE_EDGE)
            sums = sums.isel(s=sums["s"].values <= self.largest)
        self.rows.pop(ensemble.experiment.key, None)
        self.rows[ensemble.experiment.key] = model, sums
        self.latest.append(probe_of(self.state.control, model, sums))
        return sums

    def _fit(self, ensembles: list[Ensemble]) -> tuple[Hazards, SizeFit | None]:
        state, self.latest = self.state, []
        entered = [self._enter(ensemble) for ensemble in ensembles]
        data = partial(search_data, list(self.rows.values()), state.control.name, self.sums)
        hazards = self._hazards(data())
        fit = hazards.best_fit() if self.first else None
        if not fit:
            self.shortfall = math.inf
            return hazards, None
        state.check_inside(fit)
        try:
            self.shortfall = state.keep(hazards.threshold(fit), partial(data, self.group_sums))
        except NoEstimateError:
            self.shortfall = math.inf
        if not fit.is_near or state.bounds.clip(fit.x) != fit.x:
            self.shortfall = math.inf
        if state.goal and self.shortfall <= 1:
            self._pursue(state.goal(state.data()))
        survivors, time = (
            sum(sums[f"group_{name}"].values[:, -1].sum() for sums in entered)
            for name in ("reached", "time")
        )
        state.t_max = float(time / max(1, survivors))
        count = sum(ensemble.count for ensemble in ensembles)
        self.survival = max(self.survival / 2, (survivors + 1) / count)
        return hazards, fit

    def _pursue(self, demand: Demand) -> None:
        """Go on for what else the clusters are to give, unless they have no room for it."""
        if demand.size_limit <= min(self.largest, _LARGEST_LIMIT):
            self.shortfall, self.least = demand.shortfall, max(self.least, demand.size_limit)

    def round(self) -> Plan[SizeFit | None]:
        """Run as much of one round as the tolerance needs, place the next, and return any fit."""
        state, (experiments, full, conversions) = self.state, self._place()
        work = len(experiments) * (WORK_PER_REALIZATION + conversions)  # for one more of each
        seconds = sum(cost_of_sized_realization(each, conversions) for each in experiments)
        earlier = (state.ensembles[each.key] for each in experiments if each.key in state.ensembles)
        count = max((ensemble.count for ensemble in earlier), default=0)
        most = round_count(count + full)
        while True:
            affordable = state.seconds_left / seconds
            wanted = min(most - count, max(PROBE_CLUSTERS, self._work_wanted(not count) / work))
            if affordable < min(wanted, max(_FEWEST, full / _GROWTH**2)) or count >= most:
                raise OutOfBudgetError
            count = min(most, round_count(count + min(wanted, affordable)))
            ensembles = yield from state.run([Request(each, count) for each in experiments])
            hazards, fit = self._fit(ensembles)
            work, seconds = (sum(map(cost, ensembles)) / count for cost in (_work_of, seconds_of))
            if self.shortfall <= 1:
                return fit
            is_outgrown = (experiments[0].size_limit or 0) < min(self.least, self.largest)
            if count == most or is_outgrown:
                state.probes += self.latest
                # Larger clusters start again from few.
                self._move(hazards, fit, 0 if is_outgrown else work * count)
                return fit

    def _move(self, hazards: Hazards, fit: SizeFit | None, work: float) -> None:
        if not self.first:
            self._aim(None)
            if self.latest[-1].is_near:
                self.first = first_size(hazards.near)
            return
        if fit:
            self.first = fit.first
        elif (tried := hazards.fit(self.first)) and not tried.holds(law_of(hazards.near)):
            self.first *= 2
        self.work = (_GROWTH if fit else self.growth_without_fit) * work
        # Without corrections a fit is slightly biased, but far steadier.
        self._aim(hazards.fit(_STEADY_START * self.first, corrected=False) or fit)


class _ScoredRounds(Rounds):
    ensembles_per_round = 1
    sums = ("reached", *SCORES)
    group_sums = (*GROUP_SUMS, *GROUP_SCORES)
    growth_without_fit = 1.25
    efficient_span = 128

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        return [self.state.model_at(self.state.x, _ROUNDING / hazard_response(near, limit))]

    def _hazards(self, raw: xr.Dataset) -> ScoredHazards:
        return ScoredHazards.of(raw, self.state.control.model)

    def _aim(self, steady: SizeFit | None) -> None:
        self.state.x = steady.x if steady else self.state.x + self.latest[-1].shift


def scored_search(state: SearchState) -> Plan[bool]:
    """Say whether the tolerance was met. If not, w_c lies beyond the span or above HIGHEST_X."""
    span, rounds = (
        replace(state.bounds, high=min(state.bounds.high, HIGHEST_X)),
        _ScoredRounds(state),
    )
    if span.low >= span.high:
        return False
    for _ in range(MOST_ROUNDS):
        state.x = placed = span.clip(state.x)
        yield from rounds.round()
        if rounds.shortfall <= 1:
            return True
        if span.clip(state.x) == placed != state.x:
            state.x = placed
            return False
    raise NoEstimateError("unresolved", NEVER_SETTLED)


class _PairedRounds(Rounds):
    ensembles_per_round = 2
    sums = ("reached",)
    group_sums = GROUP_SUMS
    growth_without_fit = 2.0
    efficient_span = 256

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        state, span = self.state, self.state.bounds
        change = min(
            _LARGEST_CHANGE, _CHANGE_IN_ERRORS / math.sqrt(survivors * law_of(near).hazard)
        )
        step = change / hazard_response(near, limit / 2) / abs(state.gain)
        step = min(step, WIDEST_STEP, (span.high - span.low) / 2)
        middle = span.clip(state.x, step)
        return [state.model_at(middle + side * step, step / 10) for side in (-1, 1)]

    def _hazards(self, raw: xr.Dataset) -> PairedHazards:
        return PairedHazards.of(raw, self.state.control)

    def _aim(self, steady: SizeFit | None) -> None:
        state = self.state
        if steady:
            near = state.control.model_at(state.bounds.clip(steady.x))
            law = law_of(near)
            per_ln_p = law.hazard * hazard_response(near, steady.last) / steady.last**law.sigma
            x, state.gain = steady.x, -steady.slope / per_ln_p
        else:
            x, shift = np.mean([(each.x, each.shift) for each in self.latest], axis=0)
            x += np.clip(shift / state.gain, -LONGEST_SHIFT, LONGEST_SHIFT)
            state.gain /= _WIDENING
        state.x = state.bounds.clip(float(x))

    def bracket(self, size_ratio: int) -> Plan[None]:
        near = yield from Bracketing(self.state, size_ratio).find()
        self.state.x = self.state.bounds.clip(near.x)
        model = self.state.control.model_at(self.state.x)
        self.first = max(self.first, first_size(model))
        self.survival = max(near.survival, likely_survival(model, self.first * size_ratio))


def paired_search(state: SearchState) -> Plan[None]:
    """Go on until the tolerance is met, or fail."""
    rounds, size_ratio = _PairedRounds(state), PROBE_SIZE_RATIO
    yield from rounds.bracket(size_ratio)
    for _ in range(MOST_ROUNDS):
        fit = yield from rounds.round()
        if rounds.shortfall <= 1:
            return
        lower, upper = rounds.latest
        if not (fit or lower.is_near or upper.is_near) and lower.shift * upper.shift > 0:
            # Small clusters were misleading, so look again with larger ones.
            size_ratio = min(_PROBE_GROWTH * size_ratio, _LARGEST_PROBE_RATIO)
            yield from rounds.bracket(size_ratio)
    raise NoEstimateError("unresolved", NEVER_SETTLED)
