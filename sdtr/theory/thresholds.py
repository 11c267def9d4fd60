"""Mean-field thresholds in any parameter. None means that the theory gives none for this model."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load when first used

from sdtr.model import Model

# A theory is the share of a unit of signal that lies on susceptible cells, over its lifetime.
Theory = Callable[[Model], float]
_SMALLEST, _LARGEST = 1e-30, 1e30


class Crossing(NamedTuple):
    value: float
    spreads_above: bool


def why_no_theory(model: Model) -> str | None:
    """Say why the linear stability of a uniform state tells nothing about this model."""
    if model.power != 1:
        return "rates that are not linear in the signal have no mean-field threshold"
    if model.mask is not None:
        return "mean-field theory does not know the geometry of a mask"
    return None


def simple(model: Model) -> float:
    """Return the share of the signal that meets a cell, if it is uniform within each layer."""
    return (1 - model.dilution) * model.space.share_on_cells


def diffusive(model: Model) -> float:
    """Return the share of the signal that meets an S cell, if it starts on its emitter."""
    if model.uniform_signal:
        return simple(model)
    hopping, filled = model.space.hop_rate, 1 - model.dilution
    if model.medium:
        hopping -= model.D  # no hop goes through the floor
    if not (staying := model.decay + hopping):
        return model.w_ds / model.w_d if model.w_d else 0.0
    # The share for signal that lies on a susceptible cell now, and for signal on any other site.
    from_susceptible = (model.decay + hopping * filled) / staying
    from_other = hopping * filled / staying
    reaching = hopping * filled + model.w_ds * from_susceptible + model.w_dr * from_other
    in_the_medium = filled * (1 - model.space.share_on_cells)
    return reaching / (staying + model.w_d) - in_the_medium


THEORIES: dict[str, Theory] = {"simple": simple, "diffusive": diffusive}


def _critical_rate(model: Model, theory: Theory) -> float | None:
    gain = model.mu * theory(model) - model.decay
    if gain <= 0 or why_no_theory(model):
        return None
    return model.decay * model.w_silent / gain


def simple_threshold(model: Model) -> float | None:
    return _critical_rate(model, simple)


def diffusive_threshold(model: Model) -> float | None:
    return _critical_rate(model, diffusive)


def crossings(model: Model, name: str, theory: Theory) -> list[Crossing]:
    """Return the values of a parameter at which one emission gives rise to one, in rising order."""

    def growth(log_value: float) -> float:
        there = model.model_copy(update={name: float(np.exp(log_value))})
        return there.mu * theory(there) * there.emission_chance - there.decay

    if why_no_theory(model):
        return []
    values = [_SMALLEST, 1.0 if name == "dilution" else _LARGEST]
    if name == "D":  # the only parameter in which the growth can turn
        values[1:1] = (model.decay or 1.0) * np.logspace(-5, 7, 97)
    signs = [(x, growth(x) > 0) for x in np.log(values)]
    return [
        Crossing(float(np.exp(scipy.optimize.brentq(growth, low, high))), spreads_above)
        for (low, spreads_below), (high, spreads_above) in pairwise(signs)
        if spreads_below != spreads_above
    ]


def threshold(model: Model, name: str, theory: Theory, spreads_above: bool = True) -> float | None:
    """Return the critical value of a parameter. `spreads_above` chooses where there are two."""
    if name == "w":
        return _critical_rate(model, theory)
    found = crossings(model, name, theory)
    alike = [each for each in found if each.spreads_above == spreads_above] or found
    return alike[0].value if alike else None


def thresholds(model: Model, name: str, spreads_above: bool = True) -> dict[str, float | None]:
    """Return those of both theories, under the names that results give them."""
    return {
        f"{name}_c_{kind}": threshold(model, name, theory, spreads_above)
        for kind, theory in THEORIES.items()
    }
