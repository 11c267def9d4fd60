"""The search in w on the event engine, where one ensemble a round gives its own slopes."""

import math
from dataclasses import replace

import xarray as xr

from sdtr.analysis.critical_clusters import GROUP_SCORES, GROUP_SUMS
from sdtr.analysis.scored_sizes import SCORES, ScoredLosses
from sdtr.analysis.sizes import SizeFit
from sdtr.analysis.status import DeclinedError
from sdtr.execution.plans import Plan
from sdtr.measure.readings import loss_response
from sdtr.measure.rounds import MOST_ROUNDS, NEVER_SETTLED, Rounds
from sdtr.measure.search_state import SearchState
from sdtr.model import Model

# Nearer to p = 1 a score is mostly the noise of the times spent in T.
HIGHEST_X = math.log(0.9)
_ROUNDING = 0.1  # the share by which rounding w may change the loss at the largest size


class _ScoredRounds(Rounds):
    ensembles_per_round = 1
    sums = ("reached", *SCORES)
    group_sums = (*GROUP_SUMS, *GROUP_SCORES)
    growth_without_fit = 1.25
    efficient_span = 128

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        return [self.state.model_at(self.state.x, _ROUNDING / loss_response(near, limit))]

    def _losses(self, raw: xr.Dataset) -> ScoredLosses:
        return ScoredLosses.of(raw, self.state.control.model)

    def _aim(self, steady: SizeFit | None) -> None:
        self.state.x = steady.x if steady else self.state.x + self.latest[-1].shift


def scored_search(state: SearchState) -> Plan[bool]:
    """Say whether the tolerance was met. If not, w_c lies beyond the span or above HIGHEST_X."""
    span, rounds = replace(state.span, high=min(state.span.high, HIGHEST_X)), _ScoredRounds(state)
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
    raise DeclinedError("unresolved", NEVER_SETTLED)
