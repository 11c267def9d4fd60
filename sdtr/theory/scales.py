"""A model's own scales: its generation time, and its crossover to the laws of percolation."""

import math

from sdtr.model import Model


def generation(model: Model) -> float:
    """Return the time of one round of hit, emission and settling.

    It is longer where few rounds end in a removal.
    """
    rates = [model.decay, model.w_t, model.w_d]
    time = sum(1 / rate for rate in rates if rate) + 2 * model.dt
    return time / min(1.0, 2 * model.removal_probability)


def reach(model: Model) -> float:
    """Return the generations until a cluster has outgrown the signal and the irradiated patch."""
    patch = max([model.irradiated_radius, *(math.hypot(*site) for site in model.named_sites)])
    return model.space.reach(patch)


def crossover_time(model: Model) -> float:
    return generation(model) * reach(model)


def response(model: Model, time: float) -> float:
    """Estimate d ln n/d ln p at w_c, where p is the probability that a T cell emits."""
    power = 1.0 if model.uniform_signal else 1 / model.space.percolation.nu_parallel
    return float(reach(model) * (time / crossover_time(model)) ** power)
