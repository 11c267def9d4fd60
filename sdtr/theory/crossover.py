"""When a critical epidemic forgets its start and follows the power laws of percolation.

While a cluster is smaller than the reach of one signal it grows as a branching process. That lasts
for a number of generations in proportion to the reach, and up to a size in proportion to its
square. The factors here only set units: no estimate depends on them other than through its window.
"""

import math

from sdtr.model import Model
from sdtr.theory.exponents import NU_PARALLEL
from sdtr.theory.generations import generation

_SHORT_REACH_SQUARED = 2.6  # up to this the lattice, not the signal, sets the smallest scale


def reach(model: Model) -> float:
    """Of the signal and the irradiated patch, at least 1. A uniform signal has no crossover."""
    if model.uniform_signal or not model.decay:
        return 1.0
    patch = max([model.irradiated_radius, *(math.hypot(*site) for site in model.named_sites)])
    return math.sqrt(max(1.0, (1 + 4 * model.D / model.decay + patch**2) / _SHORT_REACH_SQUARED))


def crossover_time(model: Model) -> float:
    return generation(model) * reach(model)


def response(model: Model, time: float) -> float:
    """Roughly d ln n/d ln p at w_c, where p is the chance that a T cell emits."""
    power = 1.0 if model.uniform_signal else 1 / NU_PARALLEL
    return float(reach(model) * (time / crossover_time(model)) ** power)
