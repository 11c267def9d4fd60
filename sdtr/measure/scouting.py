"""A first look for the transition, with small clusters: walk until the side changes, then bisect.

The usual direction of a parameter is only the first that is tried.
"""

import math
from dataclasses import replace

from sdtr.analysis.limits import largest_size_inside
from sdtr.analysis.status import DeclinedError
from sdtr.analysis.threshold import cannot_spread
from sdtr.errors import InputError
from sdtr.execution.plans import Plan, Request
from sdtr.measure import prices
from sdtr.measure.probe import AT_THE_EDGE, OutOfBudgetError, Prober, seconds_of, sums_of
from sdtr.measure.readings import (
    LONGEST_SHIFT,
    SCOUTED_SPAN,
    SCOUTS,
    Reading,
    first_size,
    likely_conversions,
    likely_survival,
    measured_gain,
)
from sdtr.measure.units import round_count

_SHORTEST_STEP, _LONGEST_STEP = 0.15, math.log(4)  # in x
_FARTHEST, _FARTHEST_BACK = math.log(1e9), math.log(64)  # in the usual direction, and in the other
_RESOLUTION = 0.003  # in x
_VANGUARD = 8  # one in so many go first, as far above the transition that many are plenty


def _look(prober: Prober, x: float) -> Plan[Reading]:
    model = prober.model_at(x, _RESOLUTION)
    if cannot_spread(model):
        prober.readings.append(reading := Reading(x, -1, LONGEST_SHIFT))
        return reading
    limit = first_size(model) * SCOUTED_SPAN
    experiment, survival = prober.experiment(model, limit), likely_survival(model, limit)
    each = prices.sized_realization(experiment, likely_conversions(model, limit, survival))
    count = round_count(SCOUTS / survival / _VANGUARD)
    for _ in range(2):
        if count * each > prober.seconds_left:
            raise OutOfBudgetError
        (ensemble,) = yield from prober.run([Request(experiment, count)])
        sums, each = sums_of(ensemble), seconds_of(ensemble) / count
        if largest_size_inside(sums, model) < limit:
            raise DeclinedError("unresolved", AT_THE_EDGE)
        reading = prober.reading_of(model, sums)
        if reading.side > 0 or reading.survival * count >= SCOUTS:
            break
        count = round_count(SCOUTS / max(survival, reading.survival))
    prober.readings.append(reading)
    return reading


def _is_past(reading: Reading, start: Reading) -> bool:
    return reading.is_near or reading.shift * start.shift < 0


def _bisect(prober: Prober, outside: Reading, inside: Reading) -> Plan[Reading]:
    """Close in from a reading that is not near the transition, and one that is near or past it."""
    while not inside.is_near and abs(inside.x - outside.x) > 4 * _RESOLUTION:
        middle = yield from _look(prober, (outside.x + inside.x) / 2)
        outside, inside = (outside, middle) if _is_past(middle, outside) else (middle, inside)
    secant = (outside.shift - inside.shift) / (inside.x - outside.x)
    prober.gain = math.copysign(prober.gain, secant)
    prober.revise_gain(measured_gain([outside, inside]) or prober.gain)
    return inside


def _walk(prober: Prober, start: Reading, distance: float) -> Plan[Reading | None]:
    """Go up to `distance` in ever longer steps, and return any reading near the transition."""
    end, x, last = prober.span.clip(start.x + distance), start.x, start
    step = min(max(abs(start.shift / prober.gain), _SHORTEST_STEP), _LONGEST_STEP / 2)
    while abs(end - x) > _RESOLUTION:
        x = end if abs(end - x) < step else x + math.copysign(step, distance)
        try:
            reading = yield from _look(prober, x)
        except InputError as limit:  # of an engine
            side = "high" if distance > 0 else "low"
            prober.span = replace(prober.span, reason=f"beyond that, {limit}", **{side: last.x})
            return None
        if _is_past(reading, start):
            return (yield from _bisect(prober, last, reading))
        last, step = reading, min(2 * step, _LONGEST_STEP)
    return None


def scout(prober: Prober) -> Plan[Reading]:
    """Return a reading near the transition, or decline if there is none. The prober gets a rough
    gain on the way."""
    start = yield from _look(prober, prober.x)
    if start.is_near:
        return start
    heading = math.copysign(1, start.shift * prober.gain)
    for distance in (heading * _FARTHEST, -heading * _FARTHEST_BACK):
        if near := (yield from _walk(prober, start, distance)):
            return near
    unclear = [each for each in prober.readings if not each.side]
    if not unclear:
        raise prober.one_sided(start.side)
    return min(unclear, key=lambda each: abs(each.shift))
