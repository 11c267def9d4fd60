"""The search in any parameter and on either engine, with a pair of ensembles in each round."""

import math

import numpy as np
import xarray as xr

from sdtr.analysis.paired_sizes import WIDEST_STEP, PairedLosses
from sdtr.analysis.sizes import SizeFit, law_of
from sdtr.analysis.status import DeclinedError
from sdtr.execution.plans import Plan
from sdtr.measure.climb import MOST_ROUNDS, NEVER_SETTLED, Climb
from sdtr.measure.probe import Prober
from sdtr.measure.readings import LONGEST_SHIFT, first_size, measured_gain, response
from sdtr.measure.scouting import scout
from sdtr.model import Model

# From the middle of a pair to either ensemble, the loss at the largest size changes by so many of
# its errors. So the slope is always as well known, and what is not linear fades with the error.
_CHANGE_IN_ERRORS = 8
_LARGEST_CHANGE = 0.9  # over the loss itself
_RECENT = 6  # readings from which a gain is taken, while there is no fit


class _PairedClimb(Climb):
    ensembles_per_round = 2
    sums = ("reached",)
    growth_without_fit = 2.0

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
        was_at_end = prober.x in (prober.span.low, prober.span.high)
        if steady:
            near = prober.control.model_at(prober.span.clip(steady.x))
            law = law_of(near)
            per_ln_p = law.loss * response(near, steady.last) / steady.last**law.sigma
            x, prober.gain = steady.x, -steady.slope / per_ln_p
        else:
            x = self._by_readings()
        if was_at_end and prober.span.clip(x) == prober.x and not steady:
            lower, upper = self.latest
            if lower.side and lower.side == upper.side:
                raise prober.one_sided(lower.side)
        prober.x = prober.span.clip(x)

    def _by_readings(self) -> float:
        """Return the next x where nothing could be fitted. A pair that shows no slope widens."""
        prober = self.prober
        prober.revise_gain(measured_gain(prober.readings[-_RECENT:]) or prober.gain / 2)
        x, shift = np.mean([(each.x, each.shift) for each in self.latest], axis=0)
        return float(x + np.clip(shift / prober.gain, -LONGEST_SHIFT, LONGEST_SHIFT))


def paired_search(prober: Prober) -> Plan[None]:
    """Go on until the tolerance is met, or decline."""
    near = yield from scout(prober)
    prober.x = prober.span.clip(near.x)
    first = first_size(prober.control.model_at(prober.x))
    climb = _PairedClimb(prober, first, survival=near.survival)
    for _ in range(MOST_ROUNDS):
        yield from climb.round()
        if climb.shortfall <= 1:
            return
    raise DeclinedError("unresolved", NEVER_SETTLED)
