"""What every method for the transition gives, and the models that they serve."""

from dataclasses import dataclass

import numpy as np

from sdtr.analysis.resampling import SIGNIFICANT
from sdtr.analysis.solver import Goodness
from sdtr.analysis.status import DeclinedError
from sdtr.model import Model
from sdtr.model.control import Control
from sdtr.model.mask import Mask
from sdtr.theory.thresholds import crossings, diffusive, simple


@dataclass(frozen=True)
class Threshold:
    value: float
    error: float
    method: str
    message: str  # what the method used and assumed
    goodness: Goodness | None  # None where nothing could be fitted
    spreads_above: bool = True


def value_and_error(control: Control, x: float, std_error: float) -> tuple[float, float]:
    """Return a threshold in the parameter itself, from its coordinate and that one's error."""
    low, high = x - SIGNIFICANT * std_error, x + SIGNIFICANT * std_error
    if not control.lowest < low < high < control.highest:
        end = "0" if low <= control.lowest else "infinity"
        raise DeclinedError("too_little_data", f"{control.name}_c cannot yet be told from {end}")
    error = (control.value_at(x + std_error) - control.value_at(x - std_error)) / 2
    return control.value_at(x), error


def note_on_two_transitions(control: Control) -> str:
    """Return a clause that warns of a second transition, or nothing if none is to be expected.
    A signal that hardly moves reaches no other cell, so whatever ends at large D also begins."""
    found = crossings(control.model, control.name, diffusive) if control.name == "D" else []
    if all(each.spreads_above for each in found):
        return ""
    changes = (f"{'begins' if rises else 'ends'} at D = {value:.3g}" for value, rises in found)
    return (
        f"; there may be two transitions, as in diffusive mean-field theory spreading "
        f"{' and '.join(changes)}: choose one with `between`"
    )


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
    cell: tuple[tuple[int, ...], ...] = ()
    if model.mask and model.named_sites:
        cell = model.named_sites[:1]
    elif model.mask and not model.mask.holds_cell(0, 0):
        cell = (_cell_nearest_origin(model.mask),)
    return model.replace(irradiated_radius=0, irradiated_fraction=1, irradiated_sites=cell)


def cannot_spread(model: Model) -> bool:
    """Say whether the rates alone show that the epidemic dies out."""
    if model.D == 0 or model.mu * model.w == 0:
        return True
    return model.power == 1 and _most_transformed(model) * model.emission_chance <= 1


def _most_transformed(model: Model) -> float:
    """Return a bound on the cells that one emission transforms on average. In space dilution does
    not lower it, as the signal starts on a site that is known to hold a cell."""
    return model.mu * model.signal_lifetime * (simple(model) if model.uniform_signal else 1)


def why_no_transition(model: Model) -> str | None:
    """Say why the rates alone rule out a transition in w, if they do."""
    if model.D == 0:
        return "at D=0 the signal never reaches another cell"
    if model.mu == 0 or (model.power == 1 and _most_transformed(model) <= 1):
        return "mu is too small: an emission transforms at most one cell on average, at any w"
    if model.w_silent == 0:
        return "with w_ts = w_tr = 0 every T cell emits, and w only sets how soon"
    return None


def check_percolates(model: Model) -> None:
    """Decline a model that is not in the class of dynamic percolation."""
    if model.decay == 0 or model.removal_probability == 0:
        raise DeclinedError(
            "unresolved",
            "the methods for w_c assume dynamic percolation, which needs decay above 0 and a way "
            "to state R: look at the curves of a sweep over w instead",
        )


def check_model(model: Model) -> None:
    """Decline a model for which no data could give w_c."""
    if reason := why_no_transition(model):
        raise DeclinedError("no_transition", f"no transition: {reason}")
    check_percolates(model)
