"""The rounds of a search, each of which simulates a pair of ensembles around the best guess so far.

The work grows from round to round by a rule that does not depend on the tolerance, which only says
where to stop. So a tighter search reuses the batches of a looser one.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sdtr.engines.experiment import Experiment
from sdtr.execution.plans import Ensemble, Plan
from sdtr.model import Model
from sdtr.stats.reweighting import size_sums
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.checks import largest_size_inside
from sdtr.threshold.base import round_count
from sdtr.threshold.bracketing import (
    LARGEST_LIMIT,
    LONGEST_SHIFT,
    PROBE_CLUSTERS,
    PROBE_RATIO,
    Bracketing,
    first_size,
    hazard_response,
    least_survival,
    probe_of,
)
from sdtr.threshold.hazard_fit import WIDEST_STEP, Hazards, SizeFit, law_of
from sdtr.threshold.shape import shape_of
from sdtr.threshold.size_exponents import clusters_at
from sdtr.threshold.state import AT_THE_EDGE, EnsembleSums, Goal, SearchState, search_data

_MOST_ROUNDS = 60
_GROWTH = 8  # of the work, from round to round
_FIRST_SHARE = 0.6  # of the work that seems needed; a new pair tells more than the earlier ones did
_SURVIVORS = 512  # the fewest clusters of a pair that are to reach the size limit
# The size limit over the first size of the fit: at least, and where an error costs least.
_SMALLEST_RATIO, _EFFICIENT_RATIO = 32, 256
_ROOT_OF_WORK_PER_RATIO = 40  # a ratio of √work over this keeps the bias of a fit below its error
# From the middle of a pair to either ensemble, the hazard at the largest size changes by so many of
# its errors. So the slope is always as well known, and what is not linear fades with the error.
_CHANGE_IN_ERRORS = 7


@dataclass
class Rounds:
    """Work counts the cells of the clusters that reach their size limit."""

    state: SearchState
    goal: Goal | None
    first: int = 0  # the first size of a fit
    work: float = 0.0  # of this round
    survival: float = 0.0  # the share of the clusters that reach the size limit
    error_ratio: float = math.inf  # the error over the tolerance
    serves_goal: bool = False  # that is the goal's, whose noise would end short steps too soon
    largest: float = math.inf  # the size that a mask has room for
    least: int = 0  # the size limit that the goal needs
    rows: dict[str, EnsembleSums] = field(default_factory=dict)

    def run(self) -> Plan[None]:
        """Go on until the tolerance is met, or fail."""
        probe_ratio, is_lost = PROBE_RATIO, True
        for _ in range(_MOST_ROUNDS):
            if is_lost:  # small clusters may mislead, so each new look has larger ones
                yield from self._bracket(probe_ratio)
                probe_ratio = min(4 * probe_ratio, 2 * _EFFICIENT_RATIO)
            fit = yield from self._round()
            if self.error_ratio <= 1:
                return
            is_lost = self._prepare_next(fit)
        raise NoEstimateError("unresolved", "the cluster sizes never settled on a power law")

    def _bracket(self, ratio: int) -> Plan[None]:
        state = self.state
        near = yield from Bracketing(state, ratio).find()
        state.x = state.bounds.clip(near.x)
        self.first = max(self.first, first_size(model := state.control.model_at(state.x)))
        self.survival = max(near.survival, least_survival(model, self.first * ratio))

    def _round(self) -> Plan[SizeFit | None]:
        """Grow one pair until it is whole, or the tolerance is met, or larger clusters are due."""
        near = self.state.control.model_at(self.state.x)
        limit = self._size_limit(near)
        self.work = max(self.work, _SURVIVORS * limit)
        pair = self._pair(near, limit)
        count = max((each.count for each in self.state.budget.held(pair)), default=0)
        whole = round_count(count + self.work / (2 * self.survival * limit))
        while True:
            needed, share = self._work_needed(), 1 if count or self.serves_goal else _FIRST_SHARE
            each = 2 * self.survival * limit  # the work of one realization at either value
            foreseen = count + needed / each
            more = max(share * needed, PROBE_CLUSTERS * limit) / each
            count = round_count(min(whole, count + more))
            fit = self._fit((yield from self.state.run(pair, count, foreseen)))
            if limit < min(self.least, self.largest):
                self.work = 0  # larger clusters start again from few
            if self.error_ratio <= 1 or count >= whole or not self.work:
                return fit

    def _size_limit(self, near: Model) -> int:
        """Return an efficient limit, as far as the work covers it. Beyond that it grows so that
        what the fit leaves out, about 1/ratio, falls with the error."""
        needed = math.sqrt(self.work) / _ROOT_OF_WORK_PER_RATIO
        if self.first * max(_SMALLEST_RATIO, needed / 4) > self.largest:
            raise NoEstimateError("unresolved", AT_THE_EDGE)
        ratio = max(needed, min(self.work / (_SURVIVORS * self.first), _EFFICIENT_RATIO))
        ratio = _SMALLEST_RATIO if near.uniform_signal else max(ratio, _SMALLEST_RATIO)
        limit = max(self.first << round(math.log2(ratio)), self.least)
        return int(min(limit, self.largest, LARGEST_LIMIT))

    def _pair(self, near: Model, limit: int) -> list[Experiment]:
        state, bounds = self.state, self.state.bounds
        change = min(1, _CHANGE_IN_ERRORS / math.sqrt(self.work / limit * law_of(near).hazard))
        step = change / hazard_response(near, limit / 2) / abs(state.gain)
        step = min(step, WIDEST_STEP, (bounds.high - bounds.low) / 2)
        sides = (bounds.clip(state.x, step) + side * step for side in (-1, 1))
        return [state.experiment(state.model_at(x, step / 10), limit) for x in sides]

    def _work_needed(self) -> float:
        """Return the further work that would meet the tolerance, and at least a tenth more."""
        last = (sums["group_reached"][:, -1] for _, sums in self.rows.values())
        done = sum(float(reached.values.sum() * reached["s"]) for reached in last)
        if self.state.best and self.error_ratio == math.inf:  # a fit may fail for a few clusters
            return done / 2
        return max(done, 1) * max(self.error_ratio * self.error_ratio - 1, 0.1)

    def _add_row(self, ensemble: Ensemble) -> xr.Dataset:
        """Make an ensemble the last row of the fits, up to the size that a mask has room for."""
        experiment, model = ensemble.experiment, ensemble.experiment.model
        sums = size_sums(experiment, ensemble.tally)
        self.largest = min(self.largest, largest_size_inside(sums, model))
        if self.largest < first_size(model) * PROBE_RATIO:
            raise NoEstimateError("unresolved", AT_THE_EDGE)
        sums = sums.isel(s=sums["s"].values <= self.largest)
        self.rows.pop(experiment.key, None)
        self.rows[experiment.key] = model, sums
        return sums

    def _data(self) -> xr.Dataset:
        return search_data([*self.rows.values()], self.state.control.name)

    def _fit(self, pair: list[Ensemble]) -> SizeFit | None:
        """Fit all rounds so far, and keep what that gives as the search's best estimate."""
        state, sums = self.state, [self._add_row(ensemble) for ensemble in pair]
        self.error_ratio, hazards = math.inf, Hazards.of(data := self._data(), state.control)
        if not (fit := hazards.best_fit()):
            law = law_of(hazards.near).name
            state.doubt = f"cluster sizes have not followed the law of {law}, nor would at a jump"
            return None
        state.doubt = ""
        state.check_inside(fit)
        survivors, time = (
            sum(each[name].values[:, -1].sum() for each in sums)
            for name in ("group_reached", "group_time")
        )
        state.t_max = float(time / max(1, survivors))
        self.survival = max(self.survival / 2, survivors / sum(each.count for each in pair))
        with suppress(NoEstimateError):
            state.best, state.data = hazards.threshold(fit), data
            if fit.is_near:
                self.error_ratio = state.best.error / state.search.error_wanted(state.best.value)
        if self.error_ratio <= 1 and (outside := state.beyond_the_range()):
            raise NoEstimateError("unresolved", outside)
        if state.bounds.clip(fit.x) != fit.x:
            self.error_ratio = math.inf
        if self.error_ratio <= 1:
            self._check_class(data, hazards.near)
        self.serves_goal = self.error_ratio <= 1
        if self.serves_goal and self.goal:
            need = self.goal(data)
            if need.size_limit <= min(self.largest, LARGEST_LIMIT):  # or it cannot be met
                self.error_ratio, self.least = need.error_ratio, max(self.least, need.size_limit)
        return fit

    def _check_class(self, data: xr.Dataset, near: Model) -> None:
        """Go on to larger clusters until they have the shape of their class, or fail if they have
        settled on another. That of the paper's linear model is known."""
        if near.uniform_signal or (near.scheme.is_papers and near.kinetics.is_linear):
            return
        shape = shape_of(clusters) if (clusters := clusters_at(data, near)) else None
        self.state.doubt = shape.doubt if shape else "too few large clusters show their shape"
        if self.state.doubt:
            self.error_ratio, self.least = 2.0, 2 * int(data["s"][-1])
            if (shape and shape.has_settled) or self.least > min(self.largest, LARGEST_LIMIT):
                raise NoEstimateError("unresolved", self.state.doubt)

    def _prepare_next(self, fit: SizeFit | None) -> bool:
        """Move the guess, and raise the work. Say whether the transition has been lost."""
        state, hazards = self.state, Hazards.of(self._data(), self.state.control)
        lower, upper = (probe_of(state.control, *row) for row in [*self.rows.values()][-2:])
        state.probes += [lower, upper]
        law = law_of(hazards.near)
        if fit:
            self.first = fit.first
        elif (tried := hazards.fit(self.first)) and not tried.holds(law):
            self.first *= 2
        self.work *= _GROWTH if fit else 2
        # Without corrections a later fit is slightly biased, but far steadier.
        if steady := hazards.fit(4 * self.first, corrected=False) or fit:
            state.x = state.bounds.clip(steady.x)
            response = hazard_response(state.control.model_at(state.x), steady.last)
            state.gain = -steady.slope * steady.last**law.sigma / (law.hazard * response)
        else:
            state.revise_gain(lower, upper)
            shift = (lower.shift + upper.shift) / 2 / state.gain
            shift = float(np.clip(shift, -LONGEST_SHIFT, LONGEST_SHIFT))
            state.x = state.bounds.clip((lower.x + upper.x) / 2 + shift)
        return not (fit or lower.is_near or upper.is_near) and lower.shift * upper.shift > 0
