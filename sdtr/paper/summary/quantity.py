"""One row of the summary."""

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Quantity:
    """One row of the summary. `quoted_as` names the paper's value, if its id is not ours."""

    id: str
    label: str
    value: float
    error: float | None = None
    theory: float | None = None
    quoted_as: str | None = None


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


def status_note(status: xr.DataArray) -> str:
    """For the label of a search's result."""
    notes = {"no_transition": " (no transition)", "unresolved": " (tolerance not met)"}
    return notes.get(status.item(), "")
