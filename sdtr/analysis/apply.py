"""Take one analysis over all points of a raw dataset."""

import math

import numpy as np
import xarray as xr

from sdtr.analysis.points import POINT, each_point, grid_of, model_of, stack, with_columns
from sdtr.analysis.protocol import Analysis, Fit
from sdtr.analysis.status import DeclinedError, FunctionError
from sdtr.errors import InputError
from sdtr.model import Model


def _estimate_point(
    point: xr.Dataset, analysis: Analysis[Fit], fit: Fit, failures: list[FunctionError]
) -> xr.Dataset:
    verdict = {"status": "converged", "message": ""}
    try:
        if "unplaced" in point and (status := point["unplaced"].item()):
            raise DeclinedError(status, point["unplaced_why"].item())
        bare = point.drop_vars([str(n) for n, axis in point.coords.items() if not axis.ndim])
        with np.errstate(all="ignore"):
            found = analysis.estimate(bare.drop_attrs(), model_of(point), fit)
    except DeclinedError as declined:
        found, verdict = declined.partial, {"status": declined.status, "message": declined.message}
    except FunctionError as failure:
        failures.append(failure)
        found, verdict = xr.Dataset(), {"status": "unresolved", "message": str(failure)}
    blank = {key + end: math.nan for key in analysis.estimates for end in ("", "_se")}
    return xr.Dataset(blank | verdict | dict(found.data_vars))


def _check_ensembles(raw: xr.Dataset, analysis: Analysis[Fit]) -> None:
    placed_for = raw.attrs.get("placed_for")
    if "analysis" in raw.attrs or (placed_for is None and "group_size" not in raw):
        raise InputError("this dataset holds no ensembles: give a sweep, or one from results/raw")
    if raw.attrs.get("partial"):
        raise InputError("this dataset is from an unfinished run: analyse the finished one")
    if placed_for is None:
        analysis.check_served(raw.sizes.get("w", 1), "size" in raw)
    elif placed_for != analysis.name or analysis.function:
        raise InputError(
            f"these ensembles were placed for {placed_for}, and cannot serve {analysis.name}"
        )


def analyse(raw: xr.Dataset, analysis: Analysis[Fit], fit: Fit) -> xr.Dataset:
    """Return estimates over the axes of `raw` other than w, each point with a status.

    A user's function that fails at every point is taken to be wrong, and its error is raised.
    """
    _check_ensembles(raw, analysis)
    grid, failures = grid_of(raw), list[FunctionError]()
    points = [_estimate_point(point, analysis, fit, failures) for point in each_point(raw, grid)]
    if failures and len(failures) == len(points):
        raise failures[0]
    estimates = stack(points, grid)
    has_one_w = "placed_for" not in raw.attrs and "w" not in {*raw.dims, *estimates.variables}
    kept = {
        str(key): axis.variable
        for key, axis in raw.coords.items()
        if key not in grid
        and (key != "w" or has_one_w)
        and (key in Model.model_fields or axis.dims == (POINT,))
    }
    settings = fit.model_dump_json(exclude_none=True, fallback=str)
    attributes = raw.attrs | {"analysis": analysis.name, "settings": settings}
    if analysis.function:
        attributes["function"] = analysis.function
    return with_columns(estimates, kept).assign_attrs(attributes)
