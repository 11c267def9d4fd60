"""Bracket the threshold with small ensembles, or *probes*: walk past it, and then bisect.

A probe's size distribution gives a rough distance to the threshold, in units of ln p whichever
parameter is varied. That steers a search, and enters no estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from sdtr.errors import InputError, LimitError
from sdtr.execution.plans import Plan, Request
from sdtr.model import Model
from sdtr.model.control import Control
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.least_squares import Floats, least_squares
from sdtr.stats.status import NoEstimateError
from sdtr.sweeps.checks import largest_size_inside
from sdtr.sweeps.cost_estimates import cost_of_sized_realization
from sdtr.threshold.base import cannot_spread, round_count
from sdtr.threshold.hazard_fit import LINEAR_ROOT, cells_per_emission, law_of, smallest_size
from sdtr.threshold.state import (
    AT_THE_EDGE,
    OutOfBudgetError,
    Probe,
    SearchState,
    seconds_of,
    sums_of,
)

PROBE_CLUSTERS = 128  # the clusters that are to reach the size limit of a first look
PROBE_SIZE_RATIO = 8  # that limit over the first size of a fit
LONGEST_SHIFT = 0.7  # in ln p, that one probe may suggest
_SUBCRITICAL_HAZARD = 0.35  # above any at the transition, even in the mean-field regime
_FEWEST_CLUSTERS = 8  # that tell a hazard
_FAR_FROM_LIMIT = 3  # the factor by which a hazard in percolation shows a side
_NEAR = 1.5  # the change of the hazard, to first order and over its limit
_BRANCHING_SURVIVAL = 1.5  # a critical branching process reaches n emissions this over √n times
_LARGEST_DEVIATION = 0.5  # of one cluster's hazard, which is 0 or 1
_PAST_THE_START, _OCTAVES_APART = 8, 3  # first sizes, and doublings over which a hazard must rise
_CLEARLY_FEWER = 3  # in the square root of a count, whose error is one half
_CLEAR_GAIN = 2.5  # errors
_FORM_ERROR = 0.15  # of that change, from what a rough form leaves out

_SHORTEST_STEP, _LONGEST_STEP = 0.1, math.log(4)  # in x
_FAR, _FARTHEST = math.log(64), math.log(1e9)  # in both directions, and then in the expected one
_RESOLUTION = 0.003  # in x, to which a value is rounded
_NARROWEST = 4 * _RESOLUTION  # interval that is still halved
_FIRST_LOOK = 8  # one in so many go first, since far above the transition those are plenty


def hazard_response(model: Model, size: float) -> float:
    """Return roughly -d ln(hazard)/d ln p at the transition."""
    law, emissions = law_of(model), max(1.0, size / cells_per_emission(model))
    return float(law.response * emissions**law.sigma)


def first_size(model: Model) -> int:
    """Return where a fit may start, which is past the mean-field regime."""
    return 1 << math.ceil(math.log2(max(smallest_size(model), model.space.branching_size)))


def likely_survival(model: Model, limit: int) -> float:
    """Return the share of critical clusters that reach a size. They grow as a branching process
    until the law of percolation sets in, which a tiled mask does not delay."""
    branches_to = limit if model.uniform_signal else first_size(model.without_mask())
    return float(min(1, _BRANCHING_SURVIVAL * (cells_per_emission(model) / branches_to) ** 0.5))


def likely_conversions(model: Model, limit: int, survival: float) -> float:
    """Return those of one realization near the transition, on average."""
    return survival * (limit / model.removal_probability / (1 - law_of(model).tail))


def _dies_out(model: Model, sizes: Floats, reached: Floats, hazard: Floats) -> bool:
    """Say whether the hazard is heavier than any at the transition, or rises well above its limit.
    The arrays end at the largest size that tells a hazard."""
    if (hazard - SIGNIFICANT * _LARGEST_DEVIATION / np.sqrt(reached) > _SUBCRITICAL_HAZARD)[
        -2:
    ].any():
        return True
    least = hazard - SIGNIFICANT * np.sqrt(hazard * (1 - hazard) / reached)
    is_high = least > _FAR_FROM_LIMIT * law_of(model).hazard
    is_high &= sizes >= _PAST_THE_START * first_size(model)
    has_risen = hazard[_OCTAVES_APART:] > hazard[:-_OCTAVES_APART]
    return bool((is_high[_OCTAVES_APART:] & has_risen).any())


def _spreads(model: Model, sizes: Floats, reached: Floats, hazard: Floats) -> bool:
    """Say whether, from some size on, far fewer clusters were lost than at the transition."""
    chosen = reached * (sizes >= smallest_size(model))
    lost, expected = (np.cumsum((chosen * each)[::-1]) for each in (hazard, law_of(model).hazard))
    is_clear = expected**0.5 - lost**0.5 > _CLEARLY_FEWER
    return bool(((_FAR_FROM_LIMIT * lost < expected) & is_clear).any())


def probe_from_sizes(x: float, model: Model, sizes: Floats, reached: Floats) -> Probe:
    """Judge an ensemble by its hazards at the largest sizes that tell anything."""
    law, here = law_of(model), reached[:-1]
    hazard = (here - reached[1:]) / here.clip(min=1)
    top = int(np.flatnonzero(here >= _FEWEST_CLUSTERS).max(initial=0))
    telling = model, sizes[: top + 1], here[: top + 1], hazard[: top + 1]
    side = -1 if not reached[-1] or _dies_out(*telling) else int(_spreads(*telling))
    last = min(top, int(np.flatnonzero(hazard).max(initial=0)) + 1)
    change = LINEAR_ROOT * ((hazard[last] / law.hazard) ** (1 / LINEAR_ROOT) - 1)
    per_shift = hazard_response(model, sizes[last])
    shift = float(np.clip(change / per_shift, -LONGEST_SHIFT, LONGEST_SHIFT))
    error = math.hypot((here[last] * law.hazard) ** -0.5, _FORM_ERROR) / per_shift
    is_near = bool(abs(change) < _NEAR and not here[last + 2 :].any())
    return Probe(x, side, shift, error, is_near, float(reached[-1] / reached[0]))


def probe_of(control: Control, model: Model, sums: xr.Dataset) -> Probe:
    x = float(control.x_of(getattr(model, control.name)))
    return probe_from_sizes(x, model, sums["s"].values, sums["group_reached"].values.sum(0))


def measured_gain(probes: Sequence[Probe]) -> float | None:
    """Return the change of ln p that acts like a unit of x, if the probes show it clearly."""
    x, shift, error = np.array([(each.x, each.shift, each.error) for each in probes]).T
    if np.unique(x[error < math.inf]).size < 2:
        return None
    line = least_squares(np.vander(x - x.mean(), 2), -shift, error**-2)
    gain = float(line.coefficients[0])
    return gain if gain**2 > _CLEAR_GAIN**2 * line.covariance[0, 0] else None


def _is_past(probe: Probe, start: Probe) -> bool:
    return probe.is_near or probe.shift * start.shift < 0


@dataclass
class Bracketing:
    state: SearchState
    size_ratio: int  # the size limit over the first size of a fit
    seen: list[Probe] = field(default_factory=list)

    def _simulate(self, model: Model) -> Plan[Probe]:
        state, limit = self.state, first_size(model) * self.size_ratio
        experiment, survival = state.experiment(model, limit), likely_survival(model, limit)
        each = cost_of_sized_realization(experiment, likely_conversions(model, limit, survival))
        count = round_count(PROBE_CLUSTERS / survival / _FIRST_LOOK)
        for _ in range(2):
            if count * each > state.seconds_left:
                raise OutOfBudgetError
            (ensemble,) = yield from state.run([Request(experiment, count)])
            sums, each = sums_of(ensemble), seconds_of(ensemble) / count
            if largest_size_inside(sums, model) < limit:
                raise NoEstimateError("unresolved", AT_THE_EDGE)
            probe = probe_of(state.control, model, sums)
            if probe.side > 0 or probe.survival * count >= PROBE_CLUSTERS:
                break
            count = round_count(PROBE_CLUSTERS / max(survival, probe.survival))
        return probe

    def _look(self, x: float) -> Plan[Probe]:
        model, probe = self.state.model_at(x, _RESOLUTION), Probe(x, -1, LONGEST_SHIFT)
        if not cannot_spread(model):
            probe = yield from self._simulate(model)
        self.seen.append(probe)
        self.state.probes.append(probe)
        return probe

    def _bisect(self, outside: Probe, inside: Probe) -> Plan[Probe]:
        """Close in from a probe that is not near the transition, and one that is near or past
        it. Together they give the direction."""
        while not inside.is_near and abs(inside.x - outside.x) > _NARROWEST:
            middle = yield from self._look((outside.x + inside.x) / 2)
            outside, inside = (outside, middle) if _is_past(middle, outside) else (middle, inside)
        if gain := measured_gain([outside, inside]):
            self.state.revise_gain(gain)
        elif outside.side:
            self.state.gain = math.copysign(self.state.gain, outside.side * (outside.x - inside.x))
        return inside

    def _walk(self, start: Probe, distance: float) -> Plan[Probe | None]:
        """Go up to `distance` in ever longer steps, and return any probe near the transition."""
        state, x, last = self.state, start.x, start
        end = state.bounds.clip(x + distance)
        step = min(max(abs(start.shift / state.gain), _SHORTEST_STEP), _LONGEST_STEP / 2)
        while abs(end - x) > _RESOLUTION:
            x = end if abs(end - x) < step else x + math.copysign(step, distance)
            try:
                probe = yield from self._look(x)
            except (InputError, LimitError) as limit:  # of an engine
                ends = {"high": last.x} if distance > 0 else {"low": last.x}
                state.bounds = replace(state.bounds, **ends, reason=f"beyond that, {limit}")
                return None
            if _is_past(probe, start):
                return (yield from self._bisect(last, probe))
            last, step = probe, min(2 * step, _LONGEST_STEP)
        return None

    def find(self) -> Plan[Probe]:
        """Return a probe near the transition, or fail if there is none."""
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
