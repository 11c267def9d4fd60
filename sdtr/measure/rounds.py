"""The rounds of a search by cluster sizes, each placed at the best guess so far.

Rounds climb a ladder of ever more work that does not depend on the tolerance, which only says
where to stop. So a tighter search reuses the batches of a looser one.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import xarray as xr

from sdtr.analysis.limits import largest_size_inside
from sdtr.analysis.sizes import Losses, SizeFit, law_of
from sdtr.analysis.status import DeclinedError
from sdtr.engines.cost import WORK_PER_REALIZATION
from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble, Plan, Request
from sdtr.measure import prices
from sdtr.measure.readings import (
    SCOUTED_SPAN,
    SCOUTS,
    Reading,
    first_size,
    likely_conversions,
    likely_survival,
)
from sdtr.measure.search_data import Row, search_data
from sdtr.measure.search_state import (
    AT_THE_EDGE,
    Demand,
    OutOfBudgetError,
    SearchState,
    conversions_of,
    seconds_of,
    sums_of,
)
from sdtr.measure.units import round_count
from sdtr.model import Model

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


def _work_of(ensemble: Ensemble) -> int:
    """Return the work that the event engine would count, so that both engines climb alike."""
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
    rows: dict[str, Row] = field(default_factory=dict)
    latest: list[Reading] = field(default_factory=list)  # of this round's ensembles
    ensembles_per_round: ClassVar[int]
    sums: ClassVar[tuple[str, ...]]  # that the raw dataset keeps
    group_sums: ClassVar[tuple[str, ...]]  # that it keeps for each jackknife group
    growth_without_fit: ClassVar[float]
    efficient_span: ClassVar[int]  # the size limit over the first size that it aims for

    @abstractmethod
    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        """Return those of a round in which so many clusters are to reach the size limit."""

    @abstractmethod
    def _losses(self, raw: xr.Dataset) -> Losses: ...

    @abstractmethod
    def _aim(self, steady: SizeFit | None) -> None:
        """Move the search's guess after a whole round, by a fit or else by the readings."""

    def _limit(self, near: Model) -> int:
        if not self.first:
            return min(first_size(near) * SCOUTED_SPAN, _LARGEST_LIMIT)
        # A wide span is efficient, as far as enough clusters cover it. Beyond that it grows so
        # that what the fit leaves out, about 1/span, falls with the error.
        work = self.work / self.ensembles_per_round
        covered = work * near.removal_probability / (_SURVIVORS * self.first)
        needed = max(_SHORTEST_SPAN, math.sqrt(self.work) / _ROOT_OF_WORK_PER_SPAN)
        span = 2 ** round(math.log2(max(needed, min(covered, self.efficient_span))))
        if self.first * max(_SHORTEST_SPAN, needed / _MOST_CUT) > self.largest:
            raise DeclinedError("unresolved", AT_THE_EDGE)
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
        count = max(self.work / work, (_SURVIVORS if self.first else SCOUTS) / survival)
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
            if self.largest < first_size(model) * SCOUTED_SPAN:
                raise DeclinedError("unresolved", AT_THE_EDGE)
            sums = sums.isel(s=sums["s"].values <= self.largest)
        self.rows.pop(ensemble.experiment.key, None)
        self.rows[ensemble.experiment.key] = model, sums
        self.latest.append(self.state.reading_of(model, sums))
        return sums

    def _fit(self, ensembles: list[Ensemble]) -> tuple[Losses, SizeFit | None]:
        state, self.latest = self.state, []
        entered = [self._enter(ensemble) for ensemble in ensembles]
        data = partial(search_data, list(self.rows.values()), state.control.name, self.sums)
        losses = self._losses(data())
        fit = losses.best_fit() if self.first else None
        if not fit:
            self.shortfall = math.inf
            return losses, None
        state.check_inside(fit)
        try:
            self.shortfall = state.keep(losses.threshold(fit), partial(data, self.group_sums))
        except DeclinedError:
            self.shortfall = math.inf
        if not fit.is_near or state.span.clip(fit.x) != fit.x:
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
        return losses, fit

    def _pursue(self, demand: Demand) -> None:
        """Go on for what else the clusters are to give, unless they have no room for it."""
        if demand.size_limit <= min(self.largest, _LARGEST_LIMIT):
            self.shortfall, self.least = demand.shortfall, max(self.least, demand.size_limit)

    def round(self) -> Plan[SizeFit | None]:
        """Run as much of one round as the tolerance needs, place the next, and return any fit."""
        state, (experiments, full, conversions) = self.state, self._place()
        work = len(experiments) * (WORK_PER_REALIZATION + conversions)  # for one more of each
        seconds = sum(prices.sized_realization(each, conversions) for each in experiments)
        earlier = (state.ensembles[each.key] for each in experiments if each.key in state.ensembles)
        count = max((ensemble.count for ensemble in earlier), default=0)
        most = round_count(count + full)
        while True:
            affordable = state.seconds_left / seconds
            wanted = min(most - count, max(SCOUTS, self._work_wanted(not count) / work))
            if affordable < min(wanted, max(_FEWEST, full / _GROWTH**2)) or count >= most:
                raise OutOfBudgetError
            count = min(most, round_count(count + min(wanted, affordable)))
            ensembles = yield from state.run([Request(each, count) for each in experiments])
            losses, fit = self._fit(ensembles)
            work, seconds = (sum(map(cost, ensembles)) / count for cost in (_work_of, seconds_of))
            if self.shortfall <= 1:
                return fit
            is_outgrown = (experiments[0].size_limit or 0) < min(self.least, self.largest)
            if count == most or is_outgrown:
                state.readings += self.latest
                # Larger clusters start again from few.
                self._move(losses, fit, 0 if is_outgrown else work * count)
                return fit

    def _move(self, losses: Losses, fit: SizeFit | None, work: float) -> None:
        if not self.first:
            self._aim(None)
            if self.latest[-1].is_near:
                self.first = first_size(losses.near)
            return
        if fit:
            self.first = fit.first
        elif (tried := losses.fit(self.first)) and not tried.holds(law_of(losses.near)):
            self.first *= 2
        self.work = (_GROWTH if fit else self.growth_without_fit) * work
        # Without corrections a fit is slightly biased, but far steadier.
        self._aim(losses.fit(_STEADY_START * self.first, corrected=False) or fit)
