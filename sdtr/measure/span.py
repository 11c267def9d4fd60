"""The stretch of its coordinate in which a search may move, and where it starts."""

import math
from dataclasses import dataclass

import numpy as np

from sdtr.errors import InputError
from sdtr.measure.critical_point import Search
from sdtr.model import Model
from sdtr.model.control import Control, EmissionRate
from sdtr.theory.thresholds import diffusive_threshold

_LOW_NONLINEAR_CHANCE = 0.2  # the p at which a search starts where no theory gives a bound
_WITHIN_STABILITY = 0.99  # leaves room for rounding
_LEAST_REMOVAL = 1e-3  # in x, for the only rate that removes cells; at 0 clusters have no size


@dataclass(frozen=True)
class Span:
    low: float
    high: float
    reason: str = ""  # for an end that neither the user nor the parameter has set

    def clip(self, x: float, margin: float = 0.0) -> float:
        return min(max(x, self.low + margin), self.high - margin)


def _largest_stable(model: Model, name: str) -> float:
    """Return the largest value of a parameter at which the time step is stable."""
    space = model.space
    if name == "D" and model.dt:
        return math.exp(-model.decay * model.dt) / (space.neighbours * model.dt)
    if name == "decay" and space.hop_rate * model.dt > 0:
        return -math.log(space.hop_rate * model.dt) / model.dt
    return math.inf


def span_of(control: Control, search: Search) -> Span:
    """Return `between` as coordinates, within what the parameter and the time step allow."""
    (low, high), name, reason = search.between or (0.0, math.inf), control.name, ""
    stable, dt = _largest_stable(control.model, name), control.model.dt
    if stable < (high if high < math.inf else low):
        raise InputError(
            f"between: dt={dt:g} is unstable above {name}={stable:.4g}: lower dt, or the range"
        )
    if _WITHIN_STABILITY * stable < high:
        high, reason = _WITHIN_STABILITY * stable, f"above that, dt = {dt:g} is unstable"
    with np.errstate(all="ignore"):
        low_x, high_x = control.x_of(np.array([low, high]))
    lowest = control.lowest
    if lowest > -math.inf and not control.model_at(lowest).removal_probability:
        lowest += _LEAST_REMOVAL
    span = Span(max(float(low_x), lowest), min(float(high_x), control.highest), reason)
    if span.low >= span.high:
        largest = control.value_at(span.high)
        raise InputError(f"between: a search in {name} ends at {largest:.4g}: start below that")
    return span


def _low_guess(control: EmissionRate) -> float:
    """Return an x = ln p below the transition, where ensembles cost little."""
    model = control.model
    if model.power != 1:
        return math.log(_LOW_NONLINEAR_CHANCE)
    threshold = diffusive_threshold(model.without_mask().replace(dilution=0))
    x = min(float(control.x_of(threshold)), control.highest) if threshold else control.highest
    # Mean-field theory lets every hit count, though a strong signal hits the same cells again.
    if model.uniform_signal:
        return x
    space = model.space
    # The mean squared distance of a hit is 4𝒟/λ, and the farthest of n goes about ln n as far.
    area = 4 * (1 + space.signal_area) * math.log1p(model.hits_per_emission) ** 2
    reachable = 1 + space.neighbours + area ** (space.dimension / 2)
    return max(x, -math.log(reachable))


def start_of(control: Control, span: Span) -> float:
    """Return the first x to try. In any parameter but w it is that of the model's own value, or of
    the base value if the model's is 0 or infinite."""
    if isinstance(control, EmissionRate):
        return span.clip(_low_guess(control))
    value = getattr(control.model, control.name)
    usable = value if 0 < value < math.inf else getattr(Model(), control.name)
    return span.clip(float(control.x_of(usable)))
