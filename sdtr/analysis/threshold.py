"""What every method for the transition gives, and the models that they serve."""

from dataclasses import dataclass

import numpy as np

from sdtr.analysis.solver import Goodness
from sdtr.analysis.status import DeclinedError
from sdtr.model import Model
from sdtr.model.control import EmissionRate
from sdtr.model.mask import Mask


@dataclass(frozen=True)
class Threshold:
    w_c: float
    w_c_se: float
    method: str
    message: str  # what the method used and assumed
    goodness: Goodness | None  # None where nothing could be fitted


def threshold_at(
    control: EmissionRate, x: float, spread: float, method: str, message: str, goodness: Goodness
) -> Threshold:
    if x + 3 * spread >= control.highest:
        raise DeclinedError("too_little_data", "w_c cannot yet be told from infinity")
    error = (control.value_at(x + spread) - control.value_at(x - spread)) / 2
    return Threshold(control.value_at(x), error, method, message, goodness)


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
