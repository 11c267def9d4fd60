"""A rough look for the transition, with few clusters: walk until the side changes, then bisect.

The direction that the search expects is only the first that is tried.
"""

import math
from dataclasses import dataclass, field, replace

from sdtr.analysis.limits import largest_size_inside
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import cannot_spread
from sdtr.errors import InputError, LimitError
from sdtr.execution.plans import Plan, Request
from sdtr.measure import prices
from sdtr.measure.readings import (
    LONGEST_SHIFT,
    SCOUTS,
    Reading,
    first_size,
    likely_conversions,
    likely_survival,
    measured_gain,
)
from sdtr.measure.search_state import (
    AT_THE_EDGE,
    OutOfBudgetError,
    SearchState,
    seconds_of,
    sums_of,
)
from sdtr.measure.units import round_count
from sdtr.model import Model

_SHORTEST_STEP, _LONGEST_STEP = 0.1, math.log(4)  # in x
_FAR, _FARTHEST = math.log(64), math.log(1e9)  # in both directions, and then in the expected one
_RESOLUTION = 0.003  # in x, to which a value is rounded
_NARROWEST = 4 * _RESOLUTION  # interval that is still halved
_FIRST_LOOK = 8  # one in so many go first, since far above the transition those are plenty


def _is_past(reading: Reading, start: Reading) -> bool:
    return reading.is_near or reading.shift * start.shift < 0


@dataclass
class Scout:
    state: SearchState
    span_of_sizes: int  # the size limit over the first size of a fit
    seen: list[Reading] = field(default_factory=list)

    def _simulate(self, model: Model) -> Plan[Reading]:
        state, limit = self.state, first_size(model) * self.span_of_sizes
        experiment, survival = state.experiment(model, limit), likely_survival(model, limit)
        each = prices.sized_realization(experiment, likely_conversions(model, limit, survival))
        count = round_count(SCOUTS / survival / _FIRST_LOOK)
        for _ in range(2):
            if count * each > state.seconds_left:
                raise OutOfBudgetError
            (ensemble,) = yield from state.run([Request(experiment, count)])
            sums, each = sums_of(ensemble), seconds_of(ensemble) / count
            if largest_size_inside(sums, model) < limit:
                raise DeclinedError("unresolved", AT_THE_EDGE)
            reading = state.reading_of(model, sums)
            if reading.side > 0 or reading.survival * count >= SCOUTS:
                break
            count = round_count(SCOUTS / max(survival, reading.survival))
        return reading

    def _look(self, x: float) -> Plan[Reading]:
        model, reading = self.state.model_at(x, _RESOLUTION), Reading(x, -1, LONGEST_SHIFT)
        if not cannot_spread(model):
            reading = yield from self._simulate(model)
        self.seen.append(reading)
        self.state.readings.append(reading)
        return reading

    def _bisect(self, outside: Reading, inside: Reading) -> Plan[Reading]:
        """Close in from a reading that is not near the transition, and one that is near or past
        it. Together they give the direction."""
        while not inside.is_near and abs(inside.x - outside.x) > _NARROWEST:
            middle = yield from self._look((outside.x + inside.x) / 2)
            outside, inside = (outside, middle) if _is_past(middle, outside) else (middle, inside)
        if gain := measured_gain([outside, inside]):
            self.state.revise_gain(gain)
        elif outside.side:
            self.state.gain = math.copysign(self.state.gain, outside.side * (outside.x - inside.x))
        return inside

    def _walk(self, start: Reading, distance: float) -> Plan[Reading | None]:
        """Go up to `distance` in ever longer steps, and return any reading near the transition."""
        state, x, last = self.state, start.x, start
        end = state.span.clip(x + distance)
        step = min(max(abs(start.shift / state.gain), _SHORTEST_STEP), _LONGEST_STEP / 2)
        while abs(end - x) > _RESOLUTION:
            x = end if abs(end - x) < step else x + math.copysign(step, distance)
            try:
                reading = yield from self._look(x)
            except (InputError, LimitError) as limit:  # of an engine
                ends = {"high": last.x} if distance > 0 else {"low": last.x}
                state.span = replace(state.span, **ends, reason=f"beyond that, {limit}")
                return None
            if _is_past(reading, start):
                return (yield from self._bisect(last, reading))
            last, step = reading, min(2 * step, _LONGEST_STEP)
        return None

    def find(self) -> Plan[Reading]:
        """Return a reading near the transition, or decline if there is none."""
        start = yield from self._look(self.state.x)
        if start.is_near:
            return start
        heading = math.copysign(1, start.shift * self.state.gain)
        for distance in (heading * _FAR, -heading * _FAR):
            if near := (yield from self._walk(start, distance)):
                return near
        foremost = max(self.seen, key=lambda each: heading * each.x)
        if near := (yield from self._walk(foremost, heading * _FARTHEST)):
            return near
        unclear = [each for each in self.seen if not each.side]
        if not unclear:
            raise self.state.one_sided(start.side)
        return min(unclear, key=lambda each: abs(each.shift))
