"""The search in any parameter and on either engine, with a pair of ensembles in each round."""

import math

import numpy as np
import xarray as xr

from sdtr.analysis.critical_clusters import GROUP_SUMS
from sdtr.analysis.paired_sizes import WIDEST_STEP, PairedLosses
from sdtr.analysis.sizes import SizeFit, law_of
from sdtr.analysis.status import DeclinedError
from sdtr.execution.plans import Plan
from sdtr.measure.climb import MOST_ROUNDS, NEVER_SETTLED, Climb
from sdtr.measure.probe import Prober
from sdtr.measure.readings import LONGEST_SHIFT, SCOUTED_SPAN, first_size, likely_survival, response
from sdtr.measure.scouting import Scout
from sdtr.model import Model

# From the middle of a pair to either ensemble, the loss at the largest size changes by so many of
# its errors. So the slope is always as well known, and what is not linear fades with the error.
_CHANGE_IN_ERRORS = 7
_LARGEST_CHANGE = 0.9  # over the loss itself
_WIDENING = 1.25  # of a pair, after one that gave no fit
_WIDEST_SCOUTED_SPAN = 64 * SCOUTED_SPAN


class _PairedClimb(Climb):
    ensembles_per_round = 2
    sums = ("reached",)
    group_sums = GROUP_SUMS
    growth_without_fit = 2.0
    efficient_span = 256

    def _models(self, near: Model, limit: int, survivors: float) -> list[Model]:
        prober, span = self.prober, self.prober.span
        change = min(_LARGEST_CHANGE, _CHANGE_IN_ERRORS / math.sqrt(survivors * law_of(near).loss))
        step = change / response(near, limit / 2) / abs(prober.gain)
        step = min(step, WIDEST_STEP, (span.high - span.low) / 2)
        middle = span.clip(prober.x, step)
        return [prober.model_at(middle + side * step, step / 10) for side in (-1, 1)]

    def _losses(self, raw: xr.Dataset) -> PairedLosses:
        return PairedLosses.of(raw, self.prober.control)

    def _aim(self, steady: SizeFit | None) -> None:
        prober = self.prober
        if steady:
            near = prober.control.model_at(prober.span.clip(steady.x))
            law = law_of(near)
            per_ln_p = law.loss * response(near, steady.last) / steady.last**law.sigma
            x, prober.gain = steady.x, -steady.slope / per_ln_p
        else:
            x, shift = np.mean([(each.x, each.shift) for each in self.latest], axis=0)
            x += np.clip(shift / prober.gain, -LONGEST_SHIFT, LONGEST_SHIFT)
            prober.gain /= _WIDENING
        prober.x = prober.span.clip(float(x))

    def scout(self, span_of_sizes: int) -> Plan[None]:
        near = yield from Scout(self.prober, span_of_sizes).find()
        self.prober.x = self.prober.span.clip(near.x)
        model = self.prober.control.model_at(self.prober.x)
        self.first = max(self.first, first_size(model))
        self.survival = max(near.survival, likely_survival(model, self.first * span_of_sizes))


def paired_search(prober: Prober) -> Plan[None]:
    """Go on until the tolerance is met, or decline."""
    climb, span_of_sizes = _PairedClimb(prober), SCOUTED_SPAN
    yield from climb.scout(span_of_sizes)
    for _ in range(MOST_ROUNDS):
        fit = yield from climb.round()
        if climb.shortfall <= 1:
            return
        lower, upper = climb.latest
        if not (fit or lower.is_near or upper.is_near) and lower.shift * upper.shift > 0:
            # Small clusters were misleading, so look again with larger ones.
            span_of_sizes = min(4 * span_of_sizes, _WIDEST_SCOUTED_SPAN)
            yield from climb.scout(span_of_sizes)
    raise DeclinedError("unresolved", NEVER_SETTLED)
