"""The analyses by name, and the loop that takes one over all points of a raw dataset."""

import math
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from sdtr.analysis.points import each_point, grid_of, model_of, stack
from sdtr.analysis.status import DeclinedError
from sdtr.errors import InputError
from sdtr.model import Model
from sdtr.schema import Settings, unknown_key_message

ANALYSES = ("critical", "spreading", "fractal", "subcritical", "velocity")


def analysis(name: str) -> Any:
    """The module with that analysis's `Fit`, `estimate`, `ESTIMATES` and needs."""
    if name not in ANALYSES:
        raise InputError(unknown_key_message(name, ANALYSES, "analysis"))
    return import_module(f"sdtr.analysis.{name}")


def check_served(name: str, rates: int, has_outcomes: bool) -> None:
    """Refuse ensembles at given values of w that the analysis cannot work on."""
    needs = analysis(name)
    if rates < needs.FEWEST_RATES:
        raise InputError(
            f"{name} needs at least {needs.FEWEST_RATES} values of w, not {rates}: add more, or "
            "leave w out of the grid to have them placed around w_c"
        )
    if needs.NEEDS_OUTCOMES and not has_outcomes:
        raise InputError(f"{name} needs the outcome of each realization: set per_realization")


def _estimate_point(point: xr.Dataset, name: str, fit: Settings) -> xr.Dataset:
    module = analysis(name)
    try:
        if "unplaced" in point and (status := point["unplaced"].item()):
            raise DeclinedError(status, point["unplaced_why"].item())
        bare = point.drop_vars([str(n) for n, axis in point.coords.items() if not axis.ndim])
        with np.errstate(all="ignore"):
            found = module.estimate(bare.drop_attrs(), model_of(point), fit)
        verdict = {"status": "converged", "message": ""}
    except DeclinedError as declined:
        found, verdict = declined.partial, {"status": declined.status, "message": declined.message}
    blank = {key + end: math.nan for key in module.ESTIMATES for end in ("", "_se")}
    return xr.Dataset(blank | verdict | dict(found.data_vars))


def analyse(raw: xr.Dataset, name: str, fit: Settings) -> xr.Dataset:
    """Estimates over the axes of `raw` other than w, each point with a status."""
    placed_for = raw.attrs.get("placed_for")
    if "analysis" in raw.attrs or (placed_for is None and "group_size" not in raw):
        raise InputError("this dataset holds no ensembles: give a sweep, or one from results/raw")
    if raw.attrs.get("partial"):
        raise InputError("this dataset is from an unfinished run: analyse the finished one")
    if placed_for is None:
        check_served(name, raw.sizes.get("w", 1), "size" in raw)
    elif placed_for != name:
        raise InputError(f"these ensembles were placed for {placed_for}, and cannot serve {name}")
    grid = grid_of(raw)
    estimates = stack([_estimate_point(point, name, fit) for point in each_point(raw, grid)], grid)
    kept = {
        key: axis.variable
        for key, axis in raw.coords.items()
        if key in Model.model_fields and key not in (*grid, "w")
    }
    attributes = raw.attrs | {"analysis": name, "settings": fit.model_dump_json(exclude_none=True)}
    return estimates.assign_coords(kept).assign_attrs(attributes)
