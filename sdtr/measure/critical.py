"""The search for the transition as a measurement: its result, and the data behind it."""

import xarray as xr
from pydantic import Field

from sdtr.execution.plans import Plan
from sdtr.measure.critical_point import CriticalPoint, Range, Search
from sdtr.measure.search import search_plan
from sdtr.measure.settings import Precision
from sdtr.model import Model
from sdtr.model.control import ControlName


class Placement(Precision):
    """The settings of `critical` that place ensembles, which are those of its search."""

    vary: ControlName = Field("w", description="The parameter whose critical value is wanted.")
    between: Range | None = Field(None, description="The lowest and the highest value to search.")
    line_end: bool = Field(True, description="Whether to find where each line of w_c ends.")


def plan(model: Model, search: Search) -> Plan[tuple[CriticalPoint, xr.Dataset]]:
    """Plan a search. A model that it cannot serve ends as "unresolved", so that a grid goes on."""
    point, raw = yield from search_plan(model, search)
    return point, raw.assign(
        search_status=point.status,
        search_message=point.message,
        search_method=point.method,
        search_events=point.events,
    )
