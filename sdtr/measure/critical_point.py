"""What a search reports."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["converged", "no_transition", "unresolved"]


@dataclass(frozen=True)
class CriticalPoint:
    """w_c and its standard error are None unless the search has located a transition.

    `bracket` bounds w_c from below and above; None is no bound. An "unresolved" search has
    missed its tolerance, for the reason in `message`, but may still hold a rougher estimate.
    """

    status: Status
    w_c: float | None
    w_c_se: float | None
    bracket: tuple[float, float | None]
    message: str
    realizations: int = 0
    t_max: float = 0.0
    events: int = 0  # conversions, simulated or reused
    method: str = ""  # empty where there is no estimate
