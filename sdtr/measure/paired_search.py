"""The search in any parameter and on either engine, with a pair of ensembles in each round."""

import math

import numpy as np
import xarray as xr

from sdtr.analysis.critical_clusters import GROUP_SUMS
from sdtr.analysis.paired_sizes import WIDEST_STEP, PairedLosses
from sdtr.analysis.sizes import SizeFit, law_of
from sdtr.analysis.status import DeclinedError
from sdtr.execution.plans import Plan
from sdtr.measure.readings import (
    LONGEST_SHIFT,
    SCOUTED_SPAN,
    first_size,
    likely_survival,
    loss_response,
)
from sdtr.measure.rounds import MOST_ROUNDS, NEVER_SETTLED, Rounds
from sdtr.measure.scouting import Scout
from sdtr.measure.search_state import SearchState
from sdtr.model import Model

# From the middle of a pair to either ensemble, the loss at the largest size changes by so many of
# its errors. So the slope is always as well known, and what is not linear fades with the error.
_CHANGE_IN_ERRORS = 7
_LARGEST_CHANGE = 0.9  # over the loss itself
_WIDENING = 1.25  # of a pair, after one that gave no fit
_SCOUTING_GROWTH = 4  # of the size limit, each time that small clusters have misled
_WIDEST_SCOUTED_SPAN = _SCOUTING_GROWTH**3 * SCOUTED_SPAN


class _PairedRounds(Rounds):
    ensembles_per_round = 2
    sums = ("reached",)
    group_sums = GROUP_SUMS
    growth_without_fit = 2.0
    efficient_span = 256

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        state, span = self.state, self.state.span
        change = min(_LARGEST_CHANGE, _CHANGE_IN_ERRORS / math.sqrt(survivors * law_of(near).loss))
        step = change / loss_response(near, limit / 2) / abs(state.gain)
        step = min(step, WIDEST_STEP, (span.high - span.low) / 2)
        middle = span.clip(state.x, step)
        return [state.model_at(middle + side * step, step / 10) for side in (-1, 1)]

    def _losses(self, raw: xr.Dataset) -> PairedLosses:
        return PairedLosses.of(raw, self.state.control)

    def _aim(self, steady: SizeFit | None) -> None:
        state = self.state
        if steady:
            near = state.control.model_at(state.span.clip(steady.x))
            law = law_of(near)
            per_ln_p = law.loss * loss_response(near, steady.last) / steady.last**law.sigma
            x, state.gain = steady.x, -steady.slope / per_ln_p
        else:
            x, shift = np.mean([(each.x, each.shift) for each in self.latest], axis=0)
            x += np.clip(shift / state.gain, -LONGEST_SHIFT, LONGEST_SHIFT)
            state.gain /= _WIDENING
        state.x = state.span.clip(float(x))

    def scout(self, span_of_sizes: int) -> Plan[None]:
        near = yield from Scout(self.state, span_of_sizes).find()
        self.state.x = self.state.span.clip(near.x)
        model = self.state.control.model_at(self.state.x)
        self.first = max(self.first, first_size(model))
        self.survival = max(near.survival, likely_survival(model, self.first * span_of_sizes))


def paired_search(state: SearchState) -> Plan[None]:
    """Go on until the tolerance is met, or decline."""
    rounds, span_of_sizes = _PairedRounds(state), SCOUTED_SPAN
    yield from rounds.scout(span_of_sizes)
    for _ in range(MOST_ROUNDS):
        fit = yield from rounds.round()
        if rounds.shortfall <= 1:
            return
        lower, upper = rounds.latest
        if not (fit or lower.is_near or upper.is_near) and lower.shift * upper.shift > 0:
            # Small clusters were misleading, so look again with larger ones.
            span_of_sizes = min(_SCOUTING_GROWTH * span_of_sizes, _WIDEST_SCOUTED_SPAN)
            yield from rounds.scout(span_of_sizes)
    raise DeclinedError("unresolved", NEVER_SETTLED)
