"""The search in w on the event engine, where one ensemble a round gives its own slopes."""

import math
from dataclasses import replace

import xarray as xr

from sdtr.analysis.critical_clusters import GROUP_SCORES, GROUP_SUMS
from sdtr.analysis.scored_sizes import SCORES, ScoredLosses
from sdtr.analysis.sizes import SizeFit
from sdtr.analysis.status import DeclinedError
from sdtr.execution.plans import Plan
from sdtr.measure.climb import MOST_ROUNDS, NEVER_SETTLED, Climb
from sdtr.measure.probe import Prober
from sdtr.measure.readings import response
from sdtr.model import Model

# Nearer to p = 1 a score is mostly the noise of the times spent in T.
HIGHEST_X = math.log(0.9)


class _ScoredClimb(Climb):
    ensembles_per_round = 1
    sums = ("reached", *SCORES)
    group_sums = (*GROUP_SUMS, *GROUP_SCORES)
    growth_without_fit = 1.25
    efficient_span = 128

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        return [self.prober.model_at(self.prober.x, 0.1 / response(near, limit))]

    def _losses(self, raw: xr.Dataset) -> ScoredLosses:
        return ScoredLosses.of(raw, self.prober.control.model)

    def _aim(self, steady: SizeFit | None) -> None:
        self.prober.x = steady.x if steady else self.prober.x + self.latest[-1].shift


def scored_search(prober: Prober) -> Plan[bool]:
    """Say whether the tolerance was met. If not, w_c lies beyond the span or above HIGHEST_X."""
    span, climb = replace(prober.span, high=min(prober.span.high, HIGHEST_X)), _ScoredClimb(prober)
    if span.low >= span.high:
        return False
    for _ in range(MOST_ROUNDS):
        prober.x = placed = span.clip(prober.x)
        yield from climb.round()
        if climb.shortfall <= 1:
            return True
        if span.clip(prober.x) == placed != prober.x:
            prober.x = placed
            return False
    raise DeclinedError("unresolved", NEVER_SETTLED)
