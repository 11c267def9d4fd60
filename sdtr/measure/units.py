"""A model's own units, in which one set of settings serves any rates."""

import math

from sdtr.execution.plans import MAX_REALIZATIONS
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.theory.generations import generation

_PARTS_OF_A_GAP = 20  # a rate is rounded to this part of its distance from w_c, or finer
_COUNT_ROUNDING = 1e-6  # of a count's last digit


def rounded(number: float, resolution: float) -> float:
    """Round numbers keep the plan, and so the store, the same from machine to machine."""
    return round(number, -math.floor(math.log10(resolution)))


def two_digits(number: float) -> float:
    return rounded(number, number / 10)


def rounded_rate(w: float, gap: float) -> float:
    """Round a rate that lies this far from w_c, without changing that distance much."""
    return rounded(w, gap / _PARTS_OF_A_GAP)


def round_count(count: float) -> int:
    """Round up to three digits, so that the rounding errors of a machine do not change a plan."""
    unit = 10 ** max(0, int(math.log10(count)) - 2)
    return int(min(MAX_REALIZATIONS, unit * math.ceil(count / unit - _COUNT_ROUNDING)))


def generation_time(model: Model) -> float:
    return two_digits(generation(model))


def rate_at_distance(model: Model, w_c: float, distance: float) -> float:
    """Return the w at which p = p_c (1 + distance), rounded well within its distance from w_c."""
    w = EmissionRate(model).at_distance(w_c, distance)
    return rounded_rate(w, abs(w - w_c))
