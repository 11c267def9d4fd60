"""What the losses of one ensemble say of how far the transition is. It steers a search, and enters
no estimate. Distances are in units of ln p, whichever parameter is varied."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdtr.analysis.resampling import SIGNIFICANT
from sdtr.analysis.scored_sizes import LINEAR_ROOT
from sdtr.analysis.sizes import cells_per_emission, law_of, smallest_size
from sdtr.analysis.solver import Floats, least_squares
from sdtr.model import Model

SCOUTS = 128  # the clusters that are to reach the size limit of a first look
SCOUTED_SPAN = 8  # that limit over the first size of a fit
LONGEST_SHIFT = 0.7
_SUBCRITICAL_LOSS = 0.35  # above any at the transition, even in the mean-field regime
_FEWEST_CLUSTERS = 8  # that tell a loss
_FAR_FROM_LIMIT = 3  # the factor by which a loss in percolation shows a side
_NEAR = 1.5  # the change of the loss, to first order and over its limit
_BRANCHING_SURVIVAL = 1.5  # a critical branching process reaches n emissions this over √n times
_LARGEST_DEVIATION = 0.5  # of one cluster's loss, which is 0 or 1
_PAST_THE_START, _OCTAVES_APART = 8, 3  # first sizes, and doublings over which a loss must rise
_CLEARLY_FEWER = 3  # in the square root of a count, whose error is one half
_CLEAR_GAIN = 2.5  # errors
_FORM_ERROR = 0.15  # of that change, from what a rough form leaves out


class Reading(NamedTuple):
    x: float
    side: int  # -1 if the epidemic clearly dies out, 1 if it clearly spreads, and else 0
    shift: float  # that would bring ln p to the transition
    error: float = math.inf  # of the shift
    is_near: bool = False
    survival: float = 0.0  # to the size limit


def loss_response(model: Model, size: float) -> float:
    """Return roughly -d ln(loss)/d ln p at the transition."""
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


def _dies_out(model: Model, sizes: Floats, reached: Floats, loss: Floats) -> bool:
    """Say whether the loss is heavier than any at the transition, or rises well above its limit.
    The arrays end at the largest size that tells a loss."""
    if (loss - SIGNIFICANT * _LARGEST_DEVIATION / np.sqrt(reached) > _SUBCRITICAL_LOSS)[-2:].any():
        return True
    least = loss - SIGNIFICANT * np.sqrt(loss * (1 - loss) / reached)
    is_high = least > _FAR_FROM_LIMIT * law_of(model).loss
    is_high &= sizes >= _PAST_THE_START * first_size(model)
    has_risen = loss[_OCTAVES_APART:] > loss[:-_OCTAVES_APART]
    return bool((is_high[_OCTAVES_APART:] & has_risen).any())


def _spreads(model: Model, sizes: Floats, reached: Floats, loss: Floats) -> bool:
    """Say whether, from some size on, far fewer clusters were lost than at the transition."""
    chosen = reached * (sizes >= smallest_size(model))
    lost, expected = (np.cumsum((chosen * each)[::-1]) for each in (loss, law_of(model).loss))
    is_clear = expected**0.5 - lost**0.5 > _CLEARLY_FEWER
    return bool(((_FAR_FROM_LIMIT * lost < expected) & is_clear).any())


def read(x: float, model: Model, sizes: Floats, reached: Floats) -> Reading:
    """Judge an ensemble by its losses at the largest sizes that tell anything."""
    law, here = law_of(model), reached[:-1]
    loss = (here - reached[1:]) / here.clip(min=1)
    top = int(np.flatnonzero(here >= _FEWEST_CLUSTERS).max(initial=0))
    telling = model, sizes[: top + 1], here[: top + 1], loss[: top + 1]
    side = -1 if not reached[-1] or _dies_out(*telling) else int(_spreads(*telling))
    last = min(top, int(np.flatnonzero(loss).max(initial=0)) + 1)
    change = LINEAR_ROOT * ((loss[last] / law.loss) ** (1 / LINEAR_ROOT) - 1)
    per_shift = loss_response(model, sizes[last])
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
    return gain if gain**2 > _CLEAR_GAIN**2 * line.covariance[0, 0] else None
