"""What a search for the threshold is asked and reports, and the models that it can serve."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from sdtr.engines.experiment import EngineName, Seed, why_no_scaling
from sdtr.engines.tally import MAX_REALIZATIONS
from sdtr.model import Model
from sdtr.model.control import Control, ControlName, EmissionRate
from sdtr.model.mask import Mask
from sdtr.schema import Number, Positive, Settings, to_number
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.least_squares import Goodness
from sdtr.stats.status import NoEstimateError
from sdtr.theory.mean_field import crossings, diffusive, simple
from sdtr.theory.scales import generation

RelativeTolerance = Annotated[Number, Field(gt=0, le=1)]

DEFAULT_BUDGET = 600.0
TOLERANCE_OF_SEARCH = "The error that the search must reach, as a fraction of the critical value."

SearchStatus = Literal["converged", "no_transition", "always_spreads", "unresolved"]

_PARTS_OF_A_GAP = 20  # a rate is rounded to this part of its distance from w_c, or finer
_COUNT_ROUNDING = 1e-6  # of a count's last digit


class Precision(Settings):
    """The precision of the search that a measurement starts with, and what it may cost."""

    relative_tolerance: RelativeTolerance = Field(0.003, description=TOLERANCE_OF_SEARCH)
    budget: Positive = Field(
        DEFAULT_BUDGET,
        description="The most nominal CPU seconds for the search at one point, and again for the "
        "time curves of `spreading` or `fractal`.",
    )


def _to_range(given: Any) -> tuple[float, float]:
    """Read two bounds in either order. None, as in a bracket, is no bound."""
    if isinstance(given, str | dict) or not hasattr(given, "__len__") or len(given) != 2:
        raise ValueError(f"give two numbers, such as [0.1, 2], and not {given!r}")
    ends = zip(given, (0.0, math.inf), strict=True)
    low, high = sorted(default if end is None else to_number(end) for end, default in ends)
    if low < 0 or low == high:
        raise ValueError(f"give two different numbers of 0 or more, and not {low:g} and {high:g}")
    return low, high


Range = Annotated[tuple[float, float], BeforeValidator(_to_range)]


class Search(Precision):
    """What a search is asked for.

    `tolerance` is the standard error to reach. Without it, that is `relative_tolerance` of the
    value.
    """

    vary: ControlName = "w"
    between: Range | None = None
    tolerance: Positive | None = None
    seed: Seed = 1
    engine: EngineName | None = None

    @classmethod
    def asked_by(cls, design: Precision, seed: int) -> Self:
        """Return the search that a measurement with these settings starts with."""
        asked = design.model_dump(include={*Precision.model_fields, "vary", "between"})
        return cls(seed=seed, **asked)

    def error_wanted(self, value: float) -> float:
        return self.tolerance or self.relative_tolerance * value


@dataclass(frozen=True)
class CriticalPoint:
    """The result of `find_critical`.

    Attributes
    ----------
    status : {"converged", "no_transition", "always_spreads", "unresolved"}
        An unresolved search has missed its tolerance, but may still hold a rougher estimate.
    parameter : str
        The parameter that was varied.
    value, value_se : float or None
        Its critical value and the standard error, if a transition was located.
    w_c, w_c_se : float or None
        The same, if the parameter is w.
    spreads : {"above", "below"} or None
        The side of the value on which the epidemic spreads.
    bracket : pair of floats
        Bounds on the value from below and from above. None is no bound.
    message : str
        What the estimate rests on, or why the search has not converged.
    method : str
        "cluster_sizes", or empty where there is no estimate.
    realizations, events : int
        The realizations and the conversions that were simulated or reused.
    t_max : float
        The mean time that clusters took to reach the largest size.
    """

    status: SearchStatus
    w_c: float | None
    w_c_se: float | None
    bracket: tuple[float, float | None]
    message: str
    realizations: int = 0
    t_max: float = 0.0
    events: int = 0
    method: str = ""
    parameter: str = "w"
    value: float | None = None
    value_se: float | None = None
    spreads: Literal["above", "below"] | None = None


def search_variables(point: CriticalPoint) -> dict[str, float | str | None]:
    """Return what a raw dataset keeps of the search that placed its ensembles."""
    return {
        f"search_{name}": getattr(point, name) for name in ("w_c", "w_c_se", "status", "message")
    }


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
        raise NoEstimateError("too_little_data", f"{control.name}_c cannot yet be told from {end}")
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
    if model.D == 0 or model.mu * model.w * model.signal_per_emission == 0:
        return True
    return model.power == 1 and _most_transformed(model) * model.emission_probability <= 1


def _most_transformed(model: Model) -> float:
    """Return a bound on the cells that one emission transforms on average. In space dilution does
    not lower it, as the signal starts on a site that is known to hold a cell."""
    share = simple(model) if model.uniform_signal else 1
    return model.mu * model.signal_lifetime * model.signal_per_emission * share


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
    """Reject a model that is not in the class of dynamic percolation."""
    if reason := why_no_scaling(model):
        raise NoEstimateError("unresolved", reason)
    if model.decay == 0 or model.removal_probability == 0:
        raise NoEstimateError(
            "unresolved",
            "the methods for w_c assume dynamic percolation, which needs decay above 0 and a way "
            "to state R: look at the curves of a sweep over w instead",
        )


def check_model(model: Model) -> None:
    """Reject a model for which no data could give w_c."""
    if not why_no_scaling(model) and (reason := why_no_transition(model)):
        raise NoEstimateError("no_transition", f"no transition: {reason}")
    check_percolates(model)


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
