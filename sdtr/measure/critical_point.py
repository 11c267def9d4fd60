"""What a search is asked, and what it reports."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sdtr.engines.experiment import EngineName, Seed
from sdtr.model.control import ControlName
from sdtr.schema import Number, Positive, Settings, to_number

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


class Search(Settings):
    """`tolerance` is the standard error to reach; without it, `relative_tolerance` of the value."""

    vary: ControlName = "w"
    between: Range | None = None
    tolerance: Positive | None = None
    relative_tolerance: Annotated[Number, Field(gt=0, le=1)] = 0.003
    budget: Positive = 600.0  # nominal CPU seconds
    seed: Seed = 1
    engine: EngineName | None = None

    def error_wanted(self, value: float) -> float:
        return self.tolerance or self.relative_tolerance * value


@dataclass(frozen=True)
class CriticalPoint:
    """The critical `value` of `parameter`, and its standard error. They are None unless the search
    has located a transition. `w_c` and `w_c_se` repeat them if the parameter is w.

    `bracket` bounds the value from below and above; None is no bound. An "unresolved" search has
    missed its tolerance, for the reason in `message`, but may still hold a rougher estimate.
    """

    status: Status
    w_c: float | None
    w_c_se: float | None
    bracket: tuple[float, float | None]
    message: str
    realizations: int = 0
    t_max: float = 0.0  # the mean time that clusters took to reach the largest size
    events: int = 0  # conversions, simulated or reused
    method: str = ""  # "cluster_sizes"; empty where there is no estimate
    parameter: str = "w"
    value: float | None = None
    value_se: float | None = None
    spreads: Literal["above", "below"] | None = None  # the side of the value


def search_variables(point: CriticalPoint) -> dict[str, float | str | None]:
    """Return what a raw dataset keeps of the search that placed its ensembles."""
    return {
        f"search_{name}": getattr(point, name) for name in ("w_c", "w_c_se", "status", "message")
    }
