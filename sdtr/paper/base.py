"""What a study consists of."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sdtr.execution.plans import Plan


@dataclass(frozen=True)
class Context:
    seed: int
    upstream: Mapping[str, xr.Dataset]


@dataclass(frozen=True)
class Quantity:
    """One row of the summary. `quoted_as` names the paper's value, if its id is not ours."""

    id: str
    label: str
    value: float
    error: float | None = None
    theory: float | None = None
    quoted_as: str | None = None


@dataclass(frozen=True)
class Study:
    settings: type[Any]
    plan: Callable[[Any, Context], Plan[xr.Dataset]]
    quantities: Callable[[xr.Dataset], Iterable[Quantity]]
    rough_seconds: Callable[[Any], float]  # CPU time, for a dry run that cannot yet see the plan
    needs: tuple[str, ...] = ()


def measured(
    dataset: xr.Dataset,
    name: str,
    label: str,
    theory: float | None = None,
    *,
    id: str | None = None,
    quoted_as: str | None = None,
) -> Quantity:
    """The scalar variable `name`, with `name`_se as its error."""
    value, error = float(dataset[name]), float(dataset[f"{name}_se"])
    return Quantity(id or name, label, value, error, theory, quoted_as)
