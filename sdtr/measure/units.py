"""A model's own units, in which one set of settings serves any rates."""

import math

from sdtr.execution.plans import MAX_REALIZATIONS
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.theory.generations import generation


def rounded(number: float, resolution: float) -> float:
    """Round numbers keep the plan, and so the store, the same from machine to machine."""
    return round(number, -math.floor(math.log10(resolution)))


def round_count(count: float) -> int:
    """Round up to three digits, so that the rounding errors of a machine do not change a plan."""
    unit = 10 ** max(0, int(math.log10(count)) - 2)
    return int(min(MAX_REALIZATIONS, unit * math.ceil(count / unit - 1e-6)))


def generation_time(model: Model) -> float:
    time = generation(model)
    return rounded(time, time / 10)


def rate_at_distance(model: Model, w_c: float, distance: float) -> float:
    """Return the w at which p = p_c (1 + distance), rounded well within its distance from w_c."""
    w = EmissionRate(model).at_distance(w_c, distance)
    return rounded(w, abs(w - w_c) / 20)
