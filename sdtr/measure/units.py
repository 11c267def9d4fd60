"""A model's own units, in which one set of settings serves any rates."""

import math

from sdtr.model import Model


def rounded(number: float, resolution: float) -> float:
    """Round numbers keep the plan, and so the store, the same from machine to machine."""
    return round(number, -math.floor(math.log10(resolution)))


def generation_time(model: Model) -> float:
    """One round of hit, emission and settling; longer where few rounds end in a removal."""
    rates = [model.decay, model.w_t, model.w_d]
    time = sum(1 / rate for rate in rates if rate) + 2 * model.dt
    time /= min(1.0, 2 * model.removal_probability)
    return rounded(time, time / 10)


def emission_chance(model: Model) -> float:
    """p, the chance that a T cell emits: percolation's own control parameter."""
    return model.w / model.w_t


def with_emission_chance(model: Model, chance: float) -> Model:
    return model.replace(w=(model.w_ts + model.w_tr) * chance / (1 - chance))
