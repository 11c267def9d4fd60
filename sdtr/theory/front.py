"""The speed of a pulled front in the spatial mean-field equations."""

import math

import scipy  # its submodules load when first used

from sdtr.model import Model


def pulled_front_speed(model: Model) -> float:
    """Return the speed of a pulled front along a lattice axis, or 0 where nothing spreads.

    Ahead of the front S = 1, and exp(g t - q x) solves the equations when
    (g + decay - 2 D (cosh q - 1)) (g + w_t) = mu w. The front moves at the least g/q.
    """
    gain = model.mu * model.w
    if gain <= model.decay * model.w_t or model.D == 0:
        return 0.0

    def speed(log_steepness: float) -> float:
        steepness = math.exp(log_steepness)
        loss = model.decay - 2 * model.D * (math.cosh(steepness) - 1)
        growth = (math.sqrt((loss - model.w_t) ** 2 + 4 * gain) - loss - model.w_t) / 2
        return growth / steepness

    return float(scipy.optimize.minimize_scalar(speed, bounds=(-12, 3.5), method="bounded").fun)
