"""What the losses of one ensemble say of how far the transition is. It steers a search, and enters
no estimate. Distances are in units of ln p, whichever parameter is varied."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdtr.analysis.sizes import cells_per_emission, law_of, smallest_size
from sdtr.analysis.solver import Floats, least_squares
from sdtr.model import Model

SCOUTS = 128  # the clusters that are to reach the size limit of a first look
SCOUTED_SPAN = 8  # that limit over the first size of a fit
LONGEST_SHIFT = 0.7
_SUBCRITICAL_LOSS = 0.35  # above any at the transition, even in the mean-field regime
_FEWEST_CLUSTERS = 8  # that tell a loss
_MISSING_LOSSES = 15  # that the transition would have shown, where there were none
_NEAR = 1.5  # the change of the loss, to first order and over its limit
_FORM_ERROR = 0.15  # of that change, from what a rough form leaves out


class Reading(NamedTuple):
    x: float
    side: int  # -1 if the epidemic clearly dies out, 1 if it clearly spreads, and else 0
    shift: float  # that would bring ln p to the transition
    error: float = math.inf  # of the shift
    is_near: bool = False
    survival: float = 0.0  # to the size limit


def response(model: Model, size: float) -> float:
    """Return roughly -d ln(loss)/d ln p at the transition."""
    emissions = max(1.0, size / cells_per_emission(model))
    return float((2 if model.uniform_signal else 4) * emissions ** law_of(model).sigma)


def first_size(model: Model) -> int:
    """Return where a fit may start: past the mean-field regime, which grows with the signal's
    area."""
    area = 0.0 if model.uniform_signal else 6 * model.D / model.decay
    return 1 << math.ceil(math.log2(max(smallest_size(model), area)))


def likely_survival(model: Model, limit: int) -> float:
    """Return the share of critical clusters that reach a size. They grow as a branching process
    until the law of percolation sets in."""
    branches_to = limit if model.uniform_signal else first_size(model)
    return float(min(1, 1.5 * (cells_per_emission(model) / branches_to) ** 0.5))


def likely_conversions(model: Model, limit: int, survival: float) -> float:
    """Return those of one realization near the transition, on average."""
    return survival * (limit / model.removal_probability / (1 - law_of(model).tail))


def read(x: float, model: Model, sizes: Floats, reached: Floats) -> Reading:
    """Judge an ensemble by its loss at the largest size that tells anything."""
    law, here = law_of(model), reached[:-1]
    loss = (here - reached[1:]) / here.clip(min=1)
    top = int(np.flatnonzero(here >= _FEWEST_CLUSTERS).max(initial=0))
    last = min(top, int(np.flatnonzero(loss).max(initial=0)) + 1)
    change, side = 3 * ((loss[last] / law.loss) ** (1 / 3) - 1), 0
    is_heavy = loss - 1.5 / np.sqrt(here.clip(min=1)) > _SUBCRITICAL_LOSS
    if not reached[-1] or is_heavy[max(0, top - 1) :].any():
        side = -1
    elif here[last:].sum() * law.loss > _MISSING_LOSSES and not loss[last:].any():
        side = 1
    per_shift = response(model, sizes[last])
    shift = float(np.clip(change / per_shift, -LONGEST_SHIFT, LONGEST_SHIFT))
    error = math.hypot((here[last] * law.loss) ** -0.5, _FORM_ERROR) / per_shift
    is_near = bool(abs(change) < _NEAR and not here[last + 2 :].any())
    return Reading(x, side, shift, error, is_near, float(reached[-1] / reached[0]))


def measured_gain(readings: Sequence[Reading]) -> float | None:
    """Return the change of ln p that acts like a unit of x, if the readings show it clearly."""
    x, shift, error = np.array([(each.x, each.shift, each.error) for each in readings]).T
    if np.unique(x[error < math.inf]).size < 2:
        return None
    line = least_squares(np.vander(x - x.mean(), 2), -shift, error**-2)
    gain = float(line.coefficients[0])
    return gain if gain**2 > 2.5**2 * line.covariance[0, 0] else None
