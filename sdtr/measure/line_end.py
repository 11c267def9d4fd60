"""Where a line of w_c ends. There w_c is infinite, so the search is in another parameter."""

import math

import xarray as xr

from sdtr.analysis.status import failure_message, is_machine_failure
from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import Search
from sdtr.measure.search import search_plan
from sdtr.model import Model

_LOOSER = 3  # than the tolerance of the line's points: its end is mostly for the eye
_WITHIN_A_STEP = 50  # as w Δt; a T cell then outlasts its step with a chance of exp(-50)
_AT_ONCE = 1e4  # times the rates with which the signal and the state D end


def with_certain_emission(model: Model) -> Model:
    """Return the limit of infinite w, in which every T cell emits as soon as it can."""
    w = _WITHIN_A_STEP / model.dt if model.dt else _AT_ONCE * (model.decay + model.w_d or 1)
    return model.replace(w=w, w_ts=0, w_tr=0)


def end_search(along_line: Search, axis: str) -> Search:
    tolerance = min(1.0, _LOOSER * along_line.relative_tolerance)
    return along_line.model_copy(
        update={"vary": axis, "between": None, "relative_tolerance": tolerance}
    )


def plan(model: Model, search: Search) -> Plan[xr.Dataset]:
    """Return the end as `<axis>_end`, with its error and a note on how it was found, or why not."""
    value, error = math.nan, math.nan
    try:
        point, _ = yield from search_plan(model, search)
    except Exception as failure:
        if is_machine_failure(failure):
            raise
        note = failure_message(failure)
    else:
        value, error, note = point.value or value, point.value_se or error, point.message
    name = f"{search.vary}_end"
    return xr.Dataset({name: value, f"{name}_se": error, f"{name}_note": note})
