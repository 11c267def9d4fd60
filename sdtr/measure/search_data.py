"""The raw dataset of a search, from the sums of its ensembles."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sdtr.engines.tally import GROUPS
from sdtr.model import Model

Row = tuple[Model, xr.Dataset]  # of one ensemble, with its `size_sums`


def _by_group(rows: Sequence[Row], name: str) -> xr.Variable:
    """Stack one sum of all ensembles. It is NaN beyond an ensemble's size limit."""
    table = np.full((len(rows), GROUPS, max(sums.sizes["s"] for _, sums in rows)), np.nan)
    for row, (_, sums) in enumerate(rows):
        table[row, :, : sums.sizes["s"]] = sums.variables[name].values
    return xr.Variable(("ensemble", "group", "s"), table)


def search_data(
    rows: Sequence[Row], varied: str, totals: Sequence[str], by_group: Sequence[str] = ()
) -> xr.Dataset:
    """Return the `totals` over (ensemble, s), and other sums for each jackknife group."""
    variables: dict[str, object] = {
        name: (("ensemble", "s"), _by_group(rows, f"group_{name}").values.sum(axis=1))
        for name in totals
    }
    variables[f"ensemble_{varied}"] = "ensemble", [getattr(model, varied) for model, _ in rows]
    variables |= {name: _by_group(rows, name) for name in by_group}
    sizes = max((sums["s"].values for _, sums in rows), key=len)
    return xr.Dataset(variables, {"ensemble": np.arange(len(rows)), "s": sizes})
