"""What every method for w_c gives, and the variable that they all work in.

That is x = ln p, where p = w / (w + w_ts + w_tr) is the chance that a T cell emits. Spreading
responds to x about equally at any w, and x = 0 is w = ∞.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdtr.analysis.solver import Goodness
from sdtr.analysis.status import DeclinedError
from sdtr.model import Model
from sdtr.model.mask import Mask

LARGEST_X = -1e-3


@dataclass(frozen=True)
class Threshold:
    w_c: float
    w_c_se: float
    method: str
    message: str  # what the method used and assumed
    goodness: Goodness | None  # None where nothing could be fitted


def log_chance(model: Model, w: Any) -> Any:
    """x, for one w or an array of them."""
    return -np.log1p((model.w_ts + model.w_tr) / w)


def distance_in_p(model: Model, w: Any, w_c: Any) -> Any:
    """Return |p/p_c - 1|, the distance in which power laws have the smallest corrections."""
    return abs(np.expm1(log_chance(model, w) - log_chance(model, w_c)))


def rate_at(model: Model, x: float) -> float:
    return (model.w_ts + model.w_tr) / math.expm1(-x)


def threshold_at(
    model: Model, x: float, spread: float, method: str, message: str, goodness: Goodness
) -> Threshold:
    if x + 3 * spread >= LARGEST_X:
        raise DeclinedError("too_little_data", "w_c cannot yet be told from infinity")
    error = (rate_at(model, x + spread) - rate_at(model, x - spread)) / 2
    return Threshold(rate_at(model, x), error, method, message, goodness)


def starts_at_origin(model: Model) -> bool:
    """Say whether that is the one irradiated cell. Otherwise R² has an offset from the start."""
    return model.named_sites == ((0, 0),)


def _cell_nearest_origin(mask: Mask) -> tuple[int, int]:
    rows, columns = np.nonzero(mask.cells())
    x, y = columns - mask.columns // 2, mask.rows // 2 - rows
    nearest = np.argmin(x**2 + y**2)
    return int(x[nearest]), int(y[nearest])


def as_searched(model: Model) -> Model:
    """Return the model that a search simulates. With linear rates the transition does not depend
    on the start, and a single irradiated cell shows it soonest."""
    if model.power != 1:
        return model
    cell: tuple[tuple[int, int], ...] = ()
    if model.mask and model.named_sites:
        cell = model.named_sites[:1]
    elif model.mask and not model.mask.holds_cell(0, 0):
        cell = (_cell_nearest_origin(model.mask),)
    return model.replace(irradiated_radius=0, irradiated_fraction=1, irradiated_sites=cell)


def why_no_transition(model: Model) -> str | None:
    """What the rates alone say."""
    if model.D == 0:
        return "at D=0 the signal never reaches another cell"
    transformed = model.mu * model.signal_lifetime * (1 - model.dilution)
    if model.mu == 0 or (model.power == 1 and transformed <= 1):
        return "mu is too small: an emission transforms at most one cell on average, at any w"
    if model.w_ts + model.w_tr == 0:
        return "with w_ts = w_tr = 0 every T cell emits, and w only sets how soon"
    return None


def check_model(model: Model) -> None:
    """Decline a model for which no data could give w_c."""
    if reason := why_no_transition(model):
        raise DeclinedError("no_transition", f"no transition: {reason}")
    if model.decay == 0 or model.removal_probability == 0:
        raise DeclinedError(
            "unresolved",
            "the methods for w_c assume dynamic percolation, which needs decay above 0 and a way "
            "to state R: look at the curves of a sweep over w instead",
        )
