"""What a search is asked, and what it reports."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator

from sdtr.engines.experiment import EngineName, Seed
from sdtr.measure.settings import Precision
from sdtr.model.control import ControlName
from sdtr.schema import Positive, to_number

Status = Literal["converged", "no_transition", "always_spreads", "unresolved"]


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
    def asked_by(cls, placement: Precision, seed: int) -> Self:
        """Return the search that a measurement with these settings starts with."""
        asked = placement.model_dump(include={*Precision.model_fields, "vary", "between"})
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

    status: Status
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
