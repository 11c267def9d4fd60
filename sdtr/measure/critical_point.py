"""What a search is asked, and what it reports."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from sdtr.engines.experiment import EngineName, Seed
from sdtr.schema import Number, Positive, Settings

Status = Literal["converged", "no_transition", "unresolved"]


class Search(Settings):
    """`tolerance` is the standard error to reach; without it, `relative_tolerance` of w_c."""

    tolerance: Positive | None = None
    relative_tolerance: Annotated[Number, Field(gt=0, le=1)] = 0.003
    budget: Positive = 600.0  # nominal CPU seconds
    seed: Seed = 1
    engine: EngineName | None = None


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
    t_max: float = 0.0  # the longest run; with cluster sizes, the mean time to the largest size
    events: int = 0  # conversions, simulated or reused
    method: str = ""  # "cluster_sizes" or "removal_rate"; empty where there is no estimate


def search_variables(point: CriticalPoint) -> dict[str, float | str | None]:
    """Return what a raw dataset keeps of the search that placed its ensembles."""
    return {
        f"search_{name}": getattr(point, name) for name in ("w_c", "w_c_se", "status", "message")
    }
