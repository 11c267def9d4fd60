"""Take one analysis over all points of a raw dataset."""

import json
import math

import numpy as np
import xarray as xr

from sdtr.analysis.intake import MODEL_CHECKSUM, as_ensembles, ensembles_at, joined_along
from sdtr.analysis.known import KnownThreshold, check_known
from sdtr.analysis.limits import Limits, limits_on_own_analysis, within_limits
from sdtr.analysis.points import (
    POINT,
    each_point,
    grid_of,
    parameters_among_coordinates,
    stack,
    varied,
    with_columns,
)
from sdtr.analysis.protocol import Analysis, Fit
from sdtr.analysis.status import (
    DeclinedError,
    Doubt,
    Findings,
    FunctionError,
    bug_message,
    is_machine_failure,
)
from sdtr.analysis.threshold import as_searched
from sdtr.analysis.verdict import judge
from sdtr.errors import InputError
from sdtr.model import GEOMETRY, Model

_SIMULATED = ("group_size", "size", "reached", "unplaced", "search_status")


def _nothing(doubt: Doubt) -> Findings:
    return Findings(xr.Dataset(), [doubt])


def _findings(
    point: xr.Dataset, model: Model, analysis: Analysis[Fit], fit: Fit
) -> tuple[Findings, Limits]:
    if "unplaced" in point and (status := point["unplaced"].item()):
        return _nothing(Doubt(status, point["unplaced_why"].item())), Limits()
    if "search_method" in point:
        model = as_searched(model)
    usable: xr.Dataset | None = point
    if analysis.function:
        limits = limits_on_own_analysis(point, model)
    else:
        usable, limits = within_limits(point, model)
    if usable is None:
        return Findings(xr.Dataset()), limits
    labels = [str(name) for name, axis in usable.coords.items() if not axis.ndim]
    bare = usable.drop_vars([*labels, MODEL_CHECKSUM, "group"], errors="ignore").drop_attrs()
    try:
        return analysis.estimate(bare, model, fit), limits
    except DeclinedError as declined:
        return Findings(declined.partial, [declined.doubt]), limits


def _without_search(point: xr.Dataset, model: Model, fit: Fit) -> xr.Dataset:
    """Drop the search's result if the user has given a w_c, so that its error plays no part."""
    if isinstance(fit, KnownThreshold) and fit.known_at(model):
        return point.drop_vars([str(name) for name in point if str(name).startswith("search_")])
    return point


def estimate_point(
    point: xr.Dataset | None,
    model: Model,
    analysis: Analysis[Fit],
    fit: Fit,
    failures: list[FunctionError],
) -> xr.Dataset:
    """Return one point's estimates with their status. Bad data at one point stop no other."""
    limits = Limits()
    if point is None:
        point, findings = xr.Dataset(), _nothing(Doubt("too_little_data", "it has no ensembles"))
    else:
        point = _without_search(point, model, fit)
        try:
            with np.errstate(all="ignore"):
                findings, limits = _findings(point, model, analysis, fit)
        except Exception as error:
            if is_machine_failure(error):
                raise
            if isinstance(error, FunctionError):
                failures.append(error)
            message = str(error) if isinstance(error, FunctionError) else bug_message(error)
            findings = _nothing(Doubt("unresolved", message))
    asked = json.loads(point.attrs.get("placement", "{}"))
    blank = {name + end: math.nan for name in analysis.estimates for end in ("", "_se")}
    blank |= {name + end: math.nan for name in analysis.tested for end in ("_chi2", "_dof")}
    verdict = judge(findings, point, analysis, asked, limits)
    return xr.Dataset(blank | verdict | dict(findings.estimates.data_vars))


def _check_served(raw: xr.Dataset, analysis: Analysis[Fit]) -> None:
    placed_for = raw.attrs.get("placed_for")
    if placed_for is None:
        analysis.check_served(raw.sizes.get("w", 1), "size" in raw)
        if lacking := [name for name in analysis.reads if name not in raw]:
            raise InputError(f"{analysis.name} needs {lacking[0]}: keep all variables of the sweep")
    elif placed_for != analysis.name or analysis.function:
        raise InputError(
            f"these ensembles were placed for {placed_for}, and cannot serve {analysis.name}"
        )


def analyse(dataset: xr.Dataset, analysis: Analysis[Fit], fit: Fit) -> xr.Dataset:
    """Return estimates over the axes of a raw dataset other than w, each point with a status.

    A user's function that fails at every point is taken to be wrong, and its error is raised.
    """
    raw = as_ensembles(dataset)
    _check_served(raw, analysis)
    if varied(raw) != "w" and analysis.varying:
        analysis = analysis.varying(varied(raw))
    grid = {dim: raw[dim].values.tolist() for dim in joined_along(raw, _SIMULATED)} | grid_of(raw)
    given = [ensembles_at(point, analysis.reads) for point in each_point(raw, grid)]
    check_known(fit, (model for point, model in given if point is not None))
    failures = list[FunctionError]()
    points = [estimate_point(point, model, analysis, fit, failures) for point, model in given]
    if failures and len(failures) == len(points):
        raise failures[0]
    for name in parameters_among_coordinates(raw).keys() & GEOMETRY:
        if any(name in point for point in points):
            raise InputError(f"{analysis.name}: the name {name!r} is taken by an axis: use another")
    estimates = stack(points, grid)
    w_is_given = "placed_for" not in raw.attrs or varied(raw) != "w"
    has_one_w = w_is_given and "w" not in {*raw.dims, *estimates.variables}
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
